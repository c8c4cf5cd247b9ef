//! Which operations are timed, and the distribution of their times.
//!
//! Timing an operation takes two clock reads, which cost more than many operations do, so short
//! operations are sampled. The *gap*, the number of operations until the next sample, is drawn at
//! random and in advance. So it can neither depend on the sampled operation nor fall in step with a
//! periodic workload. The mean gap adapts to the throughput, and each sample is weighted by it.
//! Fast and slow stretches of a trial therefore count in proportion to their operations, not to
//! their samples.

use lockbench_kernels::platform::{Moment, Nanos};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::record::{Histogram, Latency};

/// The target interval between samples. If operations take over half of it, all are timed.
const SAMPLE_EVERY: Nanos = Nanos::from_micros(10);
/// Bounds how long a sudden slowdown can go unsampled.
const LONGEST_MEAN_GAP: u64 = 256;
const LONGEST_SAMPLE: Nanos = Nanos::from_millis(3_600_000);
const SIGNIFICANT_DIGITS: u8 = 2;
/// The histogram in a record has `2^STORED_BITS` buckets for each doubling of latency.
const STORED_BITS: u32 = 3;

/// Chooses which operations are timed.
pub(super) struct Sampler {
    random: Xoshiro256PlusPlus,
    mean_gap: u32,
    gap: u32,
    last_sample: Moment,
}

impl Sampler {
    pub(super) fn new(seed: u64) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { random, mean_gap: 1, gap: 1, last_sample: Moment(0) }
    }

    pub(super) fn start(&mut self, now: Moment) {
        self.last_sample = now;
    }

    /// How many operations the current sample stands for.
    #[inline]
    pub(super) fn weight(&self) -> u64 {
        self.mean_gap.into()
    }

    /// How many operations to leave untimed after the sample that ended `now`.
    #[inline]
    pub(super) fn skip(&mut self, now: Moment) -> u32 {
        let elapsed = (now - self.last_sample).0.max(1);
        let fitting = SAMPLE_EVERY.0 * u64::from(self.gap) / elapsed;
        self.last_sample = now;
        self.mean_gap = fitting.clamp(1, LONGEST_MEAN_GAP) as u32;
        self.gap = self.random.random_range(1..2 * self.mean_gap);
        self.gap - 1
    }
}

/// A histogram of weighted latency samples. It starts at 2 KiB, and grows by 1 KiB for each
/// doubling of the slowest sample.
pub(crate) struct LatencyHistogram {
    weights: hdrhistogram::Histogram<u64>,
    samples: u64,
    clamped: u64,
    slowest: Nanos,
}

impl Default for LatencyHistogram {
    fn default() -> Self {
        let weights = hdrhistogram::Histogram::new(SIGNIFICANT_DIGITS).expect("a valid precision");
        Self { weights, samples: 0, clamped: 0, slowest: Nanos::ZERO }
    }
}

impl LatencyHistogram {
    #[inline]
    pub(crate) fn record(&mut self, span: Nanos, weight: u64) {
        self.samples += 1;
        self.clamped += u64::from(span > LONGEST_SAMPLE);
        let span = span.min(LONGEST_SAMPLE);
        self.slowest = self.slowest.max(span);
        self.weights.record_n(span.0, weight).expect("the histogram grows to fit");
    }

    /// Raises the maximum to `span`, so that an operation that reports a long wait shows there even
    /// if it was not sampled.
    #[inline]
    pub(super) fn saw_at_least(&mut self, span: Nanos) {
        self.slowest = self.slowest.max(span.min(LONGEST_SAMPLE));
    }

    pub(super) fn clear(&mut self) {
        self.weights.reset();
        (self.samples, self.clamped, self.slowest) = (0, 0, Nanos::ZERO);
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.weights.add(&other.weights).expect("the histogram grows to fit");
        self.samples += other.samples;
        self.clamped += other.clamped;
        self.slowest = self.slowest.max(other.slowest);
    }

    pub(crate) fn percentiles(&self) -> Option<Latency> {
        let max = self.slowest.0;
        let at = |quantile| self.weights.value_at_quantile(quantile).min(max);
        (self.samples > 0).then(|| Latency {
            p50: at(0.5),
            p95: at(0.95),
            p99: at(0.99),
            p999: at(0.999),
            max,
        })
    }

    pub(crate) fn histogram(&self, clock_cost: Nanos) -> Option<Histogram> {
        let mut buckets: Vec<(u64, u64)> = Vec::new();
        for step in self.weights.iter_recorded() {
            let value = step.value_iterated_to();
            let dropped_bits = value.max(1).ilog2().saturating_sub(STORED_BITS);
            let bound = value | ((1 << dropped_bits) - 1);
            match buckets.last_mut() {
                Some((last, weight)) if *last == bound => *weight += step.count_at_value(),
                _ => buckets.push((bound, step.count_at_value())),
            }
        }
        let Self { samples, clamped, .. } = *self;
        (samples > 0).then_some(Histogram { buckets, samples, clamped, clock_ns: clock_cost.0 })
    }
}
