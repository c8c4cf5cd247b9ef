//! Compares two runs, point by point.
//!
//! A point's change is the ratio of its geometric means. Its confidence interval is Student's t
//! interval on the logarithms, widened by the Bonferroni correction so that all the intervals of a
//! comparison hold together with 95% confidence. Over hundreds of points, five repeats would then
//! give intervals too wide to be useful. So each point's variance is pooled with those of the other
//! points, to the extent that they are alike (Smyth's moderated t-test). A point that
//! this test cannot judge gets a second one, which its `outliers` cannot upset.

mod change;
mod outliers;
mod page;
mod pairs;
mod renames;
mod sample;
mod student;
mod verdict;

use std::collections::BTreeMap;

use lockbench_harness::record::Folder;

use crate::unit::counted;
pub use change::Change;
use outliers::Clusters;
pub use sample::Measure;
use sample::{Repeat, Sample};
pub use verdict::{Criteria, Verdict};
use verdict::{FAMILY_ERROR_RATE, Margins, Test};

/// Two runs, compared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The points that both have, sweep by sweep.
    pub changes: Vec<Change>,
    /// How the runs differ, and what was left out.
    pub warnings: Vec<String>,
    /// Each way in which a regression could have gone unseen, as a noun phrase.
    pub doubts: Vec<String>,
    criteria: Criteria,
}

impl Comparison {
    /// Compares the points that `old` and `new` have in common.
    pub fn new(old: &Folder, new: &Folder, criteria: Criteria) -> Self {
        let (mut warnings, mut doubts) = (Vec::new(), Vec::new());
        let pairs = pairs::pair([old, new], &mut warnings, &mut doubts);
        let open_loop = pairs.iter().any(|pair| pair.sides[1][0].rate.is_some());
        if open_loop && criteria.measure == Measure::Throughput {
            warnings.push("an open loop's throughput is its rate; compare --metric p99".to_owned());
            doubts.push("an open loop, judged by its throughput".to_owned());
        }
        let repeats: Vec<_> =
            pairs.iter().map(|pair| sample::repeats(&pair.sides, criteria.measure)).collect();
        let sides = || repeats.iter().map(|[old, new]| [&old[..], &new[..]]);
        let testable = |sides: [&[Repeat]; 2]| sides.iter().all(|side| side.len() > 1);
        let whole: Vec<_> = sides().map(|sides| testable(sides).then_some(Sample(sides))).collect();
        let clusters: Vec<_> = sides().map(Clusters::of).collect();
        let cores = whole.iter().zip(&clusters).map(|(all, its)| all.and(Some(its.largest())));
        let mut robust_margins = Margins::new(&pairs, &Vec::from_iter(cores));
        let mut margins = Margins::new(&pairs, &whole);

        let mut changes = Vec::new();
        for ((pair, sides), clusters) in pairs.iter().zip(sides()).zip(&clusters) {
            let mut test = Test { sample: Sample(sides), margin: None };
            if pair.is_repeated(|record| criteria.measure.speed(record)) {
                test.margin = Some(0.0);
            } else if testable(sides) {
                test = margins.test(pair, test.sample);
                let is_clear = matches!(test.verdict(criteria), Verdict::Slower | Verdict::Faster);
                if !is_clear || sides.iter().any(|side| side[0].stalled) {
                    let robust =
                        Test::despite_outliers(pair, clusters, &mut robust_margins, criteria);
                    test = robust.unwrap_or(test);
                }
            }
            changes.push(Change::new(pair, sides, test, criteria));
        }
        let unclear = changes.iter().filter(|change| change.verdict == Verdict::CannotTell).count();
        doubts.extend(
            (unclear > 0).then(|| format!("{} without a verdict", counted(unclear, "point"))),
        );
        Self { changes, warnings, doubts, criteria }
    }

    /// How many points got each verdict, in words.
    pub fn summary(&self) -> String {
        let mut counts = BTreeMap::<Verdict, usize>::new();
        self.changes.iter().for_each(|change| *counts.entry(change.verdict).or_default() += 1);
        let counts = counts.iter().map(|(verdict, count)| format!("{}: {count}", verdict.name()));
        let points = counted(self.changes.len(), "point");
        format!("{points}. {}", counts.collect::<Vec<_>>().join(", "))
    }
}
