//! Detects trials whose window does not show a steady state.
//!
//! The rule reads only the record, so records from before [`Flag::Unsteady`] are judged like new
//! ones.

use super::{Check, Flag, Record, Source};

/// One half of a simulated window may complete this many times as much as the other.
const SIMULATED_IMBALANCE: f64 = 1.1;
/// A real machine's speed wanders, which is no fault of the subject.
const MEASURED_IMBALANCE: f64 = 1.25;

impl Record {
    /// Flags the trial if the halves of its window disagree, or an operation outlived the window.
    pub(crate) fn flag_unsteadiness(&mut self) {
        let timed = !self.has(Flag::Perturbed) && !self.has(Flag::Verified);
        if timed && self.check == Check::Passed && (self.halves_disagree() || self.was_outlived()) {
            self.flag(Flag::Unsteady);
        }
    }

    fn halves_disagree(&self) -> bool {
        let Some(timeline) = &self.timeline else { return false };
        let (slices, half) = (&timeline.completed, timeline.completed.len() / 2);
        let sum = |slices: &[u64]| slices.iter().map(|&count| count as f64).sum::<f64>();
        let (first, second) = (sum(&slices[..half]), sum(&slices[slices.len() - half..]));
        let allowed = match self.source {
            Source::Measured => MEASURED_IMBALANCE,
            Source::Simulated => SIMULATED_IMBALANCE,
        };
        // However even the pace, one operation may fall on either side of the middle. And each client
        // dates a batch of untimed operations by its start, which favours the first half.
        let samples = self.histogram.as_ref().map_or(0, |histogram| histogram.samples);
        let batch = self.completed.checked_div(samples).unwrap_or(0).saturating_sub(1);
        let misdated = if first > second { batch as f64 * self.threads as f64 } else { 0.0 };
        first.max(second) > first.min(second) * allowed + 1.0 + misdated
    }

    /// Whether an operation, finished or not, lasted longer than the whole window.
    fn was_outlived(&self) -> bool {
        let slowest = self.latency_ns.map(|latency| latency.max);
        let oldest = self.unfinished.map(|unfinished| unfinished.oldest_ns);
        slowest.max(oldest).is_some_and(|ns| self.seconds > 0.0 && ns as f64 > self.seconds * 1e9)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Histogram, Latency, Timeline, Unfinished};
    use super::*;

    fn is_unsteady(mut record: Record) -> bool {
        record.seconds = 1e-6;
        record.flag_unsteadiness();
        record.has(Flag::Unsteady)
    }

    fn with_slices(source: Source, slices: &[u64]) -> Record {
        let timeline = Timeline { completed: slices.to_vec(), ..Timeline::default() };
        Record { source, timeline: Some(timeline), ..Record::default() }
    }

    #[test]
    fn the_halves_may_differ_only_a_little_in_either_direction() {
        for (slices, simulated, measured) in [
            (&[500, 500, 540, 540][..], false, false),
            (&[600, 600, 500, 500], true, false),
            (&[500, 500, 700, 700], true, true),
            (&[900, 0, 77, 0, 900], false, false),
            (&[2, 1], false, false),
            (&[0, 9], true, true),
            (&[], false, false),
        ] {
            let judge = |source| is_unsteady(with_slices(source, slices));
            let found = (judge(Source::Simulated), judge(Source::Measured));
            assert_eq!(found, (simulated, measured), "{slices:?}");
        }
    }

    #[test]
    fn a_batch_for_each_client_may_be_dated_early() {
        let judge = |slices: &[u64]| {
            let histogram = Some(Histogram { samples: 100, ..Histogram::default() });
            let record = with_slices(Source::Simulated, slices);
            is_unsteady(Record { threads: 10, completed: 2100, histogram, ..record })
        };
        assert_eq!(
            [&[1200, 950], &[1300, 950], &[950, 1200]].map(|it| judge(it)),
            [false, true, true]
        );
    }

    #[test]
    fn an_operation_may_not_last_longer_than_the_window() {
        for (ns, expected) in [(999, false), (1001, true)] {
            let unfinished = Some(Unfinished { count: 1, oldest_ns: ns });
            let latency_ns = Some(Latency { max: ns, ..Latency::default() });
            assert_eq!(is_unsteady(Record { unfinished, ..Record::default() }), expected);
            assert_eq!(is_unsteady(Record { latency_ns, ..Record::default() }), expected);
        }
    }

    #[test]
    fn a_trial_whose_times_mean_nothing_is_not_judged() {
        for flag in [Flag::Perturbed, Flag::Verified] {
            let record = with_slices(Source::Simulated, &[0, 9]);
            assert!(!is_unsteady(Record { flags: vec![flag], ..record }));
        }
    }
}
