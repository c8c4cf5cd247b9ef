//! The order and the length of a batch's trials.
//!
//! Trials run in rounds, each holding one repeat of every point. The variants of a point run back
//! to back, and take turns to go first, so that a machine's drift falls on all of them alike.
//!
//! Before each round, the window is set to the longest that lets the remaining rounds end within
//! the budget, given what set-up and drain have cost so far. Simulated trials are sized by their
//! effort, so that they repeat exactly, and come on top of the budget. A shard, or a resumed run,
//! gets the share of the budget that it has of the trials.

use std::time::Duration;

use lockbench_harness::record::Source;

use super::conditions::{LONGEST_WINDOW, Window};
use super::estimate;
use super::plan::Batch;
use super::point::Point;

/// Round figures, so that replay commands read well.
const WINDOWS_MS: [u64; 18] =
    [800, 600, 500, 400, 300, 250, 200, 150, 120, 100, 80, 60, 50, 40, 30, 25, 20, 10];
/// A median needs this many, whatever the budget says.
const FEWEST_REPEATS: u32 = 3;
/// A round is left out only if it would overrun the budget by more than this factor.
const OVERRUN: f64 = 1.1;

/// One repeat of one point.
pub(super) struct Job<'a> {
    pub(super) point: &'a Point<'a>,
    /// The point's position in its batch.
    index: usize,
    pub(super) repeat: u32,
    pub(super) warmup: Duration,
    pub(super) window: Duration,
}

impl Job<'_> {
    pub(super) fn seed(&self) -> u64 {
        self.point.how.seed_of(self.repeat)
    }

    pub(super) fn is_measured(&self) -> bool {
        self.point.how.target.source == Source::Measured
    }

    /// The wall time that is known beforehand. Virtual time takes none.
    fn running_time(&self) -> Duration {
        if self.is_measured() { self.warmup + self.window } else { Duration::ZERO }
    }
}

/// A batch under way.
pub(super) struct Schedule<'a> {
    batch: &'a Batch<'a>,
    budget: Option<Duration>,
    /// The next round.
    repeat: u32,
    spent: Duration,
    /// What a trial of each point takes beyond its running time: a guess, then the last seen.
    overheads: Vec<Duration>,
    /// Trials that were left out to keep to the budget.
    pub(super) dropped: usize,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(batch: &'a Batch<'a>) -> Self {
        let overheads = batch.points().map(estimate::overhead).collect();
        let measured =
            || batch.points().filter(|point| point.how.target.source == Source::Measured);
        let due: f64 = measured().map(|point| f64::from(point.due_from(0))).sum();
        let all: f64 = measured().map(|point| f64::from(point.how.repeats)).sum();
        let budget =
            batch.budget.map(|whole| if due < all { whole.mul_f64(due / all) } else { whole });
        Self { batch, budget, repeat: 0, spent: Duration::ZERO, overheads, dropped: 0 }
    }

    /// The trials of the next round, in order, if there is one.
    pub(super) fn next_round(&mut self) -> Option<Vec<Job<'a>>> {
        let mut jobs = self.round(self.repeat, self.window());
        if jobs.is_empty() {
            return None;
        }
        jobs.retain(|job| job.point.owns(job.repeat) && !job.point.done.contains(&job.repeat));
        let measured = jobs.iter().filter(|job| job.is_measured());
        let cost: Duration = measured.map(|job| self.cost(job)).sum();
        let over = |budget: Duration| self.spent + cost > budget.mul_f64(OVERRUN);
        let squeezed = self.batch.elastic && self.repeat >= FEWEST_REPEATS;
        let planned = jobs.len();
        if squeezed && self.budget.is_some_and(over) {
            jobs.retain(|job| matches!(job.point.how.window, Window::Fixed(_)));
        }
        self.dropped += planned - jobs.len();
        self.repeat += 1;
        Some(jobs)
    }

    /// Notes that `job` took `wall` in all.
    pub(super) fn finished(&mut self, job: &Job<'_>, wall: Duration) {
        if job.is_measured() {
            self.spent += wall;
        }
        self.overheads[job.index] = wall.saturating_sub(job.running_time());
    }

    /// The expected wall time of `job`.
    pub(super) fn cost(&self, job: &Job<'_>) -> Duration {
        job.running_time() + self.overheads[job.index]
    }

    /// The expected wall time of the rounds that have not been handed out.
    pub(super) fn time_left(&self) -> Duration {
        self.cost_of_rest(self.window(), |_| true)
    }

    fn window(&self) -> Duration {
        let left = self.budget.unwrap_or_default().saturating_sub(self.spent);
        let mut windows = [LONGEST_WINDOW].into_iter().chain(WINDOWS_MS.map(Duration::from_millis));
        windows
            .find(|&window| self.cost_of_rest(window, |job| job.is_measured()) <= left)
            .unwrap_or_default()
    }

    fn cost_of_rest(&self, allowed: Duration, counts: fn(&&Job<'_>) -> bool) -> Duration {
        let rest = |job: &Job<'_>| self.cost(job) * job.point.due_from(self.repeat);
        self.round(self.repeat, allowed).iter().filter(counts).map(rest).sum()
    }

    fn round(&self, repeat: u32, allowed: Duration) -> Vec<Job<'a>> {
        let mut jobs = Vec::new();
        let mut indexes = 0..;
        for group in &self.batch.groups {
            let start = jobs.len();
            for (point, index) in group.iter().zip(&mut indexes) {
                let (warmup, window) = point.how.spans(allowed);
                jobs.push(Job { point, index, repeat, warmup, window });
            }
            jobs[start..].rotate_left(repeat as usize % group.len());
        }
        jobs.retain(|job| repeat < job.point.how.repeats);
        jobs
    }
}
