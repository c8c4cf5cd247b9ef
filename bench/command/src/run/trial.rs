//! Runs one trial in the calling process, and makes its record.

use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

use lockbench_harness::host::Host;
use lockbench_harness::record::{Flag, Record};
use lockbench_harness::sim::{Simulation, Stage};
use lockbench_harness::topology::PinError;
use lockbench_harness::trial::{Plan, Rate, panic_message};
use lockbench_harness::{Subject, Unwritten};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;
use lockbench_subjects::definition::{Built, Setup};

use super::effort::Effort;
use super::replay;
use super::schedule::Job;
use crate::prices::PriceList;

pub(super) struct TrialRunner<'a> {
    pub(super) host: &'a Host,
    pub(super) build_id: &'a str,
    pub(super) prices: &'a PriceList,
}

impl TrialRunner<'_> {
    /// A failure is part of the record. A simulated trial that is unsteady runs again for longer,
    /// with a longer warm-up too, until it settles or its effort is spent.
    pub(super) fn run(&self, job: &Job<'_>, scratch: &Path) -> Record {
        let mut efforts = job.point.how.effort.into_iter().flat_map(Effort::rising);
        let mut record = self.run_once(job, efforts.next(), scratch);
        // The window that was asked for is an upper bound, which more steps would not move.
        while record.has(Flag::Unsteady)
            && record.seconds < job.window.as_secs_f64()
            && let Some(steps) = efforts.next()
        {
            record = self.run_once(job, Some(steps), scratch);
        }
        record
    }

    fn run_once(&self, job: &Job<'_>, effort: Option<u64>, scratch: &Path) -> Record {
        let mut setup = job.point.setup(job.seed(), job.warmup + job.window, scratch);
        setup.effort = effort;
        let mut record = self.blank_record(job, effort);
        let placed = if job.is_measured() {
            self.measure(job, &setup, &mut record)
        } else {
            simulate(job, &setup, self.prices, &mut record)
        };
        placed.unwrap_or_else(|error| record.fail(error));
        record
    }

    /// Runs one trial on real threads. Any that are left stuck end with the process.
    fn measure(
        &self,
        job: &Job<'_>,
        setup: &Setup<'_>,
        record: &mut Record,
    ) -> Result<(), PinError> {
        let (point, how) = (job.point, &job.point.how);
        let host = self.host.counting(&how.counters);
        let build = || point.entry.constructors.native(setup);
        let placed = || match how.memory {
            Some(memory) => host.placing(memory, (&how.pin, point.threads), build)?,
            None => build(),
        };
        let Some(subject) = built(placed, record) else { return Ok(()) };
        host.run(subject, plan(job), &how.pin, record).map(drop)
    }

    /// What is known of a trial before it runs.
    pub(super) fn blank_record(&self, job: &Job<'_>, effort: Option<u64>) -> Record {
        Record {
            retake: job.retake,

            effort,
            repeat: job.repeat,
            seed: job.seed(),
            replay: replay::command(job, effort.map(Effort::exactly)),
            build_id: self.build_id.to_owned(),
            duration_ns: Nanos::from(job.window).0,
            warmup_ns: Nanos::from(job.warmup).0,
            ..job.point.blank_record()
        }
    }
}

/// Runs one trial on virtual threads.
fn simulate(
    job: &Job<'_>,
    setup: &Setup<'_>,
    prices: &PriceList,
    record: &mut Record,
) -> Result<(), PinError> {
    let (point, how) = (job.point, &job.point.how);
    let simulation = match &how.target.profile {
        Some((profile, _)) if !how.perturb => {
            if !prices.uncounted(point.payer()).is_empty() {
                record.flag(Flag::Uncounted);
            }
            // Room that is only reserved, as for old versions, takes no cache from the tables.
            Simulation::priced(profile, &prices.of(point.payer()), job.seed())
                .warm(point.loaded_bytes)
        }
        _ => Simulation::perturbed(job.seed()),
    };
    let stage = Stage { topology: &how.target.topology, pin: &how.pin, effort: setup.effort };
    let subject = built(|| point.entry.constructors.simulated(setup), record);
    subject.map_or(Ok(()), |subject| simulation.run_trial(subject, plan(job), stage, record))
}

/// The subject, unless building it fails the trial.
fn built<P: Platform>(
    build: impl FnOnce() -> Built<P>,
    record: &mut Record,
) -> Option<Box<dyn Subject<P>>> {
    match panic::catch_unwind(AssertUnwindSafe(build)) {
        Ok(Ok(subject)) => return Some(subject),
        Ok(Err(error)) if error.is::<Unwritten>() => {
            record.flag(Flag::Unwritten);
            record.fail(error);
        }
        Ok(Err(error)) => record.fail(format_args!("set-up failed: {error}")),
        Err(payload) => {
            record.flag(Flag::Panicked);
            let message = panic_message(&*payload).unwrap_or("");
            record.fail(format_args!("set-up panicked: {message}"));
        }
    }
    None
}

fn plan(job: &Job<'_>) -> Plan {
    let point = job.point;
    let spin = point.threads <= point.how.cpus;
    Plan {
        threads: point.threads,
        seed: job.seed(),
        warmup: job.warmup.into(),
        duration: job.window.into(),
        patience: point.how.patience.into(),
        rate: point.rate.map(|per_second| Rate { per_second, spin }),
    }
}
