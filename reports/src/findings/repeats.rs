//! What became of the repeats: the rounds that were taken again, and the points that `--precision`
//! could not pin down.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Flag, Record, Source};

use super::group::comparison_groups;
use crate::page::{Block, Table};
use crate::precision;
use crate::results::{Point, ResultSet};
use crate::stats::Estimate;
use crate::unit::{Unit, counted, listed};

/// For one variant of one subject: its trials, those that were retakes, and those that were noisy.
#[derive(Default)]
struct Tally {
    trials: usize,
    retakes: usize,
    noisy: usize,
}

/// A line on the retakes among `records`, if there were any.
pub fn retakes(records: &[Record]) -> Option<String> {
    let retaken = records.iter().filter(|record| record.retake > 0).count();
    (retaken > 0).then(|| {
        let trials = counted(retaken, "trial");
        format!("{trials} took disturbed rounds again; the report counts them by variant")
    })
}

/// The retakes by variant. One that is noisy far more often than its rivals may cause the noise.
pub(crate) fn retake_counts(results: &ResultSet) -> Option<Block> {
    let mut tallies = BTreeMap::<_, Tally>::new();
    for record in results.records().filter(|record| record.source == Source::Measured) {
        let tally = tallies.entry((&record.subject, &record.variant)).or_default();
        tally.trials += 1;
        tally.retakes += usize::from(record.retake > 0);
        tally.noisy += usize::from(record.has(Flag::Noisy));
    }
    let retakes = tallies.values().map(|tally| tally.retakes).sum();
    let mut table = Table::new(1, ["variant", "trials", "retakes", "noisy"]);
    for ((subject, variant), Tally { trials, retakes, noisy }) in tallies {
        let counts = [trials, retakes, noisy].map(|count| count.to_string());
        table.push(subject, [variant.clone()].into_iter().chain(counts).collect());
    }
    let note = "A round in which any trial was noisy is taken again whole, and the quietest take \
                counts, whatever its result. Every take is in the records. A variant that is noisy \
                far more often than its rivals may be the cause of the noise.";
    Some(Block::Fold {
        title: "Retakes".to_owned(),
        hint: format!("{} took disturbed rounds again", counted(retakes, "trial")),
        blocks: vec![Block::Note(note.to_owned()), table.block().filter(|_| retakes > 0)?],
    })
}

/// A figure that a run held to a precision.
pub(crate) struct Aim<'s, 'a> {
    pub(crate) point: &'s Point<'a>,
    /// The variant that the figure is a ratio to. Without one, it is the point's throughput.
    pub(crate) baseline: Option<&'a str>,
    /// `None` if there are no rounds to take a ratio from.
    pub(crate) estimate: Option<Estimate>,
    pub(crate) shortfall: Option<String>,
}

impl Aim<'_, '_> {
    /// The figure and its interval.
    fn figure(&self) -> String {
        let unit = self.baseline.map_or("/s".to_owned(), |name| format!("× {name}"));
        let Some(Estimate { median, interval, .. }) = self.estimate else {
            return "–".to_owned();
        };
        let show = |value| Unit::Plain.show(value);
        let interval = interval.map(|it| {
            format!(" ({}–{}, {})", show(it.low), show(it.high), Unit::Share.show(it.coverage))
        });
        format!("{}{unit}{}", show(median), interval.unwrap_or_default())
    }
}

pub(crate) fn aims<'s, 'a>(results: &'s ResultSet<'a>) -> Vec<Aim<'s, 'a>> {
    let mut aims = Vec::new();
    for group in results.sweeps().flat_map(comparison_groups) {
        for at in 0..group.panel.x_values.len() {
            let points = || group.series.iter().filter_map(|series| series.points[at].as_ref());
            aims.extend(points().filter_map(|point| aim(point, points())));
        }
    }
    aims
}

fn aim<'s, 'a>(
    point: &'s Point<'a>,
    mut peers: impl Iterator<Item = &'s Point<'a>>,
) -> Option<Aim<'s, 'a>> {
    let aim =
        point.precision().filter(|aim| aim.baseline.as_ref() != Some(&point.record.variant))?;
    let baseline = aim.baseline.as_deref();
    let estimate = match baseline {
        Some(name) => point.paired_ratio(peers.find(|peer| peer.record.variant == name)?),
        None => point.throughput(),
    };
    let seeds = BTreeSet::from_iter(point.trials.iter().map(|record| record.seed));
    let shortfall = match estimate {
        Some(estimate) => precision::shortfall(&estimate, aim.target)
            .map(|how| format!("{how}, for {} asked", Unit::Share.show(aim.target))),
        None if seeds.len() < point.trials.len() => Some(
            "merged runs with the same seeds cannot be paired; report each alone, or give each its \
             own --seed"
                .to_owned(),
        ),
        None => Some("no round gave a ratio; use a longer --duration".to_owned()),
    };
    Some(Aim { point, baseline, estimate, shortfall })
}

/// Each point that did not reach the precision that was asked, and how far it got.
pub(crate) fn shortfalls(results: &ResultSet) -> Vec<(String, String)> {
    aims(results).into_iter().filter_map(|it| Some((it.point.name(), it.shortfall?))).collect()
}

/// The figures that were held to a precision, under a warning if any fell short.
pub(crate) fn convergence(results: &ResultSet) -> Option<Block> {
    let mut aims = aims(results);
    aims.sort_by_key(|aim| aim.shortfall.is_none());
    let mut table =
        Table::new(1, ["point", "figure (interval, confidence)", "repeats", "converged"]).prose();
    for aim @ Aim { point, shortfall, .. } in &aims {
        let verdict = shortfall.as_ref().map_or("yes".to_owned(), |how| format!("no: {how}"));
        table.push("", vec![point.name(), aim.figure(), point.trials.len().to_string(), verdict]);
    }
    let table = vec![table.block()?];
    let short = aims.iter().filter(|aim| aim.shortfall.is_some());
    let mut variants = Vec::from_iter(short.clone().map(|aim| &*aim.point.record.variant));
    variants.sort_unstable();
    variants.dedup();
    Some(match short.count() {
        0 => {
            let hint = "every figure is as tight as was asked".to_owned();
            Block::Fold { title: "Precision".to_owned(), hint, blocks: table }
        }
        count => {
            let title = format!(
                "{} of {} did not converge to the precision that was asked. Resume the run with a \
                 higher --max-repeats or --max-time.",
                counted(count, "point"),
                listed(&variants)
            );
            Block::warning(&title, vec![Block::fold("Which", table)])
        }
    })
}
