//! Runs the trials of a `run` command without forking, and without a results folder.

use clap::{Args as _, FromArgMatches};
use lockbench_harness::host::{Host, Limits};
use lockbench_harness::record::Record;

use super::plan::Planner;
use super::schedule::Schedule;
use super::target::TargetMachine;
use super::trial::TrialRunner;
use super::{Options, select};
use crate::console::Failure;
use crate::invocation::Invocation;

/// The records of `run SUBJECT OPTIONS`, up to the first trial that fails.
///
/// Nothing contains a trial here. A crash ends the process, and a hung trial's threads stay.
pub(crate) fn records(
    invocation: &Invocation,
    subject: &str,
    options: &str,
) -> Result<Vec<Record>, Failure> {
    let words = ["run"].into_iter().chain(options.split_whitespace());
    let matches = Options::augment_args(clap::Command::new("run")).try_get_matches_from(words);
    let options = &matches.and_then(|it| Options::from_arg_matches(&it)).map_err(Failure::input)?;
    let Invocation { entries: catalogue, program, prices, .. } = invocation;
    let mut selection = select::named(catalogue, subject)?;
    selection.apply(catalogue, options)?;

    let host = &Host::detect();
    let planner = Planner {
        catalogue,
        program,
        options,
        host: TargetMachine::of_host(host),
        limits: Limits::default(),
        shrink_to_bytes: None,
    };
    let mut records = Vec::new();
    for batch in &planner.plan(&selection)?.batches {
        let mut schedule = Schedule::new(batch);
        for job in std::iter::from_fn(|| schedule.next_pass()).flatten() {
            let scratch = tempfile::tempdir().map_err(|error| Failure::at("TMPDIR", error))?;
            let record = TrialRunner { host, build_id: "", prices }.run(&job, scratch.path());
            let failed = record.failure.is_some();
            records.push(record);
            if failed {
                return Ok(records);
            }
        }
    }
    Ok(records)
}
