//! How long a whole run will take, for a dry run to say.
//!
//! Only a simulated trial of a given virtual length is in real doubt. A few such points are probed.
//! If some are left, the answer is a range.

use std::cmp::Reverse;
use std::time::Duration;

use super::estimate;
use super::plan::Batch;
use super::point::Point;
use super::probe::Prober;
use super::schedule::{Job, Schedule};
use crate::text::wall_time;

/// More points than this could not be probed within the budget.
const MOST_PROBES: usize = 24;
/// A range whose ends are within this factor, or that ends by this time, is shown as one figure.
const CLOSE: u32 = 2;
const NEGLIGIBLE: Duration = Duration::from_secs(1);

/// The time of a trial or of a run.
#[derive(Clone, Copy)]
struct Range {
    least: Duration,
    likely: Duration,
    most: Duration,
}

impl Range {
    fn exactly(time: Duration) -> Self {
        Self { least: time, likely: time, most: time }
    }

    fn of_trial(point: &Point<'_>) -> Self {
        let likely = estimate::alone(point);
        if !is_in_doubt(point) {
            return Self::exactly(likely);
        }
        Self { least: estimate::set_up(point), likely, most: estimate::at_most(point) }
    }

    /// `trials` has a range for each point of each batch.
    fn of_run(batches: &[Batch<'_>], trials: &[Vec<Self>]) -> Self {
        let total = |end: fn(&Self) -> Duration| {
            let of_batch = |(batch, trials): (&Batch<'_>, &Vec<Self>)| {
                let (points, alone) = (Vec::from_iter(batch.points()), trials.iter().map(end));
                let overheads = estimate::share_cpus(&points, alone.collect());
                Schedule::with_overheads(batch, overheads).time_left()
            };
            batches.iter().zip(trials).map(of_batch).sum()
        };
        Self {
            least: total(|it| it.least),
            likely: total(|it| it.likely),
            most: total(|it| it.most),
        }
    }

    fn is_narrow(self) -> bool {
        self.most <= NEGLIGIBLE.max(self.least * CLOSE)
    }
}

fn is_in_doubt(point: &Point<'_>) -> bool {
    estimate::is_simulated(point) && point.how.effort.is_none()
}

/// The time that `batches` take, in words, and a sentence on how far off that may be, if it may.
pub(super) fn time(batches: &[Batch<'_>], prober: &mut Prober<'_>) -> (String, Option<String>) {
    let of_points = |batch: &Batch<'_>| batch.points().map(Range::of_trial).collect();
    let mut trials: Vec<Vec<_>> = batches.iter().map(of_points).collect();
    let mut run = Range::of_run(batches, &trials);
    if !run.is_narrow() {
        for (batch, job) in to_probe(batches) {
            let trial = &mut trials[batch][job.index];
            *trial = prober.time(job).map_or(*trial, Range::exactly);
        }
        run = Range::of_run(batches, &trials);
    }
    let doubt = format!(
        "That time is a guess. It is unknown, from {} to {}, since simulated trials of a given \
         duration take longer the less their threads wait. --effort bounds them instead.",
        wall_time(run.least),
        wall_time(run.most)
    );
    (wall_time(run.likely), (!run.is_narrow()).then_some(doubt))
}

/// A sentence on how long `batches` take if every trial runs on for as long as it may, unless that
/// is about their likely time. Nothing but running them shows which trials will.
pub(super) fn running_on(batches: &[Batch<'_>]) -> Option<String> {
    let of_trial = |point: &Point<'_>| {
        let likely = estimate::alone(point);
        let may_run_on = point.how.effort.is_some_and(|effort| effort.most > effort.first);
        let most = if may_run_on { estimate::at_most(point) } else { likely };
        Range { least: likely, likely, most }
    };
    let trials = Vec::from_iter(batches.iter().map(|it| it.points().map(of_trial).collect()));
    let run = Range::of_run(batches, &trials);
    (!run.is_narrow()).then(|| {
        format!(
            "Simulated trials run on until they settle. If none settles early, the run takes about \
             {}; one number for --effort prevents that.",
            wall_time(run.most)
        )
    })
}

/// A trial of each point that is in doubt, longest first, with the index of its batch.
fn to_probe<'a>(batches: &'a [Batch<'a>]) -> Vec<(usize, Job<'a>)> {
    let mut jobs = Vec::new();
    for (index, batch) in batches.iter().enumerate() {
        let first = Schedule::new(batch).first_jobs().into_iter();
        let due = first.filter(|job| is_in_doubt(job.point) && job.point.due_from(0) > 0);
        jobs.extend(due.map(|job| (index, job)));
    }
    jobs.sort_by_key(|(_, job)| Reverse(estimate::at_most(job.point)));
    if jobs.len() > MOST_PROBES { Vec::new() } else { jobs }
}
