//! Runs each trial in a process of its own, so that whatever it does costs only that trial.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use lockbench_harness::host::{Allowance, Children, Death, ForkPolicy, Interrupts};
use lockbench_harness::record::{Flag, Record};
use lockbench_harness::topology::Placement;
use lockbench_kernels::platform::Nanos;

use super::estimate;
use super::progress::Progress;
use super::schedule::Job;
use super::trial::TrialRunner;
use crate::console::Failure;
use crate::store;

/// A trial's own watchdog says more about a hang than its parent can, so it gets a head start.
const HEAD_START: Duration = Duration::from_secs(3);
/// Set-up, drain and check together may take this many times the watchdog's patience.
const PATIENCES: u32 = 60;
/// Far more than loading and checking a byte of data, or simulating a step, ever takes.
const SLOWEST_BYTE_NS: u64 = 100;
const SLOWEST_STEP_NS: u64 = 100_000;

/// Takes each trial as it finishes, with the wall time that it added to the run.
pub(super) type Sink<'s> = dyn FnMut(&Job<'_>, Record, Duration) -> Result<(), Failure> + 's;

pub(super) struct Executor<'a> {
    pub(super) runner: TrialRunner<'a>,
    pub(super) forks: ForkPolicy,
    /// Scratch folders go here.
    pub(super) folder: &'a Path,
    pub(super) interrupts: &'a Interrupts,
}

impl Executor<'_> {
    /// Runs `jobs`. It breaks off, and drops the trials under way, when asked to stop.
    pub(super) fn pass(
        &self,
        jobs: &[Job<'_>],
        progress: &Progress,
        sink: &mut Sink<'_>,
    ) -> Result<ControlFlow<()>, Failure> {
        let (simulated, measured): (Vec<_>, Vec<_>) =
            jobs.iter().partition(|job| !job.is_measured());
        let at_once = estimate::at_once(&Vec::from_iter(jobs.iter().map(|job| job.point)));
        match self.run_all(&simulated, at_once, progress, sink)? {
            ControlFlow::Continue(()) => self.run_all(&measured, 1, progress, sink),
            stopped => Ok(stopped),
        }
    }

    fn run_all(
        &self,
        jobs: &[&Job<'_>],
        at_once: usize,
        progress: &Progress,
        sink: &mut Sink<'_>,
    ) -> Result<ControlFlow<()>, Failure> {
        let (mut waiting, mut children) = (jobs.iter(), Children::new(self.forks));
        while !self.interrupts.requested() {
            if children.running() < at_once
                && let Some(&job) = waiting.next()
            {
                let (began, scratch) = (Instant::now(), store::scratch(self.folder)?);
                let path = scratch.path().to_owned();
                let work = || {
                    job.point.footprint.enforce();
                    serde_json::to_vec(&self.runner.run(job, &path)).unwrap_or_default()
                };
                children.start((job, scratch, began), allowance(job), work).map_err(|error| {
                    let remedy = store::how_to_resume(self.folder);
                    Failure::input(format_args!(
                        "cannot start a trial's process: {error}; check `ulimit -u` and the free \
                         memory, and {remedy}"
                    ))
                })?;
            } else if children.running() == 0 {
                return Ok(ControlFlow::Continue(()));
            } else if let Some(((job, scratch, began), answer)) = children.wait() {
                if answer.is_err() && self.interrupts.requested() {
                    break;
                }
                let mut record = self.received(job, answer);
                if record.flags.contains(&Flag::Unwritten) {
                    let (problem, resume) =
                        (record.failure.unwrap_or_default(), store::how_to_resume(self.folder));
                    let problem = format_args!("{problem}; make room, and {resume}");
                    return Err(Failure::at(self.folder.display(), problem));
                }
                store::keep_history(self.folder, scratch.path(), &mut record)?;
                drop(scratch);
                sink(job, record, began.elapsed() / at_once as u32)?;
            } else {
                progress.tick();
            }
        }
        Ok(ControlFlow::Break(()))
    }

    /// The record that a trial's process sent, or one that says how it died.
    fn received(&self, job: &Job<'_>, answer: Result<Vec<u8>, Death>) -> Record {
        let (flag, reason) = match answer.map(|json| serde_json::from_slice(&json)) {
            Ok(Ok(record)) => return record,
            Ok(Err(error)) => (Flag::Crashed, format!("its record was garbled: {error}")),
            Err(death) if death.is_hang() => (Flag::Hung, death.to_string()),
            Err(death) => (Flag::Crashed, death.to_string()),
        };
        let (mut record, how) = (
            self.runner.blank_record(job, job.point.how.effort.map(|it| it.first)),
            &job.point.how,
        );
        if let Ok(placement) = Placement::new(&how.target.topology, &how.pin, record.threads, 0) {
            placement.describe(&mut record);
        }
        record.flag(flag);
        record.fail(reason);
        record
    }
}

/// When to give up on a trial that its own watchdog cannot see, as in set-up or in the check.
fn allowance(job: &Job<'_>) -> Allowance {
    let (point, how) = (job.point, &job.point.how);
    let length = Nanos::from(job.warmup + job.window).0;
    // Each virtual thread takes about a step a nanosecond at most.
    let every_run = how.effort.map(|effort| effort.rising().fold(0, u64::saturating_add));
    let steps = every_run.unwrap_or(length.saturating_mul(point.threads as u64));
    let running = if job.is_measured() { length } else { steps.saturating_mul(SLOWEST_STEP_NS) };
    // Judging a history takes longer than making it.
    let work = running.saturating_mul(if how.verify { PATIENCES.into() } else { 1 });
    let work = work.saturating_add(point.memory_bytes.saturating_mul(SLOWEST_BYTE_NS));
    let idle = how.patience + HEAD_START;
    Allowance { idle, total: idle * PATIENCES + Duration::from_nanos(work) }
}
