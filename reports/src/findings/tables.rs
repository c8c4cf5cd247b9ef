//! The findings in full: the ranking at every x value, and the peak and bottleneck of every curve.

use std::collections::BTreeSet;

use super::group::{ComparisonGroup, peak};
use super::ranking::{AfterPeak, RankingOutcome, bottleneck};
use crate::page::{Block, Table};
use crate::results::{Point, Series};
use crate::unit::{listed, percent};

const NOTHING: &str = "–";

/// A table of the rankings of `groups`, and one of their curves.
pub(crate) fn tables(groups: &[ComparisonGroup]) -> Vec<Block> {
    let mut winners = Table::new(1, ["at", "verdict", "highest", "lead over the next"]).prose();
    let columns = ["variant", "highest point", "after it", "limit at the end of the curve"];
    let mut peaks = Table::new(1, columns).prose();
    for group in groups {
        let Series { setup, setting, .. } = group.series[0];
        let mut heading = format!("{} · {}", group.sweep.title, group.panel.label());
        heading.extend((!setting.is_empty()).then(|| format!(" · {setting}")));
        heading.extend((!setup.is_empty()).then(|| format!(" ({setup})")));
        for row in (0..group.panel.x_values.len()).filter_map(|at| x_value_row(group, at)) {
            winners.push(&heading, row);
        }
        for row in group.series.iter().filter_map(|series| curve_row(group, series)) {
            peaks.push(&heading, row);
        }
    }
    winners.block().into_iter().chain(peaks.block()).collect()
}

/// The row for the x value `at`, or `None` if there was nothing to compare there.
fn x_value_row(group: &ComparisonGroup, at: usize) -> Option<Vec<String>> {
    let starved = group.starved(at);
    let unranked =
        (!starved.is_empty()).then(|| format!("starved, so not ranked: {}", listed(&starved)));
    let Some(ranking) = group.ranking(at) else {
        return Some(vec![group.describe_x(at), unranked?, NOTHING.to_owned(), String::new()]);
    };
    let best = ranking.entries[0];
    let name = best.name;
    let verdict = match ranking.outcome {
        RankingOutcome::Winner => Some(format!("{name} wins")),
        RankingOutcome::TooClose if ranking.is_inside_error() => {
            Some(format!("inside the known error: {}", listed(&ranking.contenders())))
        }
        RankingOutcome::TooClose => Some(format!("too close: {}", listed(&ranking.contenders()))),
        RankingOutcome::Unproven => Some("too few repeats".to_owned()),
        RankingOutcome::Unsteady => Some(format!("no winner: {name} is unsteady")),
        RankingOutcome::Idle => Some("nothing completed".to_owned()),
        RankingOutcome::Alone => None,
    };
    let verdict = verdict.into_iter().chain(unranked).reduce(|a, b| format!("{a}; {b}"))?;
    let next = ranking.entries.get(1).filter(|_| ranking.outcome != RankingOutcome::Idle);
    let lead = next.map(|next| best.lead_over(next)).unwrap_or_default();
    Some(vec![
        group.describe_x(at),
        verdict,
        format!("{name}, {}", group.rate(best.throughput.median)),
        lead,
    ])
}

fn doubt_about(point: &Point) -> &'static str {
    if point.starved() { "starved" } else { "unsteady" }
}

fn curve_row(group: &ComparisonGroup, series: &Series) -> Option<Vec<String>> {
    let (_, last) = series.last()?;
    let peak = peak(series);
    let doubt = series.points.iter().flatten().filter(|it| it.doubtful()).map(doubt_about);
    let doubt = Vec::from_iter(BTreeSet::from_iter(doubt)).join(" and ");
    let highest = match &peak {
        Some(peak) => {
            let (rate, x_value) = (group.rate(peak.throughput), group.describe_x(peak.at));
            let aside = (!doubt.is_empty()).then(|| format!(", {doubt} points aside"));
            Some(format!("{rate} at {x_value}{}", aside.unwrap_or_default()))
        }
        None => (!doubt.is_empty()).then_some(doubt),
    };
    let after = peak.map(|peak| match peak.after {
        AfterPeak::End => "the sweep ends".to_owned(),
        AfterPeak::Plateau => "no clear fall".to_owned(),
        AfterPeak::Doubtful => format!("ends {}", doubt_about(last)),
        AfterPeak::Lower { kept, proven } => {
            let doubt = if proven { "" } else { " (too few repeats)" };
            format!("ends at {} of that{doubt}", percent(kept))
        }
    });
    let cells =
        [highest, after, bottleneck(last)].map(|cell| cell.unwrap_or_else(|| NOTHING.to_owned()));
    Some([series.variant.to_owned()].into_iter().chain(cells).collect())
}
