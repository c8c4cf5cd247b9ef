//! Medians and their confidence intervals.
//!
//! The interval is the sign-test interval: the `k`th smallest to the `k`th largest repeat. Each
//! independent repeat falls below the true median with probability one half, whatever the
//! distribution, so the coverage is an exact binomial sum and needs no resampling.

use serde::Serialize;

/// The coverage that an interval reaches once there are enough repeats (six).
const TARGET_COVERAGE: f64 = 0.95;

/// No difference is reported unless both sides have this many repeats.
pub(crate) const REPEATS_TO_RANK: usize = 3;

/// No difference is reported below this ratio of medians. The repeats of a simulation are so close
/// together that even a trivial difference would separate their intervals.
pub(crate) const MIN_LEAD: f64 = 1.02;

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

#[cfg(test)]
mod tests {
    use super::*;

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
