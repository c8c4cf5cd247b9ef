//! Counters: the hardware's, the simulator's, and those of background threads.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{CounterNote, Record, Scope, Source};

use super::figure::{self, Metric, collect, per_operation};
use super::section::{ChartLimit, charts_and_table, hint, section};
use crate::page::{Block, Table};
use crate::results::Sweep;
use crate::results::condition::phrase;
use crate::unit::Unit;

const NOT_COUNTED: &str = "not counted";
/// How many of a series' contended lines are listed.
const LINES_SHOWN: usize = 3;

/// The counters of the clients, or of one background thread.
#[derive(Clone, Copy)]
struct Counters<'a> {
    totals: &'a BTreeMap<String, Option<u64>>,
    notes: &'a BTreeMap<String, CounterNote>,
}

/// A counter's name and what it covers. Counts of different scope never share a median.
type Counter<'a> = (&'a str, Option<Scope>);

impl<'a> Counters<'a> {
    fn of_clients(record: &'a Record, source: Source) -> Option<Self> {
        let (totals, notes) = (&record.counters, &record.counter_notes);
        (record.source == source).then_some(Self { totals, notes })
    }

    fn of_background(record: &'a Record) -> impl Iterator<Item = (&'a str, Self)> {
        let threads = record.background.iter();
        threads.map(|t| (&*t.name, Self { totals: &t.counters, notes: &t.counter_notes }))
    }

    fn scope(self, name: &str) -> Option<Scope> {
        self.notes.get(name)?.scope
    }

    fn counted(self) -> impl Iterator<Item = Counter<'a>> {
        let counted = self.totals.iter().filter(|(_, total)| total.is_some());
        counted.map(move |(name, _)| (&**name, self.scope(name)))
    }

    fn total(self, (name, scope): Counter) -> Option<f64> {
        (*self.totals.get(name)?).filter(|_| self.scope(name) == scope).map(|total| total as f64)
    }

    /// The reason and name of each counter that is missing.
    fn missing(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.totals.iter().filter(|(_, total)| total.is_none()).map(move |(name, _)| {
            let reason = self.notes.get(name).and_then(|note| note.reason.as_deref());
            (reason.unwrap_or("the record gives no reason"), &**name)
        })
    }

    fn scaled(self) -> impl Iterator<Item = &'a str> {
        self.notes.iter().filter(|(_, note)| note.scaled).map(|(name, _)| &**name)
    }
}

pub(super) fn measured(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let all = || sweep.trials().filter_map(|record| Counters::of_clients(record, Source::Measured));
    let mut metrics = per_client_operation(sweep, Source::Measured);
    let scopes: BTreeSet<_> = all().map(|counters| counters.scope("cycles")).collect();
    for scope in scopes {
        let mut ipc = Metric::new(&scoped("IPC", scope), Unit::Plain, move |record| {
            let counters = Counters::of_clients(record, Source::Measured)?;
            Some(counters.total(("instructions", scope))? / counters.total(("cycles", scope))?)
        });
        (ipc.axis, ipc.missing) = ("instructions per cycle".to_owned(), NOT_COUNTED);
        metrics.push(ipc);
    }
    let guide = format!(
        "The clients' counts for each {}. A count that grows with threads is the price of \
         contention. Counts marked \u{201c}user\u{201d} leave out the kernel, so locks that park \
         look cheaper there than they are.",
        sweep.singular_noun()
    );
    let mut blocks = caveats(all);
    blocks.extend(charts_and_table(sweep, limit, &guide, metrics)?);
    let missing: BTreeSet<_> = all().flat_map(Counters::missing).map(|(_, name)| name).collect();
    let hint = if missing.is_empty() {
        String::new()
    } else {
        format!("{NOT_COUNTED}: {}", hint(missing))
    };
    Ok(section("Counters", hint, blocks))
}

pub(super) fn simulated(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let guide = format!(
        "The simulator's counts for each {}. A transfer moves a cache line between cores. Transfers \
         of one line queue, and those that cross sockets cost most.",
        sweep.singular_noun()
    );
    let mut metrics = per_client_operation(sweep, Source::Simulated);
    metrics.sort_by_key(|metric| (!metric.name.contains("transfers"), metric.name.len()));
    let mut blocks = charts_and_table(sweep, limit, &guide, metrics)?;
    if let Some(table) = contended_lines(sweep).block() {
        let note = "The most contended lines at the end of each curve, by the time of their transfers over the clients' time. Transfers can overlap, so that may pass 100%.";
        blocks.extend([Block::Note(note.to_owned()), table]);
    }
    Ok(section("Cache-line transfers", "simulated", blocks))
}

pub(super) fn background(sweep: &Sweep, _: ChartLimit) -> askama::Result<Option<Block>> {
    let counters = collect(sweep, |record| {
        Counters::of_background(record)
            .flat_map(|(thread, all)| all.counted().map(move |c| (thread, c)))
    });
    let metrics = counters.iter().map(|&(thread, counter)| {
        let name = format!("{thread}: {}", scoped(counter.0, counter.1));
        Metric::new(&name, unit(counter.0), move |record| {
            let mut threads =
                Counters::of_background(record).filter(|&(name, _)| name == thread).peekable();
            threads.peek()?;
            per_operation(record, threads.map(|(_, all)| all.total(counter)).sum::<Option<f64>>()?)
        })
    });
    let measured = || sweep.trials().filter(|record| record.source == Source::Measured);
    let mut blocks = caveats(|| measured().flat_map(Counters::of_background).map(|(_, all)| all));
    if let Some(table) = figure::table(sweep, &metrics.collect::<Vec<_>>()).block() {
        let note = format!(
            "What the background threads spend for each {} of the clients. It is in no other figure.",
            sweep.singular_noun()
        );
        blocks.extend([Block::Note(note), table]);
    }
    let threads = collect(sweep, |record| record.background.iter().map(|thread| &thread.name));
    Ok(section("Background threads", hint(threads), blocks))
}

fn per_client_operation<'a>(sweep: &Sweep<'a>, source: Source) -> Vec<Metric<'a>> {
    let counters =
        collect(sweep, |r| Counters::of_clients(r, source).into_iter().flat_map(Counters::counted));
    let mut counters = Vec::from_iter(counters);
    counters.sort_by_key(|&(name, _)| (name != "cycles", unit(name) != Unit::Nanos));
    let metric = |counter: Counter<'a>| {
        let name = scoped(counter.0, counter.1);
        let mut metric = Metric::new(&name, unit(counter.0), move |record| {
            per_operation(record, Counters::of_clients(record, source)?.total(counter)?)
        });
        (metric.axis, metric.missing) = (format!("per {}", sweep.singular_noun()), NOT_COUNTED);
        metric
    };
    counters.into_iter().map(metric).collect()
}

/// Says which counters are missing and why, and which are estimates.
fn caveats<'a, I: Iterator<Item = Counters<'a>>>(all: impl Fn() -> I) -> Vec<Block> {
    let mut by_reason = BTreeMap::<&str, BTreeSet<&str>>::new();
    for (reason, name) in all().flat_map(Counters::missing) {
        by_reason.entry(reason).or_default().insert(name);
    }
    let list = |names: BTreeSet<&str>| Vec::from_iter(names).join(", ");
    let missing = by_reason
        .into_iter()
        .map(|(why, names)| format!("{}: {NOT_COUNTED} ({why}).", list(names)));
    let scaled = list(all().flat_map(Counters::scaled).collect());
    let scaled = (!scaled.is_empty()).then(|| {
        format!("{scaled}: counted for part of the window in some trials, and scaled up.")
    });
    missing.chain(scaled).map(Block::Note).collect()
}

fn contended_lines(sweep: &Sweep) -> Table {
    let transfers = format!("transfers per {}", sweep.singular_noun());
    let columns = ["variant", "at", "line", "lines", &transfers, "across sockets", "transfer time"];
    let mut table = Table::new(3, columns);
    for panel in &sweep.panels {
        for series in &panel.series {
            let Some((at, point)) = series.last() else { continue };
            for line in point.contended_lines().into_iter().take(LINES_SHOWN) {
                let row = vec![
                    series.name.clone(),
                    phrase(&sweep.x, &panel.x_values[at]),
                    line.name.to_owned(),
                    Unit::Plain.show(line.lines as f64),
                    Unit::Plain.show(line.transfers_per_operation),
                    Unit::Share.show(line.cross_socket_share),
                    Unit::Share.show(line.transfer_share),
                ];
                table.push(&panel.label(), row);
            }
        }
    }
    table
}

fn scoped(name: &str, scope: Option<Scope>) -> String {
    match scope {
        Some(Scope::User) => format!("{name} (user)"),
        Some(Scope::UserAndKernel) => format!("{name} (user+kernel)"),
        None => name.to_owned(),
    }
}

pub(super) fn unit(counter: &str) -> Unit {
    let is_time = ["clock", "-ns", "_ns"].iter().any(|suffix| counter.ends_with(suffix));
    if is_time { Unit::Nanos } else { Unit::Plain }
}
