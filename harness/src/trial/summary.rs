//! Combines the clients' statistics into a record's throughput, latency, fairness and breakdown of
//! time, and flags results that should not be trusted.

use std::collections::BTreeMap;

use lockbench_kernels::platform::Nanos;

use super::state::ThreadResults;
use crate::Totals;
use crate::meter::latency::LatencyHistogram;
use crate::meter::stats::{ClientStats, TypeStats};
use crate::meter::timeline;
use crate::record::{Flag, Group, Record, USEFUL, Unfinished, WAITING, WASTED};

/// An open loop has fallen behind once it is late by more than the window divided by this.
const BACKLOGS_PER_WINDOW: u64 = 20;

/// Writes the figures of a trial whose window lasted `window`.
pub(super) fn write(
    results: &ThreadResults,
    types: &[String],
    window: Nanos,
    record: &mut Record,
) -> Totals {
    let everyone = || results.client_stats.iter().flatten();
    let mut groups: BTreeMap<Option<&str>, Vec<&ClientStats>> = BTreeMap::new();
    everyone().for_each(|stats| groups.entry(stats.separate_group).or_default().push(stats));
    let clients = groups.remove(&None).unwrap_or_default();

    let (whole, latencies) = of_clients(&clients, window);
    record.seconds = window.as_seconds();
    record.drain_ns = results.drain.0;
    record.completed = whole.completed;
    record.throughput = whole.throughput;
    record.aborts = whole.aborts;
    record.latency_ns = whole.latency_ns;
    record.histogram = latencies.histogram(results.clock_cost);
    record.fairness = jain_index(clients.iter().map(|stats| stats.completed));
    record.time_ns = time_by_part(&clients, window);
    record.flag_starvation();
    record.timeline = timeline::join(clients.iter().map(|stats| &stats.slices), window);
    if clients.iter().any(|stats| stats.backlog.0 > window.0 / BACKLOGS_PER_WINDOW) {
        record.flag(Flag::FellBehind);
    }
    for (index, name) in types.iter().enumerate() {
        let all_type_stats = || clients.iter().map(|stats| &stats.types[index]);
        let completed = all_type_stats().map(|type_stats| type_stats.completed).sum();
        record.by_type.insert(name.clone(), of_type_stats(completed, all_type_stats(), window).0);
    }
    for (name, members) in groups {
        record.apart.insert(name.unwrap_or_default().to_owned(), of_clients(&members, window).0);
    }
    record_unfinished(&clients, window, record);
    // A client's first operation meets queues that are still filling. If many samples are of first
    // operations, the latency is understated.
    let cold = clients.iter().filter(|stats| stats.started_cold).count() as u64;
    let samples = record.histogram.as_ref().map_or(0, |histogram| histogram.samples);
    if cold > 1 && cold > samples / 4 {
        record.flag(Flag::LatencyTruncated);
    }

    let mut tallies = BTreeMap::new();
    everyone().for_each(|stats| stats.tallies.add_to(&mut tallies));
    let mut carried_in = BTreeMap::new();
    everyone().for_each(|stats| stats.carried_in.add_to(&mut carried_in));
    let completed_ever = everyone().map(|stats| stats.completed_ever).sum();
    Totals { window, completed: record.completed, completed_ever, tallies, carried_in }
}

fn of_clients(clients: &[&ClientStats], window: Nanos) -> (Group, LatencyHistogram) {
    let completed = clients.iter().map(|stats| stats.completed).sum();
    of_type_stats(completed, clients.iter().flat_map(|stats| stats.all_type_stats()), window)
}

fn of_type_stats<'a>(
    completed: u64,
    all_type_stats: impl Iterator<Item = &'a TypeStats>,
    window: Nanos,
) -> (Group, LatencyHistogram) {
    let (mut aborts, mut latencies) = (BTreeMap::new(), LatencyHistogram::default());
    for type_stats in all_type_stats {
        type_stats.aborts.add_to(&mut aborts);
        latencies.add(&type_stats.latencies);
    }
    let throughput = completed as f64 / window.max(Nanos(1)).as_seconds();
    (Group { completed, throughput, aborts, latency_ns: latencies.percentiles() }, latencies)
}

/// Jain's fairness index: 1 when all shares are equal, and 1/n when one of n has everything.
fn jain_index(shares: impl Iterator<Item = u64>) -> Option<f64> {
    let (count, sum, squares) = shares
        .map(|share| share as f64)
        .fold((0.0, 0.0, 0.0), |(n, sum, squares), x| (n + 1.0, sum + x, squares + x * x));
    (sum > 0.0).then(|| (sum * sum / (count * squares)).min(1.0))
}

fn time_by_part(clients: &[&ClientStats], window: Nanos) -> BTreeMap<String, u64> {
    let mut parts = BTreeMap::from([WAITING, WASTED].map(|part| (part.to_owned(), 0)));
    clients.iter().for_each(|stats| stats.time_ns.add_to(&mut parts));
    let claimed = parts.values().fold(0u64, |sum, &span| sum.saturating_add(span));
    let whole = window.0.saturating_mul(clients.len() as u64);
    *parts.entry(USEFUL.to_owned()).or_default() += whole.saturating_sub(claimed);
    parts
}

fn record_unfinished(clients: &[&ClientStats], window: Nanos, record: &mut Record) {
    let ages = || clients.iter().filter_map(|stats| stats.unfinished);
    let Some(Nanos(oldest_ns)) = ages().max() else { return };
    record.unfinished = Some(Unfinished { count: ages().count() as u64, oldest_ns });
    // Some operation is always in progress when the window closes. That hides latency only if it
    // has run for much of the window, and for far longer than any sample.
    let slowest = record.latency_ns.map_or(0, |latency| latency.max);
    if oldest_ns > 2 * slowest && oldest_ns > window.0 / 4 {
        record.flag(Flag::LatencyTruncated);
    }
}
