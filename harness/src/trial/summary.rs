//! Adds up the clients' ledgers.

use std::collections::BTreeMap;

use lockbench_kernels::platform::Nanos;

use super::state::Books;
use crate::Totals;
use crate::meter::latency::Latencies;
use crate::meter::ledger::{Account, Ledger};
use crate::meter::timeline;
use crate::record::{Flag, Group, Record, USEFUL, Unfinished, WAITING, WASTED};

/// An open loop has fallen behind once it is late by one part in this many of its window.
const BACKLOGS_PER_WINDOW: u64 = 20;

/// Writes the figures of a trial whose window lasted `window`.
pub(super) fn write(books: &Books, types: &[String], window: Nanos, record: &mut Record) -> Totals {
    let everyone = || books.ledgers.iter().flatten();
    let mut groups: BTreeMap<Option<&str>, Vec<&Ledger>> = BTreeMap::new();
    everyone().for_each(|ledger| groups.entry(ledger.apart).or_default().push(ledger));
    let clients = groups.remove(&None).unwrap_or_default();

    let (whole, latencies) = of_clients(&clients, window);
    record.seconds = window.as_seconds();
    record.drain_ns = books.drain.0;
    record.completed = whole.completed;
    record.throughput = whole.throughput;
    record.aborts = whole.aborts;
    record.latency_ns = whole.latency_ns;
    record.histogram = latencies.histogram(books.clock_cost);
    record.fairness = jain(clients.iter().map(|ledger| ledger.completed));
    record.time_ns = time_by_part(&clients, window);
    record.note_starvation();
    record.timeline = timeline::join(clients.iter().map(|ledger| &ledger.slices), window);
    if clients.iter().any(|ledger| ledger.backlog.0 > window.0 / BACKLOGS_PER_WINDOW) {
        record.flag(Flag::FellBehind);
    }
    for (index, name) in types.iter().enumerate() {
        let accounts = || clients.iter().map(|ledger| &ledger.types[index]);
        let completed = accounts().map(|account| account.completed).sum();
        record.by_type.insert(name.clone(), of_accounts(completed, accounts(), window).0);
    }
    for (name, members) in groups {
        record.apart.insert(name.unwrap_or_default().to_owned(), of_clients(&members, window).0);
    }
    note_unfinished(&clients, window, record);
    // First operations met a queue that was still filling, so many of them understate the wait.
    let cold = clients.iter().filter(|ledger| ledger.started_cold).count() as u64;
    let samples = record.histogram.as_ref().map_or(0, |histogram| histogram.samples);
    if cold > 1 && cold > samples / 4 {
        record.flag(Flag::LatencyTruncated);
    }

    let mut tallies = BTreeMap::new();
    everyone().for_each(|ledger| ledger.tallies.add_to(&mut tallies));
    let completed_ever = everyone().map(|ledger| ledger.completed_ever).sum();
    Totals { window, completed: record.completed, completed_ever, tallies }
}

fn of_clients(clients: &[&Ledger], window: Nanos) -> (Group, Latencies) {
    let completed = clients.iter().map(|ledger| ledger.completed).sum();
    of_accounts(completed, clients.iter().flat_map(|ledger| ledger.accounts()), window)
}

fn of_accounts<'a>(
    completed: u64,
    accounts: impl Iterator<Item = &'a Account>,
    window: Nanos,
) -> (Group, Latencies) {
    let (mut aborts, mut latencies) = (BTreeMap::new(), Latencies::default());
    for account in accounts {
        account.aborts.add_to(&mut aborts);
        latencies.add(&account.latencies);
    }
    let throughput = completed as f64 / window.max(Nanos(1)).as_seconds();
    (Group { completed, throughput, aborts, latency_ns: latencies.percentiles() }, latencies)
}

/// 1 when all shares are equal, and 1/n when one has everything.
fn jain(shares: impl Iterator<Item = u64>) -> Option<f64> {
    let (count, sum, squares) = shares
        .map(|share| share as f64)
        .fold((0.0, 0.0, 0.0), |(n, sum, squares), x| (n + 1.0, sum + x, squares + x * x));
    (sum > 0.0).then(|| (sum * sum / (count * squares)).min(1.0))
}

fn time_by_part(clients: &[&Ledger], window: Nanos) -> BTreeMap<String, u64> {
    let mut parts = BTreeMap::from([WAITING, WASTED].map(|part| (part.to_owned(), 0)));
    clients.iter().for_each(|ledger| ledger.time_ns.add_to(&mut parts));
    let claimed = parts.values().fold(0u64, |sum, &span| sum.saturating_add(span));
    let whole = window.0.saturating_mul(clients.len() as u64);
    *parts.entry(USEFUL.to_owned()).or_default() += whole.saturating_sub(claimed);
    parts
}

fn note_unfinished(clients: &[&Ledger], window: Nanos, record: &mut Record) {
    let ages = || clients.iter().filter_map(|ledger| ledger.unfinished);
    let Some(Nanos(oldest_ns)) = ages().max() else { return };
    record.unfinished = Some(Unfinished { count: ages().count() as u64, oldest_ns });
    // Some operation is always under way. It matters if it is both long and unlike any sample.
    let slowest = record.latency_ns.map_or(0, |latency| latency.max);
    if oldest_ns > 2 * slowest && oldest_ns > window.0 / 4 {
        record.flag(Flag::LatencyTruncated);
    }
}
