//! Runs the batches of a plan one after another, and shows how far they have got.

use std::ops::ControlFlow;
use std::time::Duration;

use lockbench_harness::record::Record;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Native};

use super::execute::Executor;
use super::plan::Batch;
use super::progress::Progress;
use super::schedule::{Job, Schedule};
use crate::Console;
use crate::console::Failure;
use crate::text::{counted, wall_time};

/// Runs every trial of every batch, and hands each record to `keep`. Retakes and the repeats that
/// `--precision` adds may take `extra_time` in all.
pub(super) fn run(
    batches: &[Batch<'_>],
    mut extra_time: Option<Duration>,
    executor: &Executor<'_>,
    console: &mut Console<'_>,
    keep: &mut dyn FnMut(&Record) -> Result<(), Failure>,
) -> Result<ControlFlow<()>, Failure> {
    // The first busy wait calibrates itself. Here that happens once, and in no trial's window.
    Native::busy(Nanos(1));
    let progress = Progress::new(console);
    let mut later: Duration = batches.iter().map(|batch| Schedule::new(batch).time_left()).sum();
    let mut retake_time = Duration::ZERO;
    for (batch, remaining) in batches.iter().zip((1..=batches.len() as u32).rev()) {
        let mut schedule = Schedule::new(batch);
        let share = extra_time.map(|time| time / remaining);
        (schedule.retake_time, schedule.extra_time) = (retake_time, share);
        later = later.saturating_sub(schedule.time_left());
        while let Some(jobs) = schedule.next_pass().or_else(|| schedule.next_follow_ups()) {
            if jobs.is_empty() {
                continue;
            }
            let mut left =
                later + schedule.time_left() + jobs.iter().map(|job| schedule.cost(job)).sum();
            progress.pass(describe(batch, &jobs), left, jobs[0].is_planned(), console);
            let flow = executor.pass(&jobs, &progress, &mut |job, record, wall| {
                left = left.saturating_sub(schedule.cost(job));
                schedule.finished(job, wall);
                schedule.observe(job, &record);
                progress.advance(left);
                keep(&record)?;
                if console.json || record.failure.is_some() {
                    progress.aside(|| announce(&record, console));
                }
                Ok(())
            })?;
            if flow.is_break() {
                return Ok(flow);
            }
        }
        if schedule.dropped > 0 {
            let (name, dropped) = (batch.name(), counted(schedule.dropped, "late trial"));
            let warning =
                format!("{name} left out {dropped} to keep to its budget; --repeats runs them all");
            progress.aside(|| console.warn(warning));
        }
        retake_time = schedule.retake_time;
        let used = share.unwrap_or_default() - schedule.extra_time.unwrap_or_default();
        extra_time = extra_time.map(|time| time - used);
    }
    Ok(ControlFlow::Continue(()))
}

/// States what `--precision` may add to the planned trials, if it was given.
pub(super) fn precision_budget(
    batches: &[Batch<'_>],
    extra_time: Option<Duration>,
) -> Option<String> {
    let repetitions = batches.iter().flat_map(Batch::points).map(|point| point.how.repetition);
    repetitions.filter(|it| it.precision.is_some()).map(|repetition| repetition.most).max().map(
        |repeats| {
            let time: Duration =
                batches.iter().map(|it| Schedule::new(it).time_for_precision()).sum();
            let limit = match extra_time {
                Some(limit) => format!("adds at most {}", wall_time(limit)),
                None => format!("may add about {}, and retakes more", wall_time(time)),
            };
            format!("--precision stops at {repeats} repeats of a point, and {limit}.")
        },
    )
}

fn describe(batch: &Batch<'_>, jobs: &[Job<'_>]) -> String {
    let what = match jobs.iter().find(|job| job.retake == 0) {
        Some(job) if job.is_planned() => format!("repeat {}", job.repeat + 1),
        Some(job) => {
            format!("repeat {} of at most {}", job.repeat + 1, job.point.how.repetition.most)
        }
        None => "disturbed rounds again".to_owned(),
    };
    format!("{}, {what}: {}", batch.name(), counted(jobs.len(), "trial"))
}

fn announce(record: &Record, console: &mut Console<'_>) {
    console.emit(record);
    if let Record { failure: Some(failure), subject, variant, threads, replay, .. } = record {
        let (clients, failure) = (counted(*threads, "client"), failure.replace('\n', "\n  "));
        console.note(format_args!(
            "FAILED: {subject} {variant}, {clients}\n  {failure}\n  Replay: {replay}"
        ));
    }
}
