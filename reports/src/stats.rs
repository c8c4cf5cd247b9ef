//! Medians and their confidence intervals.
//!
//! The interval is the sign-test interval: the `k`th smallest to the `k`th largest repeat. Each
//! independent repeat falls below the true median with probability one half, whatever the
//! distribution, so the coverage is an exact binomial sum and needs no resampling.
//!
//! That holds for a number of repeats that was fixed beforehand. A run that stops once its interval
//! is tight would stop on lucky streaks, so it gets a [wider interval](Estimate::sequential).

use serde::Serialize;

/// The coverage that an interval reaches once there are enough repeats (six).
const TARGET_COVERAGE: f64 = 0.95;

/// The fewest repeats that give a sequential interval.
pub const FIRST_LOOK: usize = 8;

/// No difference is reported unless both sides have this many repeats.
pub(crate) const REPEATS_TO_RANK: usize = 3;

/// No difference is reported below this ratio of medians. The repeats of a simulation are so close
/// together that even a trivial difference would separate their intervals.
pub(crate) const MIN_LEAD: f64 = 1.02;

/// Whether two simulated figures, one `ratio` times the other, differ by no more than the simulator's
/// `known_error`. Measured figures have none.
pub(crate) fn is_inside(known_error: Option<f64>, ratio: f64) -> bool {
    known_error.is_some_and(|error| ratio.max(ratio.recip()) <= 1.0 + error)
}

/// The median of some repeats, and how far it can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The middle value, or the mean of the middle two.
    pub median: f64,
    /// The confidence interval of the median. One repeat gives none.
    pub interval: Option<Interval>,
    /// How many values it rests on.
    pub repeats: usize,
}

/// A distribution-free confidence interval of a median.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
    /// The chance that it holds the true median: 0.75 with three repeats, 0.9375 with five, and at
    /// least 0.95 from six on.
    pub coverage: f64,
}

impl Estimate {
    /// Summarises the finite ones among `values`, if there are any.
    ///
    /// ```
    /// let estimate = lockbench_reports::Estimate::of([12.0, 10.0, 17.0]).unwrap();
    /// let interval = estimate.interval.unwrap();
    /// assert_eq!((estimate.median, interval.low, interval.high), (12.0, 10.0, 17.0));
    /// ```
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::trimmed(values, trimming)
    }

    /// As [`of`](Self::of), for repeats whose number depended on their values.
    #[doc(hidden)]
    pub fn sequential(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        // No run stops for its values before the first look, so the usual interval holds until then.
        Self::trimmed(values, |repeats| sequential_trimming(repeats).or(trimming(repeats)))
    }

    fn trimmed(
        values: impl IntoIterator<Item = f64>,
        trimming: fn(usize) -> Option<(usize, f64)>,
    ) -> Option<Self> {
        let mut sorted: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let repeats = sorted.len();
        let median = sorted.get(repeats / 2)?.midpoint(sorted[(repeats - 1) / 2]);
        let interval = trimming(repeats).map(|(trimmed, coverage)| Interval {
            low: sorted[trimmed],
            high: sorted[repeats - 1 - trimmed],
            coverage,
        });
        Some(Self { median, interval, repeats })
    }

    /// The ends of the interval, or the median twice.
    pub(crate) fn ends(&self) -> (f64, f64) {
        self.interval.map_or((self.median, self.median), |interval| (interval.low, interval.high))
    }

    /// Whether both sides have enough repeats and this interval lies wholly above the other, with a
    /// lead of at least [`MIN_LEAD`].
    pub(crate) fn clearly_above(&self, other: &Self) -> bool {
        self.repeats.min(other.repeats) >= REPEATS_TO_RANK
            && self.ends().0 > other.ends().1
            && self.median >= other.median * MIN_LEAD
    }
}

/// How many values to leave out at each end, and the coverage of the rest.
pub(crate) fn trimming(repeats: usize) -> Option<(usize, f64)> {
    if repeats < 2 {
        return None;
    }
    // The binomial terms are kept as logarithms, since 2^-n underflows past 1,074 repeats.
    let mut log_term = -(repeats as f64);
    let mut tail = log_term.exp2();
    let mut trimmed = 0;
    loop {
        log_term += ((repeats - trimmed) as f64 / (trimmed + 1) as f64).log2();
        let wider_tail = tail + log_term.exp2();
        if 1.0 - 2.0 * wider_tail < TARGET_COVERAGE {
            return Some((trimmed, 1.0 - 2.0 * tail));
        }
        (trimmed, tail) = (trimmed + 1, wider_tail);
    }
}

/// As [`trimming`], but the chance that the interval misses the median after *any* number of repeats
/// is at most 5%, so a run may stop whenever it likes. `None` before [`FIRST_LOOK`].
///
/// This is Robbins's confidence sequence. If `k` of `n` repeats lie below the true median, then
/// `1 / ((n + 1) * binomial(k; n, 1/2))` is a martingale that starts at 1, and by Ville's inequality
/// it ever reaches 20 with a chance of at most one in 20. Every `k` for which it would is ruled out.
fn sequential_trimming(repeats: usize) -> Option<(usize, f64)> {
    let log_bound = ((1.0 - TARGET_COVERAGE) / (repeats + 1) as f64).log2();
    let (mut log_term, mut ruled_out) = (-(repeats as f64), 0);
    while log_term <= log_bound {
        log_term += ((repeats - ruled_out) as f64 / (ruled_out + 1) as f64).log2();
        ruled_out += 1;
    }
    Some((ruled_out.checked_sub(1)?, TARGET_COVERAGE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exact_chance_that_a_sequential_interval_ever_misses_is_under_its_bound() {
        assert_eq!(sequential_trimming(FIRST_LOOK - 1), None);
        assert_eq!(sequential_trimming(FIRST_LOOK), Some((0, 0.95)));
        // The chance of each number of repeats below the median, with no miss so far.
        let mut chances = vec![1.0f64];
        for repeats in 1..=2000 {
            let at = |below: usize| chances.get(below).copied().unwrap_or(0.0);
            let first = sequential_trimming(repeats).map_or(0, |(trimmed, _)| trimmed + 1);
            let chance = |below: usize| {
                let kept = (first..=repeats - first).contains(&below);
                if kept { at(below).midpoint(at(below.wrapping_sub(1))) } else { 0.0 }
            };
            chances = (0..=repeats).map(chance).collect();
        }
        let covered: f64 = chances.iter().sum();
        assert!((0.95..0.98).contains(&covered), "{covered}");
    }

    fn of(values: &[f64]) -> Estimate {
        Estimate::of(values.iter().copied()).unwrap()
    }

    #[test]
    fn ranks_and_coverage_are_those_of_the_sign_test() {
        let known = [
            (2, 1, 0.5),
            (3, 1, 0.75),
            (5, 1, 0.9375),
            (6, 1, 0.96875),
            (9, 2, 1.0 - 20.0 / 512.0),
            (10, 2, 1.0 - 22.0 / 1024.0),
            (20, 6, 0.958_611),
            (100, 40, 0.964_800),
        ];
        for (repeats, rank, coverage) in known {
            let interval = Estimate::of((1..=repeats).rev().map(f64::from)).unwrap().interval;
            let interval = interval.unwrap();
            assert_eq!((interval.low, interval.high), (rank.into(), (repeats + 1 - rank).into()));
            assert!((interval.coverage - coverage).abs() < 1e-6, "{repeats}: {interval:?}");
        }
        assert_eq!(trimming(10_000).unwrap().0 + 1, 4_902);
    }

    #[test]
    fn the_stated_coverage_is_the_share_of_all_outcomes_that_hold_the_median() {
        for repeats in 2..=12 {
            let holds = |signs: &u32| {
                let values = (0..repeats).map(|at| if signs >> at & 1 == 1 { 9.0 } else { -1.0 });
                let (low, high) = Estimate::of(values).unwrap().ends();
                low < 0.0 && 0.0 < high
            };
            let share = (0..1 << repeats).filter(holds).count() as f64 / f64::from(1 << repeats);
            assert!((share - trimming(repeats).unwrap().1).abs() < 1e-12, "{repeats}");
        }
    }

    #[test]
    fn few_or_unusable_values_are_safe() {
        assert_eq!(Estimate::of([]), None);
        assert_eq!(Estimate::of([f64::NAN, f64::INFINITY]), None);
        assert_eq!(of(&[4.0, f64::NAN]), Estimate { median: 4.0, interval: None, repeats: 1 });
        assert_eq!(of(&[1.0, 9.0, 2.0, 4.0]).median, 3.0);
        assert_eq!(of(&[f64::MAX, f64::MAX]).median, f64::MAX);
    }

    #[test]
    fn a_difference_needs_separate_intervals_and_three_repeats() {
        let slow = of(&[1.0, 2.0, 3.0]);
        assert!(of(&[3.1, 4.0, 5.0]).clearly_above(&slow));
        assert!(!of(&[3.0, 40.0, 50.0]).clearly_above(&slow));
        assert!(!of(&[40.0, 50.0]).clearly_above(&slow));
        assert!(!slow.clearly_above(&of(&[0.1])));
        assert!(!of(&[101.0; 3]).clearly_above(&of(&[100.0; 3])));
    }
}
