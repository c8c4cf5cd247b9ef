//! The results in the terminal: a table a sweep, a row a point, medians over the repeats.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;

use lockbench_harness::record::{Check, Flag, Record, Run, Scope, USER_ABORT};
use lockbench_input::units::show_count;
use lockbench_reports::Estimate;

use super::plan::Batch;
use super::resume::identity;
use crate::report::starvation;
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

/// The tables for `records`, in the order of the plan.
pub(super) fn tables(run: &Run, batches: &[Batch<'_>], records: &[Record]) -> Vec<String> {
    let points = batches.iter().flat_map(Batch::points);
    let places: HashMap<_, _> =
        points.map(|point| identity(&point.blank_record())).zip(0..).collect();
    let mut records = Vec::from_iter(records);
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
    let figures = [&per_second, "interval", "ratio", "p50", "p99", "aborts/op", "fairness"];
    header.extend(
        [&["threads", "variant"][..], &figures, &[""]].concat().into_iter().map(String::from),
    );

    let notes_column = header.len() - 1;
    let mut rows = vec![header];
    for group in grouped(records.iter().copied(), labels) {
        let points = grouped(group, |record| record.variant.clone());
        let baseline = estimate(&points[0], |record| Some(record.throughput));
        rows.extend(
            points.iter().map(|point| [labels(point[0]), row(point, baseline.as_ref())].concat()),
        );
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
    match &record.simulated_machine {
        Some(machine) => heading + &format!(" (SIMULATED {machine}, pin {})", record.pin),
        None => heading + &format!(" (measured, pin {})", record.pin),
    }
}

/// A trial that failed its check gives no figure.
fn estimate(point: &[&Record], figure: impl Fn(&Record) -> Option<f64>) -> Option<Estimate> {
    Estimate::of(point.iter().filter(|r| r.check == Check::Passed).filter_map(|r| figure(r)))
}

fn row(point: &[&Record], baseline: Option<&Estimate>) -> Vec<String> {
    let median = |figure: fn(&Record) -> Option<f64>| estimate(point, figure).map(|e| e.median);
    let throughput = estimate(point, |record| Some(record.throughput)).filter(|e| e.median > 0.0);
    let throughput = throughput.as_ref();
    let ratio = throughput.zip(baseline).map(|(own, baseline)| own.median / baseline.median);
    let aborts = |record: &Record| {
        let conflicts = record.aborts.iter().filter(|(cause, _)| *cause != USER_ABORT);
        let conflicts: u64 = conflicts.map(|(_, count)| count).sum();
        (record.completed > 0).then(|| conflicts as f64 / record.completed as f64)
    };
    let cells = [
        throughput.map(|estimate| amount(estimate.median)),
        throughput
            .and_then(|e| e.interval.as_ref())
            .map(|i| format!("{}-{}", amount(i.low), amount(i.high))),
        ratio.filter(|ratio| ratio.is_finite()).map(|ratio| format!("{ratio:.2}x")),
        median(|record| Some(record.latency_ns?.p50 as f64)).map(nanoseconds),
        median(|record| Some(record.latency_ns?.p99 as f64)).map(nanoseconds),
        median(aborts).map(amount),
        median(|record| record.fairness).map(|index| format!("{index:.2}")),
    ];
    let failed = point.iter().any(|record| record.check == Check::Failed).then_some("FAILED");
    let flagged = NOTES.iter().filter(|(flag, _)| point.iter().any(|record| record.has(*flag)));
    let starved = match point.iter().filter(|record| record.has(Flag::Starved)).count() {
        0 => None,
        all if all == point.len() => Some("STARVED".to_owned()),
        some => Some(format!("STARVED in {some} of {}", point.len())),
    };
    let notes = failed.into_iter().chain(starved.as_deref());
    let notes: Vec<_> = notes.chain(flagged.map(|&(_, note)| note)).collect();
    let cells = cells.into_iter().map(|cell| cell.unwrap_or_else(|| NO_FIGURE.to_owned()));
    [point[0].variant.clone()].into_iter().chain(cells).chain([notes.join(", ")]).collect()
}

/// What limits the figures, each with its remedy.
pub(super) fn caveats(records: &[Record]) -> Vec<String> {
    let mut by_reason = BTreeMap::<String, BTreeSet<&str>>::new();
    for (name, note) in records.iter().flat_map(|record| &record.counter_notes) {
        let caveat = match (&note.reason, note.scope) {
            (Some(reason), _) => format!("not counted: {reason}"),
            (None, Some(Scope::User)) => "user code only, which flatters locks that park; run \
                 `sysctl kernel.perf_event_paranoid=1` as root to include the kernel"
                .to_owned(),
            _ => continue,
        };
        by_reason.entry(caveat).or_default().insert(name);
    }
    let counters = by_reason
        .into_iter()
        .map(|(why, names)| format!("{}: {why}", Vec::from_iter(names).join(", ")));
    let remedies = [
        (Flag::CompletedNothing, "completed nothing; use a longer --duration or fewer threads"),
        (
            Flag::LatencyTruncated,
            "were too short to show their latency; use a longer --warmup and --duration",
        ),
        (Flag::PinFailed, "could not be pinned as asked; check the cpuset, or use --pin none"),
        (Flag::MixedCores, "ran on two kinds of core; list CPUs of one kind with --pin"),
        (Flag::FellBehind, "fell behind, so their latency grows with their length; lower --rate"),
        (Flag::Noisy, "competed for their CPUs; `lockbench machine` says with what"),
    ];
    let flagged = remedies.into_iter().filter_map(|(flag, remedy)| {
        let count = records.iter().filter(|r| r.has(flag) && r.check == Check::Passed).count();
        (count > 0).then(|| format!("{count} of {} trials {remedy}", records.len()))
    });
    counters.chain(flagged).chain(starvation(records)).collect()
}

#[cfg(test)]
mod tests {
    use lockbench_harness::record::ParamValue;

    use super::*;

    #[test]
    fn a_starved_point_is_marked_and_its_remedy_named() {
        let fair = Record { throughput: 1.0, ..Record::default() };
        let mut starved = Record { flags: vec![Flag::Starved], ..fair.clone() };
        starved.params.insert("retry".to_owned(), ParamValue::Text("exponential".to_owned()));
        let note = |point: &[&Record]| row(point, None).pop().unwrap();
        assert_eq!(note(&[&fair]), "");
        assert_eq!(note(&[&starved, &starved]), "STARVED");
        assert_eq!(note(&[&starved, &fair, &fair]), "STARVED in 1 of 3");
        let [caveat] = &caveats(&[fair, starved])[..] else { panic!("not one caveat") };
        assert!(caveat.starts_with("1 trial starved") && caveat.ends_with("retry=adaptive"));
    }
}
