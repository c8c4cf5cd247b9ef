//! Times the start of a simulated trial, to say how long all of it would take.
//!
//! A virtual second takes a few thousand steps if the threads mostly sleep, and billions if they
//! never do. So a child process runs ever longer trials of the point, until the CPU time that the
//! extra length costs stands out from that of set-up, and extends the line through the last two.

use std::path::Path;
use std::time::{Duration, Instant};

use lockbench_harness::host::{Allowance, Children, ForkPolicy, cpu_time};

use super::estimate;
use super::schedule::Job;
use super::trial::TrialRunner;

/// The wall time that all the probes of a dry run may take.
const BUDGET: Duration = Duration::from_secs(3);
/// The first trial is cut to about this much CPU time, if its threads never wait.
const FIRST_COST: Duration = Duration::from_millis(20);
/// The extra length must cost at least this, and half of what the trial before it did.
const CLEAR_COST: Duration = Duration::from_millis(60);
const GROWTH: f64 = 4.0;

pub(super) struct Prober<'a> {
    runner: TrialRunner<'a>,
    forks: ForkPolicy,
    deadline: Instant,
}

impl<'a> Prober<'a> {
    pub(super) fn new(runner: TrialRunner<'a>, forks: ForkPolicy) -> Self {
        Self { runner, forks, deadline: Instant::now() + BUDGET }
    }

    /// The CPU time of `job`, unless it fails or cannot be timed within the budget.
    pub(super) fn time(&mut self, job: Job<'_>) -> Option<Duration> {
        let left = self.deadline.checked_duration_since(Instant::now())?;
        if estimate::set_up(job.point) * 2 > left {
            return None;
        }
        let scratch = tempfile::tempdir().ok()?;
        let mut children = Children::new(self.forks);
        let work =
            || serde_json::to_vec(&self.extrapolate(job, scratch.path())).unwrap_or_default();
        if children.start((), Allowance { idle: BUDGET, total: BUDGET }, work).is_err() {
            self.deadline = Instant::now();
        }
        while Instant::now() < self.deadline {
            if let Some(((), answer)) = children.wait() {
                return serde_json::from_slice(&answer.ok()?).ok()?;
            }
        }
        None
    }

    fn extrapolate(&self, mut job: Job<'_>, folder: &Path) -> Option<Duration> {
        let (warmup, window, most) = (job.warmup, job.window, estimate::at_most(job.point));
        let mut cost_of = |share: f64| {
            (job.warmup, job.window) = (warmup.mul_f64(share), window.mul_f64(share));
            let (scratch, began) = (tempfile::tempdir_in(folder).ok()?, cpu_time());
            let record = self.runner.run(&job, scratch.path());
            record.failure.is_none().then(|| (cpu_time() - began, record.completed))
        };
        let mut share = FIRST_COST.div_duration_f64(most).min(1.0);
        let mut cost = cost_of(share)?.0;
        while share < 1.0 {
            let longer = (share * GROWTH).min(1.0);
            let (longer_cost, completed) = cost_of(longer)?;
            let extra = longer_cost.saturating_sub(cost);
            // Until operations end, the trial has shown only how it starts.
            if completed > 0 && extra >= CLEAR_COST.max(cost / 2) {
                return Some(longer_cost + extra.mul_f64((1.0 - longer) / (longer - share)));
            }
            (share, cost) = (longer, longer_cost);
        }
        Some(cost)
    }
}
