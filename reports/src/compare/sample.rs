//! The figures of a point's repeats, on a scale of logarithms where more is better.

use lockbench_harness::record::{Check, Record};
use serde::Serialize;

use super::student::VarianceEstimate;

/// What is compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Measure {
    /// Operations or commits a second.
    #[default]
    Throughput,
    /// Median latency.
    P50,
    /// The 99th percentile of latency.
    P99,
}

impl Measure {
    /// Every measure.
    pub const ALL: [Self; 3] = [Self::Throughput, Self::P50, Self::P99];

    /// Its name, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Throughput => "throughput",
            Self::P50 => "p50",
            Self::P99 => "p99",
        }
    }

    /// The figure of a trial. One that stalled has none, and gets a bound: half an operation, or a
    /// latency as long as its window.
    fn of(self, record: &Record) -> Option<f64> {
        let value = match self {
            Self::Throughput if stalled(record) => 0.5 / record.seconds,
            Self::Throughput => record.throughput,
            _ if stalled(record) => record.seconds * 1e9,
            Self::P50 => record.latency_ns?.p50.max(1) as f64,
            Self::P99 => record.latency_ns?.p99.max(1) as f64,
        };
        (value.is_finite() && value > 0.0).then_some(value)
    }

    /// The speed of a trial.
    pub(super) fn speed(self, record: &Record) -> Option<f64> {
        self.of(record).map(|value| self.direction() * value.ln())
    }

    /// The figure of a speed, or the ratio of two figures from the difference of their speeds.
    pub(super) fn figure(self, speed: f64) -> Option<f64> {
        Some((self.direction() * speed).exp()).filter(|value| value.is_finite())
    }

    fn direction(self) -> f64 {
        if self == Self::Throughput { 1.0 } else { -1.0 }
    }
}

fn stalled(record: &Record) -> bool {
    record.throughput <= 0.0
}

/// One trial that passed its check.
#[derive(Clone, Copy, Debug)]
pub(super) struct Repeat {
    /// The logarithm of its throughput, or of the inverse of its latency.
    pub(super) speed: f64,
    /// Whether it completed nothing, so that its speed is only a bound.
    pub(super) stalled: bool,
}

/// The repeats of the old and the new side, each from the slowest to the fastest.
pub(super) fn repeats(sides: &[Vec<&Record>; 2], measure: Measure) -> [Vec<Repeat>; 2] {
    let repeat = |record: &&Record| {
        let speed = measure.speed(record).filter(|_| record.check == Check::Passed)?;
        Some(Repeat { speed, stalled: stalled(record) })
    };
    let mut sides = sides.each_ref().map(|side| Vec::from_iter(side.iter().filter_map(repeat)));
    // However short its window, a trial that stalled did no better than one that did not.
    let moving = sides.iter().flatten().filter(|repeat| !repeat.stalled);
    let slowest = moving.map(|repeat| repeat.speed).fold(f64::INFINITY, f64::min);
    for side in &mut sides {
        side.iter_mut().filter(|it| it.stalled).for_each(|it| it.speed = it.speed.min(slowest));
        side.sort_by(|a, b| b.stalled.cmp(&a.stalled).then(a.speed.total_cmp(&b.speed)));
    }
    sides
}

/// The mean speed of some repeats.
pub(super) fn mean(repeats: &[Repeat]) -> f64 {
    repeats.iter().map(|repeat| repeat.speed).sum::<f64>() / repeats.len() as f64
}

/// The repeats of a sorted side that completed something.
pub(super) fn moving(side: &[Repeat]) -> &[Repeat] {
    &side[side.partition_point(|repeat| repeat.stalled)..]
}

/// The repeats of both sides that a test rests on.
#[derive(Clone, Copy)]
pub(super) struct Sample<'r>(pub(super) [&'r [Repeat]; 2]);

impl Sample<'_> {
    /// How much faster the new side is.
    pub(super) fn gain(self) -> f64 {
        mean(self.0[1]) - mean(self.0[0])
    }

    /// The variance of the gain, as a multiple of one trial's.
    pub(super) fn weight(self) -> f64 {
        self.0.iter().map(|side| 1.0 / side.len() as f64).sum()
    }

    /// The variance of one trial, weighted as Welch's test weighs the two sides. A side of one repeat
    /// is taken to scatter as the other does.
    pub(super) fn variance_estimate(self) -> Option<VarianceEstimate> {
        let of_side = |side: &[Repeat]| {
            let centre = mean(side);
            let squares: f64 = side.iter().map(|repeat| (repeat.speed - centre).powi(2)).sum();
            squares / (side.len() - 1) as f64
        };
        let (variance, freedom) = match self.0 {
            [[], _] | [_, []] | [[_], [_]] => return None,
            [[_], other] | [other, [_]] => (of_side(other), other.len() - 1),
            [old, new] => {
                let of_gain = of_side(old) / old.len() as f64 + of_side(new) / new.len() as f64;
                (of_gain / self.weight(), 2 * (old.len().min(new.len()) - 1))
            }
        };
        // Rounding leaves a trace of variance in repeats that are all equal.
        Some(VarianceEstimate { variance: if variance < 1e-20 { 0.0 } else { variance }, freedom })
    }
}
