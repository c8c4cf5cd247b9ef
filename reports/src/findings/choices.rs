//! Findings on one variant under several designs, such as steps, where the designs are the rivals.

use lockbench_profiles::experiment::STEP;

use super::group::Contest;
use super::verdict::limit;
use crate::page::Finding;
use crate::stats::{Estimate, REPEATS_TO_RANK};
use crate::study::Point;
use crate::unit::{listed, percent, times};

/// One design's throughput.
#[derive(Clone, Copy)]
struct Outcome {
    throughput: Estimate,
    starved: bool,
}

/// The last design against the first, then each against the one before it or the first.
pub(super) fn finding(contest: &Contest, topic: &str) -> Option<Finding> {
    let ([series], true) = (&contest.series[..], contest.panel.lists_choices(&contest.sweep.x))
    else {
        return None;
    };
    let levels = contest.panel.levels.iter().zip(&series.points);
    let outcome = |p: &Point| Some(Outcome { throughput: p.throughput()?, starved: p.starved() });
    let designs: Vec<_> =
        levels.filter_map(|(level, p)| Some((&*level.label, outcome(p.as_ref()?)?))).collect();
    let (&(base, first), others) = designs.split_first()?;
    let (at, point) = series.last().filter(|_| contest.failed.is_empty())?;
    let &(name, last) = others.last()?;
    let stepped = contest.sweep.x == STEP;
    let changes = designs.windows(2).map(|pair| {
        format!("{}: {}", pair[1].0, change(if stepped { &pair[0].1 } else { &first }, &pair[1].1))
    });
    let changes = changes.collect::<Vec<_>>().join("; ");
    let limit = limit(point);
    let (lead, rest, mut notes) = if stepped {
        let [from, to] = [first, last].map(|design| contest.rate(design.throughput.median));
        let rest = format!("{}, from {from} to {to}.", change(&first, &last));
        let steps = (others.len() > 1).then(|| format!("{changes}. "));
        let limit = limit.map(|limit| format!("At the last step, {limit}."));
        ("The steps together:".to_owned(), rest, steps.into_iter().chain(limit).collect())
    } else {
        let rate = contest.rate(first.throughput.median);
        let lead = format!("Against {}={base}, at {rate}:", contest.sweep.x);
        let limit = limit.map(|limit| format!("With {name}, {limit}."));
        (lead, format!("{changes}."), limit.unwrap_or_default())
    };
    let starved = Vec::from_iter(designs.iter().filter(|it| it.1.starved).map(|it| it.0));
    if !starved.is_empty() {
        let sentence = format!("Never favoured, for starving clients: {}.", listed(&starved));
        notes = format!("{} {sentence}", notes.trim_end()).trim_start().to_owned();
    }
    Some(Finding {
        target: contest.sweep.id.clone(),
        topic: topic.to_owned(),
        conditions: contest.conditions(at),
        simulated: contest.panel.simulated,
        lead,
        rest,
        notes,
    })
}

/// How `after` compares with `before`, claiming no more than their intervals do.
fn change(before: &Outcome, after: &Outcome) -> String {
    let favoured = if after.throughput.median < before.throughput.median { before } else { after };
    if favoured.starved {
        return "not ranked".to_owned();
    }
    let (before, after) = (&before.throughput, &after.throughput);
    let ratio = after.median / before.median;
    let size = match ratio {
        _ if !ratio.is_finite() => "nothing to compare with".to_owned(),
        1.5.. => times(ratio),
        1.0.. => format!("{} more", percent(ratio - 1.0)),
        _ => format!("{} less", percent(1.0 - ratio)),
    };
    if before.repeats.min(after.repeats) < REPEATS_TO_RANK {
        format!("{size} (too few repeats)")
    } else if after.clearly_above(before) || before.clearly_above(after) {
        size
    } else {
        "no clear change".to_owned()
    }
}
