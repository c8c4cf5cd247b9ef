//! The rules that give a point its verdict.

use std::collections::BTreeMap;

use lockbench_harness::record::{Check, Flag, Record};
use serde::Serialize;

use super::outliers::{Clusters, LEAST_GAP};
use super::pairs::PairedPoint;
use super::sample::{Measure, Repeat, Sample, moving};
use super::student::{self, VarianceEstimate};

/// The chance that any interval of a comparison misses its true ratio.
pub(super) const FAMILY_ERROR_RATE: f64 = 0.05;
/// If the old trials completed this much and the new ones nothing, that is no accident of the window.
const WORK_BEFORE_A_STANDSTILL: u64 = 5;

/// How changes are judged. Both shares are losses of speed, from 0 to below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Criteria {
    /// What is compared.
    pub measure: Measure,
    /// A smaller change than this is none, however certain.
    pub threshold: f64,
    /// A point is unchanged only if its interval rules out a change this large.
    pub resolution: f64,
}

impl Default for Criteria {
    fn default() -> Self {
        Self { measure: Measure::default(), threshold: 0.03, resolution: 0.2 }
    }
}

/// What became of a point, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// Its check passed in the old run, and fails in the new.
    Broken,
    /// Its whole interval is on the slow side, or it no longer completes anything.
    Slower,
    /// Its whole interval is on the fast side.
    Faster,
    /// Its repeats are too few or too scattered.
    CannotTell,
    /// Any change is smaller than the resolution.
    Unchanged,
}

impl Verdict {
    /// Whether it should fail a build.
    pub fn is_regression(self) -> bool {
        matches!(self, Self::Broken | Self::Slower)
    }

    /// In words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Broken => "BROKEN",
            Self::Slower => "SLOWER",
            Self::Faster => "faster",
            Self::CannotTell => "cannot tell",
            Self::Unchanged => "unchanged",
        }
    }
}

/// Gives the intervals of one comparison their widths.
pub(super) struct Margins {
    /// For measured and for simulated points, whose noise is unrelated.
    priors: [VarianceEstimate; 2],
    error_rate: f64,
    critical_values: BTreeMap<usize, f64>,
}

impl Margins {
    pub(super) fn new(pairs: &[PairedPoint], samples: &[Option<Sample>]) -> Self {
        let priors = [false, true].map(|simulated| {
            let own = pairs.iter().zip(samples).filter(|(it, _)| it.is_simulated() == simulated);
            VarianceEstimate::prior(own.filter_map(|(_, sample)| (*sample)?.variance_estimate()))
        });
        let error_rate = FAMILY_ERROR_RATE / pairs.len() as f64;
        Self { priors, error_rate, critical_values: BTreeMap::new() }
    }

    pub(super) fn test<'r>(&mut self, pair: &PairedPoint, sample: Sample<'r>) -> Test<'r> {
        let margin = sample.variance_estimate().map(|own| {
            let VarianceEstimate { variance, freedom } =
                own.moderated(self.priors[usize::from(pair.is_simulated())]);
            let critical_value = (self.critical_values.entry(freedom))
                .or_insert_with(|| student::critical_value(self.error_rate, freedom));
            *critical_value * (variance * sample.weight()).sqrt()
        });
        Test { sample, margin }
    }
}

/// Some repeats, and half the width of the interval of their gain.
#[derive(Clone, Copy)]
pub(super) struct Test<'r> {
    pub(super) sample: Sample<'r>,
    pub(super) margin: Option<f64>,
}

impl Test<'_> {
    pub(super) fn verdict(self, criteria: Criteria) -> Verdict {
        let gain = self.sample.gain();
        let [threshold, resolution] =
            [criteria.threshold, criteria.resolution].map(|loss| -(1.0 - loss).ln());
        match self.margin {
            Some(margin) if gain < -margin.max(threshold) => Verdict::Slower,
            Some(margin) if gain > margin.max(threshold) => Verdict::Faster,
            Some(margin) if gain.abs() + margin < resolution.max(threshold) => Verdict::Unchanged,
            _ => Verdict::CannotTell,
        }
    }

    /// The test of a point's clusters that shows a change, if one does.
    pub(super) fn despite_outliers<'r>(
        pair: &PairedPoint,
        clusters: &Clusters<'r>,
        margins: &mut Margins,
        criteria: Criteria,
    ) -> Option<Test<'r>> {
        let slower = clusters.if_slower().into_iter().map(|sample| (sample, Verdict::Slower));
        let faster = clusters.if_faster().map(|sample| (sample, Verdict::Faster));
        slower.chain(faster).find_map(|(sample, sought)| {
            // A point with no outlier can only have been hidden by those of others, through the prior.
            let counts = clusters.are_several() || sample.gain().abs() > LEAST_GAP;
            Some(margins.test(pair, sample)).filter(|it| counts && it.verdict(criteria) == sought)
        })
    }
}

/// Overrules the verdict of a test with what the figures of `pair` do not show.
pub(super) fn overruled(
    verdict: Verdict,
    pair: &PairedPoint,
    sides: [&[Repeat]; 2],
    measure: Measure,
) -> Verdict {
    let share = |side: usize, test: &dyn Fn(&Record) -> bool| {
        let hits = pair.sides[side].iter().filter(|record| test(record)).count();
        hits as f64 / pair.sides[side].len() as f64
    };
    let [failed_before, failed] = [0, 1].map(|side| share(side, &|it| it.check == Check::Failed));
    let is_new = |flag| share(0, &|it| it.has(flag)) == 0.0 && share(1, &|it| it.has(flag)) >= 0.5;
    let flattered = is_new(Flag::Starved)
        || is_new(Flag::Unsteady)
        || (measure != Measure::Throughput && is_new(Flag::LatencyTruncated));
    let [old, new] = sides;
    let work = pair.sides[0].iter().fold(0, |sum, record| record.completed.saturating_add(sum));
    let ran_before = 2 * moving(old).len() >= old.len().max(1) && work >= WORK_BEFORE_A_STANDSTILL;
    let stands_still = !new.is_empty() && moving(new).is_empty();
    match verdict {
        _ if failed > failed_before && (failed_before == 0.0 || failed == 1.0) => Verdict::Broken,
        _ if stands_still && ran_before => Verdict::Slower,
        _ if stands_still => Verdict::CannotTell,
        Verdict::Faster | Verdict::Unchanged if failed > 0.0 || flattered => Verdict::CannotTell,
        Verdict::Faster if share(1, &|it| it.has(Flag::Unsteady)) >= 0.5 => Verdict::CannotTell,
        verdict => verdict,
    }
}
