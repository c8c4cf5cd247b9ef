//! The findings in full: the verdict at every level, and the peak and limit of every curve.

use super::group::{Contest, lead_over, peak};
use super::verdict::{After, Verdict, limit};
use crate::page::{Block, Table};
use crate::study::{Point, Series};
use crate::unit::{listed, percent};

const NOTHING: &str = "–";

/// A table of the verdicts of `contests`, and one of their curves.
pub(crate) fn tables(contests: &[Contest]) -> Vec<Block> {
    let mut winners = Table::new(1, ["at", "verdict", "highest", "lead over the next"]).prose();
    let columns = ["variant", "highest point", "after it", "limit at the end of the curve"];
    let mut peaks = Table::new(1, columns).prose();
    for contest in contests {
        let Series { setup, setting, .. } = contest.series[0];
        let mut group = format!("{} · {}", contest.sweep.title, contest.panel.label());
        group.extend((!setting.is_empty()).then(|| format!(" · {setting}")));
        group.extend((!setup.is_empty()).then(|| format!(" ({setup})")));
        for row in (0..contest.panel.levels.len()).filter_map(|at| level_row(contest, at)) {
            winners.push(&group, row);
        }
        for row in contest.series.iter().filter_map(|series| curve_row(contest, series)) {
            peaks.push(&group, row);
        }
    }
    winners.block().into_iter().chain(peaks.block()).collect()
}

/// `None` if there was nothing to compare at level `at`.
fn level_row(contest: &Contest, at: usize) -> Option<Vec<String>> {
    let starved = contest.starved(at);
    let unranked =
        (!starved.is_empty()).then(|| format!("starved, so not ranked: {}", listed(&starved)));
    let Some(ranking) = contest.ranking(at) else {
        return Some(vec![contest.level(at), unranked?, NOTHING.to_owned(), String::new()]);
    };
    let (name, best) = ranking.entries[0];
    let verdict = match ranking.verdict {
        Verdict::Winner => Some(format!("{name} wins")),
        Verdict::TooClose => Some(format!("too close: {}", listed(&ranking.contenders()))),
        Verdict::Unproven => Some("too few repeats".to_owned()),
        Verdict::Idle => Some("nothing completed".to_owned()),
        Verdict::Alone => None,
    };
    let verdict = verdict.into_iter().chain(unranked).reduce(|a, b| format!("{a}; {b}"))?;
    let next = ranking.entries.get(1).filter(|_| ranking.verdict != Verdict::Idle);
    let lead = next.map(|next| lead_over(ranking.entries[0], *next)).unwrap_or_default();
    Some(vec![contest.level(at), verdict, format!("{name}, {}", contest.rate(best.median)), lead])
}

fn curve_row(contest: &Contest, series: &Series) -> Option<Vec<String>> {
    let (_, last) = series.last()?;
    let peak = peak(series);
    let starved = series.points.iter().flatten().any(Point::starved);
    let highest = match &peak {
        Some(peak) => {
            let (rate, level) = (contest.rate(peak.throughput), contest.level(peak.at));
            Some(format!(
                "{rate} at {level}{}",
                if starved { ", starved points aside" } else { "" }
            ))
        }
        None => starved.then(|| "starved".to_owned()),
    };
    let after = peak.map(|peak| match peak.after {
        After::End => "the sweep ends".to_owned(),
        After::Level => "no clear fall".to_owned(),
        After::Starved => "ends starved".to_owned(),
        After::Lower { kept, proven } => {
            let doubt = if proven { "" } else { " (too few repeats)" };
            format!("ends at {} of that{doubt}", percent(kept))
        }
    });
    let cells =
        [highest, after, limit(last)].map(|cell| cell.unwrap_or_else(|| NOTHING.to_owned()));
    Some([series.variant.to_owned()].into_iter().chain(cells).collect())
}
