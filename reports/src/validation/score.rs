//! The totals of a validation, and the known error that follows from them.

use std::ops::RangeInclusive;

use serde::Serialize;

use super::pairs::Twins;
use super::point::{Metric, Part, ValidatedPoint};
use super::reversals::Rankings;
use crate::results::ResultSet;

/// Simulated over measured, for a figure that is within 30% of the measured one.
pub(super) const WITHIN_30_PERCENT: RangeInclusive<f64> = 0.7..=1.3;
pub(super) const WITHIN_2X: RangeInclusive<f64> = 0.5..=2.0;

/// How well one profile predicts the host that it stands for.
#[derive(Clone, Debug, Serialize)]
pub struct Validation {
    /// The simulated machine.
    pub profile: String,
    /// The host's processor.
    pub host: String,
    /// The median error of throughput on one thread or that on several, whichever is larger. `None`
    /// if half those points lack a figure.
    pub known_error: Option<f64>,
    /// The most threads of any point.
    pub most_threads: usize,
    /// Protocols on workloads, on one thread, within 30%.
    pub(super) engine_p50: Tally,
    pub(super) engine_throughput: Tally,
    /// Kernel variants within 2x.
    pub(super) kernels_at_two_threads: Tally,
    /// All points within 2x.
    pub(super) one_thread: Tally,
    pub(super) several_threads: Tally,
    pub(super) p50_rankings: Rankings,
    pub(super) throughput_rankings: Rankings,
    pub(super) points: Vec<ValidatedPoint>,
}

/// How near some points come.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Tally {
    pub(super) points: usize,
    /// Those within the tolerance.
    pub(super) within: usize,
    /// Those whose comparison is unfair, whether they are within it or not.
    pub(super) unfair: usize,
    /// `None` if half the points lack a figure, or there are none.
    pub(super) median_error: Option<f64>,
}

impl Tally {
    pub(super) fn of<'p>(
        points: impl Iterator<Item = &'p ValidatedPoint>,
        metric: Metric,
        tolerance: RangeInclusive<f64>,
    ) -> Self {
        let points = Vec::from_iter(points);
        let mut errors = Vec::from_iter(points.iter().map(|point| point.error(metric)));
        errors.sort_by(f64::total_cmp);
        let median =
            errors.get(errors.len() / 2).map(|it| it.midpoint(errors[(errors.len() - 1) / 2]));
        let figures = points.iter().filter_map(|point| point.figures(metric));
        Self {
            points: points.len(),
            within: figures.filter(|it| tolerance.contains(&it.ratio)).count(),
            unfair: points.iter().filter(|point| !point.unfair.is_empty()).count(),
            median_error: median.filter(|median| median.is_finite()),
        }
    }
}

impl Validation {
    /// One for each host and profile of it that have points in common.
    pub(crate) fn all(results: &ResultSet) -> Vec<Self> {
        let all = Twins::all(results).into_iter().map(|it| Self::new(&it, it.points(results)));
        all.filter(|validation| !validation.points.is_empty()).collect()
    }

    fn new(twins: &Twins, points: Vec<ValidatedPoint>) -> Self {
        let within_2x = |test: fn(&&ValidatedPoint) -> bool| {
            Tally::of(points.iter().filter(test), Metric::Throughput, WITHIN_2X)
        };
        let engine = |metric| {
            Tally::of(points.iter().filter(|it| it.is_lone_engine()), metric, WITHIN_30_PERCENT)
        };
        let (one_thread, several_threads) =
            (within_2x(|it| it.threads == 1), within_2x(|it| it.threads > 1));
        // Most points have one thread, so one median over all would hide the cost of contention.
        let halves = [one_thread, several_threads].into_iter().filter(|tally| tally.points > 0);
        let errors: Option<Vec<_>> = halves.map(|tally| tally.median_error).collect();
        let known_error = errors.and_then(|errors| errors.into_iter().reduce(f64::max));
        Self {
            profile: twins.profile.to_owned(),
            host: twins.host_model.to_owned(),
            known_error: known_error.map(|error| (error * 100.0).round() / 100.0),
            most_threads: points.iter().map(|point| point.threads).max().unwrap_or(0),
            engine_p50: engine(Metric::P50),
            engine_throughput: engine(Metric::Throughput),
            kernels_at_two_threads: within_2x(|it| it.part == Part::Kernels && it.threads == 2),
            one_thread,
            several_threads,
            p50_rankings: Rankings::of(&points, Metric::P50),
            throughput_rankings: Rankings::of(&points, Metric::Throughput),
            points,
        }
    }
}
