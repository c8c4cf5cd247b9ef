//! Keeps an outlier from hiding a change.
//!
//! One stalled repeat inflates the variance until Student's test cannot see a tenfold slowdown. So the
//! repeats of each side are split into clusters wherever a wide gap lies between neighbours. A second
//! test then holds the best cluster of the side that seems slower against the worst of the other.
//! That choice can only understate the change.
//!
//! An outlier can also lie on the wrong side, as when an old repeat stalled. A few are passed over,
//! but on one side at a time, since equal builds that both stall now and then must raise no alarm.

use std::f64::consts::LN_2;

use super::sample::{Repeat, Sample, moving};

/// The narrowest gap between clusters: a factor of two.
pub(super) const LEAST_GAP: f64 = LN_2;
/// A gap is also this many times the usual distance of a repeat from its side's median.
const GAP_IN_DEVIATIONS: f64 = 5.0;
/// About one in this many repeats may be passed over.
const REPEATS_PER_OUTLIER: usize = 5;

/// The clusters of the old and the new side, each from the slowest to the fastest.
pub(super) struct Clusters<'r>([Vec<&'r [Repeat]>; 2]);

impl<'r> Clusters<'r> {
    /// Each side must be sorted.
    pub(super) fn of(sides: [&'r [Repeat]; 2]) -> Self {
        let mut deviations = Vec::new();
        for side in sides.map(moving).into_iter().filter(|side| side.len() > 1) {
            let [low, high] = [(side.len() - 1) / 2, side.len() / 2];
            let median = side[low].speed.midpoint(side[high].speed);
            // The middle one of an odd number says nothing about the scatter.
            let others = side.iter().enumerate().filter(|&(at, _)| low != high || at != low);
            deviations.extend(others.map(|(_, repeat)| (repeat.speed - median).abs()));
        }
        deviations.sort_by(f64::total_cmp);
        let usual = deviations.get(deviations.len().saturating_sub(1) / 2).unwrap_or(&0.0);
        let gap = LEAST_GAP.max(GAP_IN_DEVIATIONS * usual);
        let together = |a: &Repeat, b: &Repeat| a.stalled == b.stalled && b.speed - a.speed <= gap;
        Self(sides.map(|side| side.chunk_by(together).collect()))
    }

    /// Whether some side has more than one.
    pub(super) fn are_several(&self) -> bool {
        self.0.iter().any(|side| side.len() > 1)
    }

    /// The largest of each side, whose scatter is the point's ordinary noise.
    pub(super) fn largest(&self) -> Sample<'r> {
        let largest = |side: &Vec<_>| side.iter().copied().max_by_key(|it: &&[Repeat]| it.len());
        Sample(self.0.each_ref().map(|side| largest(side).unwrap_or_default()))
    }

    /// The samples of which any may show that the new side is slower.
    pub(super) fn if_slower(&self) -> Vec<Sample<'r>> {
        let [old, new] = &self.0;
        let (Some(&worst_old), Some(&best_new)) = (old.first(), new.last()) else {
            return Vec::new();
        };
        let [olds, news]: [usize; 2] =
            self.0.each_ref().map(|side| side.iter().map(|it| it.len()).sum());
        let stalls = Some(worst_old).filter(|it| it[0].stalled).map_or(0, <[_]>::len);
        // A stall is a common accident. A fast repeat is not: it may be the only one that had none.
        let slow_outliers = usize::max(olds / REPEATS_PER_OUTLIER, usize::from(olds > 2));
        let slow_outliers = slow_outliers.max(stalls.min(olds / 2));
        let fast_outliers = (1 + news) / REPEATS_PER_OUTLIER;
        let samples = [
            Some([worst_old, best_new]),
            past(slow_outliers, old.iter()).map(|old| [old, best_new]),
            past(fast_outliers, new.iter().rev()).map(|new| [worst_old, new]),
        ];
        samples.into_iter().flatten().map(Sample).collect()
    }

    /// The sample that may show that it is faster. No slow repeat of its own is passed over.
    pub(super) fn if_faster(&self) -> Option<Sample<'r>> {
        Some(Sample([self.0[0].last()?, self.0[1].first()?]))
    }
}

/// The first of `clusters` that is left after passing over at most `outliers` repeats.
fn past<'c, 'r: 'c>(
    outliers: usize,
    clusters: impl Iterator<Item = &'c &'r [Repeat]>,
) -> Option<&'r [Repeat]> {
    let mut seen = 0;
    clusters.copied().find(|cluster| {
        seen += cluster.len();
        seen > outliers
    })
}
