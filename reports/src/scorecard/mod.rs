//! The scorecard: the published claims that a run stored, each judged against its records.
//!
//! For each claim, [`quantity`] finds its points and computes our value of what the paper reports,
//! which is usually a ratio. [`verdict`] compares that with the published value, and [`page`] shows
//! the two side by side. A claim is tested once on each machine and build.

mod format;
pub(crate) mod page;
mod quantity;
mod verdict;

use std::collections::BTreeSet;

use lockbench_harness::record::Source;
use lockbench_profiles::claims::{Claim, Paper};
use serde::Serialize;

use crate::results::{Origin, ResultSet, Sweep};
use crate::stats::Estimate;
use quantity::Quantity;
use verdict::ToleranceBand;
pub use verdict::Verdict;

/// The verdict on one claim: the measured one if there is one, and otherwise the simulated one.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The name of its paper's file.
    pub paper: String,
    /// Its name there.
    pub claim: String,
    /// The verdict.
    pub verdict: Verdict,
    /// The published result, ready to show.
    pub published: String,
    /// Our result with its interval and any doubts, ready to show, or why there is none.
    pub shown: String,
    /// Our result. It is `None` if the records do not give one.
    pub ours: Option<Estimate>,
    /// Where `ours` comes from.
    pub source: Option<Source>,
}

/// How many of `scores` got each verdict, as a phrase.
pub fn tally(scores: &[Score]) -> String {
    let count = |verdict| match scores.iter().filter(|score| score.verdict == verdict).count() {
        0 => None,
        count => Some(format!("{count} {verdict}")),
    };
    Verdict::ALL.into_iter().filter_map(count).collect::<Vec<_>>().join(", ")
}

pub(crate) struct Scorecard<'s, 'a> {
    papers: Vec<(&'a Paper, Vec<JudgedClaim<'s, 'a>>)>,
}

/// A claim, with the sweep that tests it and the result on each machine.
struct JudgedClaim<'s, 'a> {
    claim: &'a Claim,
    sweep: Option<&'s Sweep<'a>>,
    /// One for each machine and build, the measured ones first. Never empty.
    tests: Vec<ClaimTest<'s, 'a>>,
}

/// The test of one claim on one machine and build.
struct ClaimTest<'s, 'a> {
    source: Source,
    /// The machine, and the build if there are several. It is empty if nothing ran.
    place: String,
    verdict: Verdict,
    quantity: Result<Quantity<'s, 'a>, String>,
    /// The quantity under the claim's `also`.
    variation: Option<Quantity<'s, 'a>>,
}

impl<'s, 'a> Scorecard<'s, 'a> {
    pub(crate) fn new(results: &'s ResultSet<'a>) -> Self {
        let mut seen = BTreeSet::new();
        let stored = results.folders.iter().flat_map(|folder| &folder.run.papers);
        let mut papers: Vec<_> = stored.filter(|paper| seen.insert(&paper.name)).collect();
        papers.sort_by_key(|paper| paper.order);
        let judge = |paper: &'a Paper| {
            (paper, paper.claims.iter().map(|claim| JudgedClaim::new(claim, results)).collect())
        };
        Self { papers: papers.into_iter().map(judge).collect() }
    }

    pub(crate) fn scores(&self) -> Vec<Score> {
        let each = |(paper, all): &(&Paper, Vec<JudgedClaim>)| {
            all.iter().map(|judged| judged.score(paper)).collect::<Vec<_>>()
        };
        self.papers.iter().flat_map(each).collect()
    }
}

impl<'s, 'a> JudgedClaim<'s, 'a> {
    fn new(claim: &'a Claim, results: &'s ResultSet<'a>) -> Self {
        let experiments = results.experiments.iter().filter(|e| e.name == claim.experiment);
        let mut sweeps = experiments.flat_map(|experiment| &experiment.sweeps);
        let sweep = sweeps.find(|sweep| sweep.name == Some(&claim.sweep));
        let series = sweep.iter().flat_map(|sweep| &sweep.panels).flat_map(|panel| &panel.series);
        let origins: BTreeSet<_> = series.map(|series| series.origin).collect();
        let test = |origin| Some(ClaimTest::new(claim, sweep?, origin, results));
        let mut tests: Vec<_> = origins.into_iter().filter_map(test).collect();
        if tests.first().is_none_or(|test| test.source != Source::Measured) {
            let hosts = results.folders.iter().map(|folder| folder.run.machine.allowed_threads);
            let reason = match hosts.max() {
                Some(cpus @ 1..) if cpus < claim.cpus => quantity::too_small(claim, cpus),
                _ => "it was not run on real threads".to_owned(),
            };
            let (place, verdict, quantity) = (String::new(), Verdict::NotTestable, Err(reason));
            let source = Source::Measured;
            tests.insert(0, ClaimTest { source, place, verdict, quantity, variation: None });
        }
        Self { claim, sweep, tests }
    }

    /// The test that gives the claim its verdict: the first that was testable, or else the last.
    fn decisive(&self) -> &ClaimTest<'s, 'a> {
        let testable = self.tests.iter().find(|test| test.verdict != Verdict::NotTestable);
        testable.unwrap_or(&self.tests[self.tests.len() - 1])
    }

    fn score(&self, paper: &Paper) -> Score {
        let test = self.decisive();
        let ours = test.quantity.as_ref().ok().map(|quantity| quantity.estimate);
        Score {
            paper: paper.name.clone(),
            claim: self.claim.name.clone(),
            verdict: test.verdict,
            published: format::published(self.claim),
            shown: match &test.quantity {
                Ok(quantity) => format::in_full(self.claim, quantity),
                Err(reason) => reason.clone(),
            },
            source: ours.and(Some(test.source)),
            ours,
        }
    }
}

impl<'s, 'a> ClaimTest<'s, 'a> {
    fn new(claim: &Claim, sweep: &'s Sweep<'a>, origin: Origin, results: &ResultSet) -> Self {
        let quantity = Quantity::of(claim, sweep, origin, results);
        let band = ToleranceBand::of(claim.published, claim.is_ratio());
        let names = [results.setups.place(origin), &results.setups.distinction(origin)];
        // A kernel's published value comes from the same algorithm and includes its unfairness, so
        // starvation, and the long waits that come with it, do not count against a claim on that
        // value alone.
        let as_published = !claim.is_ratio() && sweep.about.is_some_and(|it| it.kind == "kernel");
        let judge = |q: &Quantity| {
            let usual = || band.judge(&q.estimate, as_published || q.doubts().is_none());
            band.judge_inside(&q.estimate, q.known_error()).unwrap_or_else(usual)
        };
        Self {
            source: if origin.simulated.is_some() { Source::Simulated } else { Source::Measured },
            place: Vec::from_iter(names.into_iter().filter(|name| !name.is_empty())).join(", "),
            verdict: quantity.as_ref().map_or(Verdict::NotTestable, judge),
            variation: claim
                .variation()
                .and_then(|claim| Quantity::of(&claim, sweep, origin, results).ok()),
            quantity,
        }
    }
}
