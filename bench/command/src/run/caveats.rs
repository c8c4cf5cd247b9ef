//! The warnings that end a run: what limits its figures, each with its remedy.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;

use lockbench_harness::record::{Check, Flag, Folder, Record, Scope, Source};
use lockbench_reports::{retakes, shortfalls};

use crate::report::starvation;
use crate::text::counted;

/// The most points that a warning names.
const NAMED: usize = 3;

const REMEDIES: [(Flag, &str); 6] = [
    (Flag::CompletedNothing, "completed nothing; use a longer --duration or fewer threads"),
    (
        Flag::LatencyTruncated,
        "were too short to show their latency; use a longer --warmup and --duration",
    ),
    (Flag::PinFailed, "could not be pinned as asked; check the cpuset, or use --pin none"),
    (Flag::MixedCores, "ran on two kinds of core; list CPUs of one kind with --pin"),
    (Flag::FellBehind, "fell behind, so their latency grows with their length; lower --rate"),
    (
        Flag::Uncounted,
        "were charged the average instructions of their kind, since their own code was never \
         counted; run `count NAME --out FILE`, and pass the file to `Catalogue::with_prices`",
    ),
];

pub(super) fn of(folder: &Folder) -> Vec<String> {
    let records = Vec::from_iter(folder.records.iter().filter(|r| !r.has(Flag::Retaken)));
    let flagged = |flag, source: Option<Source>, remedy: &str| {
        let among = records.iter().filter(|r| source.is_none_or(|source| r.source == source));
        let count = among.clone().filter(|r| r.has(flag) && r.check == Check::Passed).count();
        (count > 0).then(|| format!("{count} of {} {remedy}", among.count()))
    };
    let mut caveats = counters(&records);
    caveats.extend(
        REMEDIES.iter().filter_map(|(flag, it)| flagged(*flag, None, &format!("trials {it}"))),
    );
    let sized_by_effort = records.iter().any(|it| it.has(Flag::Unsteady) && it.effort.is_some());
    let longer = "use a longer --warmup and --duration";
    let further =
        if sized_by_effort { "let them run on, as with --effort 2M..128M" } else { longer };
    for (source, remedy) in [
        (Source::Measured, format!("measured trials were unsteady; {longer}")),
        (Source::Simulated, format!("simulated trials were unsteady; {further}")),
    ] {
        caveats.extend(flagged(Flag::Unsteady, Some(source), &remedy));
    }
    let retaken = folder.records.iter().any(|record| record.retake > 0);
    let hint = if retaken { "" } else { ", and --retakes 2 takes them again" };
    let noisy = format!("trials competed for their CPUs; `lockbench machine` says with what{hint}");
    caveats.extend(flagged(Flag::Noisy, None, &noisy));
    caveats.extend(retakes(&folder.records));
    caveats.extend(starvation(records));
    caveats.extend(unconverged(folder));
    caveats
}

fn counters(records: &[&Record]) -> Vec<String> {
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
    let line = |(why, names)| format!("{}: {why}", Vec::<&str>::from_iter(names).join(", "));
    by_reason.into_iter().map(line).collect()
}

fn unconverged(folder: &Folder) -> Option<String> {
    let shortfalls = shortfalls(slice::from_ref(folder));
    let named = shortfalls.iter().take(NAMED).map(|(point, how)| format!("\n  {point}: {how}"));
    let rest = (shortfalls.len() > NAMED).then(|| "\n  The report names the others.".to_owned());
    (!shortfalls.is_empty()).then(|| {
        format!(
            "{} did not converge; add --resume with a higher --max-repeats or --max-time, or use a \
             quieter machine{}",
            counted(shortfalls.len(), "point"),
            String::from_iter(named.chain(rest))
        )
    })
}

#[cfg(test)]
mod tests {
    use lockbench_harness::record::ParamValue;

    use super::*;

    #[test]
    fn a_starved_trial_gets_its_remedy() {
        let mut starved = Record { flags: vec![Flag::Starved], ..Record::default() };
        starved.params.insert("retry".to_owned(), ParamValue::Text("exponential".to_owned()));
        let folder = Folder { records: vec![Record::default(), starved], ..Folder::default() };
        let [caveat] = &of(&folder)[..] else { panic!("not one caveat") };
        assert!(caveat.starts_with("1 trial starved") && caveat.ends_with("retry=adaptive"));
    }
}
