//! The results in the terminal: a table a sweep, a row a point, medians over the repeats. A run of
//! several experiments gets a line for each chart instead.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::slice;

use lockbench_harness::record::{Check, Flag, Folder, Precision, Record, Run, USER_ABORT};
use lockbench_input::units::show_count;
use lockbench_reports::{Answers, Estimate, precision};

use super::plan::Batch;
use super::resume::identity;
use crate::text::{amount, columns, nanoseconds};

const NO_FIGURE: &str = "-";
const NOTES: [(Flag, &str); 12] = [
    (Flag::Crashed, "crashed"),
    (Flag::Hung, "hung"),
    (Flag::Panicked, "panicked"),
    (Flag::CompletedNothing, "completed nothing"),
    (Flag::Oversubscribed, "oversubscribed"),
    (Flag::LatencyTruncated, "latency understated"),
    (Flag::Verified, "verified"),
    (Flag::Perturbed, "perturbed"),
    (Flag::PinFailed, "pin failed"),
    (Flag::MixedCores, "mixed core kinds"),
    (Flag::FellBehind, "fell behind"),
    (Flag::Noisy, "noisy"),
];

/// Each experiment's question, and under it what each of its charts says.
pub(super) fn answers(results: &Folder) -> Vec<String> {
    let mut lines = vec![String::new()];
    for Answers { experiment, question, lines: answers } in
        lockbench_reports::answers(slice::from_ref(results))
    {
        lines.push(format!("{experiment}: {question}"));
        lines.extend(answers.iter().map(|answer| {
            let source = if answer.simulated { "simulated" } else { "measured " };
            format!("  {source}  {}: {}", answer.setting, answer.outcome)
        }));
    }
    let machines = BTreeSet::from_iter(results.records.iter().filter_map(simulated_machine));
    lines.extend((!machines.is_empty()).then(|| {
        let machines = Vec::from_iter(machines).join("; on ");
        format!("Simulated on {machines}. A smaller lead wins nothing.")
    }));
    lines
}

/// The machine that `record` was simulated on, with its known error.
fn simulated_machine(record: &Record) -> Option<String> {
    let (name, error) = record.simulated_machine.as_ref().zip(record.known_error)?;
    Some(format!("{name}, known error {:.0}%", error * 100.0))
}

/// The tables for `records`, in the order of the plan.
pub(super) fn tables(run: &Run, batches: &[Batch<'_>], records: &[Record]) -> Vec<String> {
    let points = batches.iter().flat_map(Batch::points);
    let places: HashMap<_, _> =
        points.map(|point| identity(&point.blank_record())).zip(0..).collect();
    let counts = |record: &&Record| !record.has(Flag::Retaken) || record.check == Check::Failed;
    let mut records = Vec::from_iter(records.iter().filter(counts));
    records.sort_by_cached_key(|record| places.get(&identity(record)));
    let sweeps = grouped(records, |record| {
        (record.experiment.clone(), record.sweep.clone(), record.simulated_machine.clone())
    });
    sweeps.iter().flat_map(|sweep| table(run, sweep)).collect()
}

/// Groups in order of first appearance.
fn grouped<'r, K: Eq + Hash>(
    records: impl IntoIterator<Item = &'r Record>,
    key: impl Fn(&Record) -> K,
) -> Vec<Vec<&'r Record>> {
    let (mut positions, mut groups) = (HashMap::new(), Vec::new());
    for record in records {
        let at = *positions.entry(key(record)).or_insert(groups.len());
        groups.resize_with(groups.len().max(at + 1), Vec::new);
        groups[at].push(record);
    }
    groups
}

fn table(run: &Run, records: &[&Record]) -> Vec<String> {
    let first = records[0];
    let varies =
        |name: &&String| records.iter().any(|r| r.params.get(*name) != first.params.get(*name));
    let swept: Vec<_> = first.params.keys().filter(varies).collect();
    let open_loop = records.iter().any(|record| record.rate.is_some());
    let labels = |record: &Record| -> Vec<String> {
        let values = swept.iter().map(|name| record.params[*name].to_string());
        let rate = open_loop.then(|| record.rate.map_or(NO_FIGURE.to_owned(), show_count));
        values.chain(rate).chain([record.threads.to_string()]).collect()
    };
    let unit = run.subjects.get(&first.subject).map_or("operations", |subject| &subject.unit);
    let mut header: Vec<String> = swept.iter().map(|&name| name.clone()).collect();
    header.extend(open_loop.then(|| "rate".to_owned()));
    let variant_column = header.len() + 1;
    let per_second = format!("{unit}/s");
    let precise = records.iter().any(|record| record.precision.is_some());
    let mut figures = vec!["threads", "variant", &per_second, "interval", "ratio"];
    figures.extend(precise.then_some(["ratio interval", "repeats"]).into_iter().flatten());
    figures.extend(["p50", "p99", "aborts/op", "fairness", ""]);
    header.extend(figures.into_iter().map(String::from));

    let notes_column = header.len() - 1;
    let mut rows = vec![header];
    let groups = grouped(records.iter().copied(), labels).into_iter();
    let groups = Vec::from_iter(groups.map(|it| grouped(it, |record| record.variant.clone())));
    // Where one variant runs alone, its first row is the baseline. If a parameter is swept, that is
    // the first row with as many threads.
    let alone = records.iter().all(|record| record.variant == first.variant);
    let mut first_rows = HashMap::new();
    for points in &groups {
        let threads = (open_loop || !swept.is_empty()).then_some(points[0][0].threads);
        let first_row = *first_rows.entry(threads).or_insert(&points[0]);
        let baseline = if alone { first_row } else { &points[0] };
        rows.extend(points.iter().map(|it| [labels(it[0]), row(it, baseline, precise)].concat()));
    }
    let mut lines = vec![String::new(), heading(run, first, &swept)];
    lines.extend(columns(&rows, |at| at != variant_column && at != notes_column));
    lines
}

fn heading(run: &Run, record: &Record, swept: &[&String]) -> String {
    let mut heading = match (&record.experiment, &record.sweep) {
        (Some(experiment), Some(sweep)) => format!("{experiment}/{sweep}: {}", record.subject),
        _ => record.subject.clone(),
    };
    let defaults = run.subjects.get(&record.subject).map(|subject| &subject.defaults);
    for (name, value) in &record.params {
        if !swept.contains(&name) && defaults.and_then(|defaults| defaults.get(name)) != Some(value)
        {
            heading += &format!(" {name}={value}");
        }
    }
    match simulated_machine(record) {
        Some(machine) => heading + &format!(" (SIMULATED {machine}, pin {})", record.pin),
        None => heading + &format!(" (measured, pin {})", record.pin),
    }
}

/// A trial that failed its check gives no figure.
fn estimate(point: &[&Record], figure: impl Fn(&Record) -> Option<f64>) -> Option<Estimate> {
    let values = point.iter().filter(|r| r.check == Check::Passed).filter_map(|r| figure(r));
    if aim(point).is_some() { Estimate::sequential(values) } else { Estimate::of(values) }
}

fn aim<'r>(point: &[&'r Record]) -> Option<&'r Precision> {
    point.iter().rev().find_map(|record| record.precision.as_ref())
}

/// The ratio that `--precision` held to its target: that of each round, and not of the medians.
fn paired_ratio(point: &[&Record], baseline: &[&Record]) -> Option<Estimate> {
    let by_seed = |point: &[&Record]| {
        let passed = point.iter().filter(|record| record.check == Check::Passed);
        passed.map(|record| (record.seed, record.throughput)).collect()
    };
    let is_rival = aim(point)?.baseline.is_some() && point[0].variant != baseline[0].variant;
    precision::ratio(&by_seed(point), &by_seed(baseline)).filter(|_| is_rival)
}

fn row(point: &[&Record], baseline: &[&Record], precise: bool) -> Vec<String> {
    let median = |figure: fn(&Record) -> Option<f64>| estimate(point, figure).map(|e| e.median);
    let [own, base] = [point, baseline].map(|it| estimate(it, |record| Some(record.throughput)));
    let [throughput, base] = [own, base].map(|it| it.filter(|estimate| estimate.median > 0.0));
    let paired = paired_ratio(point, baseline);
    let ratio = throughput
        .zip(base)
        .map(|(own, base)| paired.map_or(own.median / base.median, |it| it.median));
    let times = |ratio: f64| match ratio {
        0.0001..0.095 => format!("{ratio:.*}", (1.0 - ratio.log10().floor()) as usize),
        _ if ratio < f64::MAX / 2.0 => format!("{ratio:.2}"),
        _ => "inf".to_owned(),
    };
    let aborts = |record: &Record| {
        let conflicts = record.aborts.iter().filter(|(cause, _)| *cause != USER_ABORT);
        let conflicts: u64 = conflicts.map(|(_, count)| count).sum();
        (record.completed > 0).then(|| conflicts as f64 / record.completed as f64)
    };
    let mut cells = vec![
        throughput.map(|estimate| amount(estimate.median)),
        throughput
            .and_then(|it| it.interval)
            .map(|i| format!("{}-{}", amount(i.low), amount(i.high))),
        ratio.map(|ratio| times(ratio) + "x"),
    ];
    if precise {
        let interval = ratio.and(paired).and_then(|it| it.interval);
        cells.push(interval.map(|it| format!("{}-{}", times(it.low), times(it.high))));
        cells.push(own.map(|it| it.repeats.to_string()));
    }
    cells.extend([
        median(|record| Some(record.latency_ns?.p50 as f64)).map(nanoseconds),
        median(|record| Some(record.latency_ns?.p99 as f64)).map(nanoseconds),
        median(aborts).map(amount),
        median(|record| record.fairness).map(|index| format!("{index:.2}")),
    ]);
    let shortfall = aim(point).and_then(|aim| {
        let aimed_at = if aim.baseline.is_some() { paired } else { own };
        precision::shortfall(&aimed_at?, aim.target).map(|_| "DID NOT CONVERGE")
    });
    let failed = point.iter().any(|record| record.check == Check::Failed).then_some("FAILED");
    let flagged = NOTES.iter().filter(|(flag, _)| point.iter().any(|record| record.has(*flag)));
    let counted =
        [(Flag::Starved, "STARVED"), (Flag::Unsteady, "UNSTEADY")].map(|(flag, note)| match point
            .iter()
            .filter(|record| record.has(flag))
            .count()
        {
            0 => None,
            all if all == point.len() => Some(note.to_owned()),
            some => Some(format!("{note} in {some} of {}", point.len())),
        });
    let notes =
        failed.into_iter().chain(shortfall).chain(counted.iter().flatten().map(String::as_str));
    let notes: Vec<_> = notes.chain(flagged.map(|&(_, note)| note)).collect();
    let cells = cells.into_iter().map(|cell| cell.unwrap_or_else(|| NO_FIGURE.to_owned()));
    [point[0].variant.clone()].into_iter().chain(cells).chain([notes.join(", ")]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_starved_or_unsteady_point_is_marked() {
        let fair = Record { throughput: 1.0, ..Record::default() };
        let starved = Record { flags: vec![Flag::Starved], ..fair.clone() };
        let unsteady = Record { flags: vec![Flag::Unsteady], ..fair.clone() };
        let note = |point: &[&Record]| row(point, point, false).pop().unwrap();
        assert_eq!(note(&[&fair]), "");
        assert_eq!(note(&[&starved, &starved]), "STARVED");
        assert_eq!(note(&[&starved, &unsteady, &fair]), "STARVED in 1 of 3, UNSTEADY in 1 of 3");
    }
}
