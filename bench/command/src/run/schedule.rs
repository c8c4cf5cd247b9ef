//! The order and the length of a batch's trials.
//!
//! Trials run in passes, each holding one repeat of every point. The variants of a point run back
//! to back, as a round, and take turns to go first, so that a machine's drift falls on all alike.
//!
//! Before each pass, the window is set to the longest that lets the remaining passes end within
//! the budget, given what set-up and drain have cost so far. Simulated trials are sized by their
//! effort, so that they repeat exactly, and come on top of the budget. A shard, or a resumed run,
//! gets the share of the budget that it has of the trials.
//!
//! Retakes and the repeats that `--precision` adds follow the planned passes. A disturbance tends to
//! last for seconds, so a retake that came at once would often meet it again.

use std::cmp::Reverse;
use std::mem;
use std::time::Duration;

use lockbench_harness::record::{Record, Source};

use super::conditions::{LONGEST_WINDOW, Window};
use super::estimate;
use super::plan::Batch;
use super::point::{Outcome, Point};
use super::rounds::{FollowUp, Rounds};

/// Round figures, so that replay commands read well.
const WINDOWS_MS: [u64; 18] =
    [800, 600, 500, 400, 300, 250, 200, 150, 120, 100, 80, 60, 50, 40, 30, 25, 20, 10];
/// A median needs this many, whatever the budget says.
const FEWEST_REPEATS: u32 = 3;
/// A pass is left out only if it would overrun the budget by more than this factor.
const OVERRUN: f64 = 1.1;
/// Where time is limited, retakes may add this share of what the planned measured trials took.
const RETAKE_SHARE: f64 = 0.25;

/// One take of one repeat of one point.
pub(super) struct Job<'a> {
    pub(super) point: &'a Point<'a>,
    /// The position of the point's group in its batch.
    group: usize,
    /// The point's position in its group.
    member: usize,
    /// The point's position in its batch.
    pub(super) index: usize,

    pub(super) repeat: u32,
    pub(super) retake: u32,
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

    /// Whether it was planned from the start, and so is no retake and no added repeat.
    pub(super) fn is_planned(&self) -> bool {
        self.retake == 0 && self.repeat < self.point.how.repetition.planned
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
    /// The next planned pass.
    repeat: u32,
    /// The window that the budget allowed the last planned pass.
    allowed: Duration,
    spent: Duration,
    /// What a trial of each point takes beyond its running time: a guess, then the last seen.
    overheads: Vec<Duration>,
    /// The position in the batch of each group's first point.
    starts: Vec<usize>,
    rounds: Vec<Rounds<'a>>,
    /// Trials that were left out to keep to the budget.
    pub(super) dropped: usize,
    /// The time that is left for retakes. What one batch does not need may go to the next.
    pub(super) retake_time: Duration,
    /// The time that is left for all that follows the planned passes, if `--max-time` limits it.
    pub(super) extra_time: Option<Duration>,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(batch: &'a Batch<'a>) -> Self {
        Self::with_overheads(batch, estimate::overheads(&Vec::from_iter(batch.points())))
    }

    /// A first trial of every point, whether or not it is still to run.
    pub(super) fn first_jobs(&self) -> Vec<Job<'a>> {
        self.pass(0, self.window())
    }

    pub(super) fn with_overheads(batch: &'a Batch<'a>, overheads: Vec<Duration>) -> Self {
        let measured =
            || batch.points().filter(|point| point.how.target.source == Source::Measured);
        let due: f64 = measured().map(|point| f64::from(point.due_from(0))).sum();
        let all: f64 = measured().map(|point| f64::from(point.how.repetition.planned)).sum();
        let budget =
            batch.budget.map(|whole| if due < all { whole.mul_f64(due / all) } else { whole });
        let start_of =
            |next: &mut usize, group: &Vec<_>| Some(mem::replace(next, *next + group.len()));
        Self {
            batch,
            budget,
            repeat: 0,
            allowed: Duration::ZERO,
            spent: Duration::ZERO,
            overheads,
            starts: batch.groups.iter().scan(0, start_of).collect(),
            rounds: batch.groups.iter().map(|group| Rounds::new(group)).collect(),
            dropped: 0,
            retake_time: Duration::ZERO,
            extra_time: None,
        }
    }

    /// The trials of the next planned pass, in order, if there is one.
    pub(super) fn next_pass(&mut self) -> Option<Vec<Job<'a>>> {
        let allowed = self.window();
        let mut jobs = self.pass(self.repeat, allowed);
        if jobs.is_empty() {
            return None;
        }
        jobs.retain(|job| {
            job.point.owns(job.repeat) && job.point.done.binary_search(&job.repeat).is_err()
        });
        let measured = jobs.iter().filter(|job| job.is_measured());
        let cost: Duration = measured.map(|job| self.cost(job)).sum();
        let over = |budget: Duration| self.spent + cost > budget.mul_f64(OVERRUN);
        let squeezed = self.batch.elastic && self.repeat >= FEWEST_REPEATS;
        let planned = jobs.len();
        if squeezed && self.budget.is_some_and(over) {
            jobs.retain(|job| {
                let how = &job.point.how;
                matches!(how.window, Window::Fixed(_)) || how.repetition.precision.is_some()
            });
        }
        if jobs.iter().any(Job::is_measured) {
            self.allowed = allowed;
        }
        self.dropped += planned - jobs.len();
        self.repeat += 1;
        Some(jobs)
    }

    /// Once the planned passes are over: the retakes that are due, and one more repeat of each
    /// other group that is not yet precise. Where time is short, the worst rounds go first.
    pub(super) fn next_follow_ups(&mut self) -> Option<Vec<Job<'a>>> {
        let mut due = Vec::new();
        for (group, rounds) in self.rounds.iter().enumerate() {
            let retakes = rounds.retakes();
            let extra = retakes.is_empty().then(|| rounds.extra()).flatten();
            due.extend(retakes.into_iter().chain(extra).map(|follow_up| (group, follow_up)));
        }
        due.sort_by_key(|(_, follow_up)| Reverse(follow_up.disturbance));
        let (mut jobs, mut extra_time) = (Vec::new(), self.extra_time);
        for (group, FollowUp { repeat, retake, members, .. }) in due {
            let mut round = self.round(group, (repeat, retake), self.allowed);
            round.retain(|job| members.contains(&job.member));
            let cost: Duration = round.iter().map(|job| self.cost(job)).sum();
            let rationed = self.rations_retakes(group);
            if extra_time.is_some_and(|left| left < cost) || rationed && self.retake_time < cost {
                continue;
            }
            extra_time = extra_time.map(|left| left - cost);
            self.retake_time -= if rationed { cost } else { Duration::ZERO };
            jobs.extend(round);
        }
        (!jobs.is_empty()).then_some(jobs)
    }

    fn rations_retakes(&self, group: usize) -> bool {
        self.batch.keeps_time && !self.batch.groups[group][0].how.repetition.insists
    }

    /// Notes that `job` gave `record`.
    pub(super) fn observe(&mut self, job: &Job<'_>, record: &Record) {
        self.rounds[job.group].add(job.member, Outcome::of(record));
    }

    /// Notes that `job` took `wall` in all.
    pub(super) fn finished(&mut self, job: &Job<'_>, wall: Duration) {
        if !job.is_planned() {
            self.extra_time = self.extra_time.map(|left| left.saturating_sub(wall));
        } else if job.is_measured() {
            self.spent += wall;
            self.retake_time += wall.mul_f64(RETAKE_SHARE);
        }
        self.overheads[job.index] = wall.saturating_sub(job.running_time());
    }

    /// The expected wall time of `job`.
    pub(super) fn cost(&self, job: &Job<'_>) -> Duration {
        job.running_time() + self.overheads[job.index]
    }

    /// The expected wall time of the planned passes that have not been handed out.
    pub(super) fn time_left(&self) -> Duration {
        self.cost_of_rest(self.window(), |_| true)
    }

    /// About the most wall time that `--precision` can add, retakes aside.
    pub(super) fn time_for_precision(&self) -> Duration {
        let added = |job: &Job<'_>| {
            let repetition = job.point.how.repetition;
            self.cost(job) * (repetition.most - repetition.planned)
        };
        self.first_jobs().iter().map(added).sum()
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
        self.pass(self.repeat, allowed).iter().filter(counts).map(rest).sum()
    }

    fn pass(&self, repeat: u32, allowed: Duration) -> Vec<Job<'a>> {
        let groups = 0..self.batch.groups.len();
        let jobs = groups.flat_map(|group| self.round(group, (repeat, 0), allowed));
        jobs.filter(Job::is_planned).collect()
    }

    fn round(&self, group: usize, (repeat, retake): (u32, u32), allowed: Duration) -> Vec<Job<'a>> {
        let points = &self.batch.groups[group];

        let job = |(member, point): (usize, &'a Point<'a>)| {
            let (warmup, window) = point.how.spans(allowed);
            let index = self.starts[group] + member;
            Job { point, group, member, index, repeat, retake, warmup, window }
        };
        let mut jobs = Vec::from_iter(points.iter().enumerate().map(job));
        jobs.rotate_left(repeat as usize % points.len());
        jobs
    }
}
