//! `--resume`: tells which trials a folder already holds, and refuses one that another campaign made.

use std::collections::HashMap;
use std::fmt::Display;

use lockbench_harness::record::{Flag, Folder, Inputs, Record, Run, TRANSACTIONS, profile_name};
use lockbench_kernels::platform::Nanos;

use super::Options;
use super::conditions::Window;
use super::plan::Batch;
use super::point::Point;
use super::shard::Shard;
use crate::console::Failure;

/// Takes over the seed and the shard of the `earlier` run.
pub(super) fn adopt(earlier: &Run, options: &mut Options) -> Result<(), Failure> {
    let stored = &earlier.campaign;
    options.seed = options.seed.take().or(stored.seed.map(|seed| seed.to_string()));
    let shard = stored.shard.and_then(Shard::new);
    if options.shard.is_some_and(|asked| asked != shard.unwrap_or_default()) {
        let shard = shard.unwrap_or_default();
        return Err(refusal(earlier, format_args!("it is shard {shard}")));
    }
    options.shard = shard;
    Ok(())
}

/// Marks the trials of `earlier` as done in `batches`, which `run` describes.
pub(super) fn mark_done(
    earlier: &Folder,
    run: &Run,
    batches: &mut [Batch<'_>],
) -> Result<(), Failure> {
    let points = batches.iter_mut().flat_map(|batch| &mut batch.groups).flatten();
    let mut points: HashMap<_, _> =
        points.map(|point| (identity(&point.blank_record()), point)).collect();
    for record in &earlier.records {
        // This comes first, since under another release's defaults even the same command differs.
        if record.build_id != run.build.id {
            // The builds that stored no plan cannot resume packed records.
            return Err(from_another(match earlier.run.campaign.planned_trials {
                Some(_) => "build of lockbench",
                None => "build of lockbench, which needs a gunzip first if they are packed",
            }));
        }
        if let Some(profile) = edited_profile(record, run) {
            return Err(changed(format_args!("the machine profile `{profile}`")));
        }
        let point = points.get_mut(&identity(record)).filter(|point| is_trial_of(point, record));
        let Some(point) = point else {
            let problem = format_args!("this command would not run its `{}`", record.replay);
            return Err(refusal(&earlier.run, problem));
        };
        if record.machine_id != point.how.target.machine.id {
            return Err(from_another("kind of machine"));
        }
        let blank = point.blank_record();
        match Inputs::of(record).conflicts(&Inputs::of(&blank)).next() {
            Some(TRANSACTIONS) => return Err(changed(format_args!("the file {}", record.subject))),
            Some(counter) => return Err(changed(format_args!("the encoding of the {counter}"))),
            None => {}
        }
        if record.precision != blank.precision {
            let problem = "its --precision, or the first variant that ratios are taken to, differs";
            return Err(refusal(&earlier.run, problem));
        }
        point.remember(record);
    }
    // A run that stops leaves at most one round unfinished. A variant that lacks more is new, and its
    // trials could not be paired with those of another time.
    for group in batches.iter().flat_map(|batch| &batch.groups) {
        let first_takes =
            |point: &Point<'_>| point.earlier.iter().filter(|it| it.retake == 0).count();
        let most = group.iter().map(first_takes).max().unwrap_or(0);
        let precise = group[0].how.repetition.precision.is_some();
        if let Some(new) = group.iter().find(|point| precise && first_takes(point) + 1 < most) {
            let name = new.variant.name;
            let problem =
                format_args!("--precision compares round by round, and `{name}` was in none");
            return Err(refusal(&earlier.run, problem));
        }
    }
    Ok(())
}

/// The name of the user's profile that `record` was simulated on, if `run` has other constants
/// under that name.
fn edited_profile<'r>(record: &'r Record, run: &Run) -> Option<&'r str> {
    let id =
        record.simulated_machine.as_ref().filter(|id| !run.simulated_machines.contains_key(*id))?;
    let name = profile_name(id)?;
    run.simulated_machines.keys().any(|other| profile_name(other) == Some(name)).then_some(name)
}

fn changed(input: impl Display) -> Failure {
    let remedy = "restore it, or use a new --out and give `compare` both folders";
    Failure::at(
        "--resume",
        format_args!("{input} changed since these results were taken; {remedy}"),
    )
}

/// A median must not span machines or builds, and a folder describes only one of each.
fn from_another(what: &str) -> Failure {
    let remedy = "go on with that one, or use a new --out and give `report` both folders";
    Failure::at("--resume", format_args!("these results come from another {what}; {remedy}"))
}

/// What tells a record's point from all others of a campaign.
pub(super) fn identity(record: &Record) -> String {
    let Record { experiment, sweep, subject, variant, threads, params, .. } = record;
    let Record { simulated_machine, pin, memory, rate, .. } = record;
    let marks = [Flag::Verified, Flag::Perturbed].map(|flag| record.has(flag));
    let point = (experiment, sweep, subject, variant, threads, params);
    format!("{point:?} {:?}", (simulated_machine, pin, memory, rate, marks))
}

/// Whether `point` would run `record`'s repeat, with its seed and for as long.
fn is_trial_of(point: &Point<'_>, record: &Record) -> bool {
    let how = &point.how;
    let as_long = match (how.effort, how.window) {
        (Some(effort), _) => effort.rising().any(|steps| record.effort == Some(steps)),
        (None, Window::Fixed(window)) => {
            let spans = <[_; 2]>::from(how.spans(window)).map(|span| Nanos::from(span).0);
            spans == [record.warmup_ns, record.duration_ns]
        }
        (None, Window::AtLeast(_)) => true,
    };
    as_long && point.owns(record.repeat) && record.seed == how.seed_of(record.repeat)
}

fn refusal(earlier: &Run, problem: impl Display) -> Failure {
    let began = match &*earlier.command {
        "" => String::new(),
        command => format!(", `{command}`"),
    };
    let remedy = format_args!("repeat the command that began it{began}, or use a new --out");
    Failure::at("--resume", format_args!("the folder holds another campaign: {problem}; {remedy}"))
}
