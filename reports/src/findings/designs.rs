//! The finding for a sweep that runs one variant under several designs, such as the steps of an
//! optimisation. The designs are then compared with one another, in place of variants.

use lockbench_profiles::experiment::STEP;

use super::group::ComparisonGroup;
use super::ranking::bottleneck;
use crate::page::Finding;
use crate::results::Point;
use crate::stats::{Estimate, REPEATS_TO_RANK, is_inside};
use crate::unit::{listed, percent, times};

/// One design's throughput.
#[derive(Clone, Copy)]
struct DesignThroughput {
    throughput: Estimate,
    starved: bool,
    unsteady: bool,
    known_error: Option<f64>,
}

/// Compares each design with the first. If the designs are steps, it compares the last with the
/// first, and each with the one before it. It is `None` for any other kind of sweep.
pub(super) fn finding(group: &ComparisonGroup, link_text: &str) -> Option<Finding> {
    let ([series], true) = (&group.series[..], group.panel.lists_designs(&group.sweep.x)) else {
        return None;
    };
    let x_values = group.panel.x_values.iter().zip(&series.points);
    let outcome = |p: &Point| {
        Some(DesignThroughput {
            throughput: p.throughput()?,
            starved: p.starved(),
            unsteady: p.unsteady(),
            known_error: p.known_error,
        })
    };
    let designs: Vec<_> = x_values
        .filter_map(|(x_value, p)| Some((&*x_value.label, outcome(p.as_ref()?)?)))
        .collect();
    let (&(base, first), others) = designs.split_first()?;
    let (at, point) = series.last().filter(|_| group.failed.is_empty())?;
    let &(name, last) = others.last()?;
    let stepped = group.sweep.x == STEP;
    let changes = designs.windows(2).map(|pair| {
        format!("{}: {}", pair[1].0, change(if stepped { &pair[0].1 } else { &first }, &pair[1].1))
    });
    let changes = changes.collect::<Vec<_>>().join("; ");
    let bottleneck = bottleneck(point);
    let (lead, rest, mut notes) = if stepped {
        let [from, to] = [first, last].map(|design| group.rate(design.throughput.median));
        let rest = format!("{}, from {from} to {to}.", change(&first, &last));
        let steps = (others.len() > 1).then(|| format!("{changes}. "));
        let bottleneck = bottleneck.map(|bottleneck| format!("At the last step, {bottleneck}."));
        ("The steps together:".to_owned(), rest, steps.into_iter().chain(bottleneck).collect())
    } else {
        let rate = group.rate(first.throughput.median);
        let lead = format!("Against {}={base}, at {rate}:", group.sweep.x);
        let bottleneck = bottleneck.map(|bottleneck| format!("With {name}, {bottleneck}."));
        (lead, format!("{changes}."), bottleneck.unwrap_or_default())
    };
    let named = |test: fn(&DesignThroughput) -> bool| {
        Vec::from_iter(designs.iter().filter(|it| test(&it.1)).map(|it| it.0))
    };
    let (starved, unsteady) = (named(|it| it.starved), named(|it| it.unsteady && !it.starved));
    for (names, reason) in [(starved, "starving clients"), (unsteady, "being unsteady")] {
        if !names.is_empty() {
            let sentence = format!("Never favoured, for {reason}: {}.", listed(&names));
            notes = format!("{} {sentence}", notes.trim_end()).trim_start().to_owned();
        }
    }
    Some(Finding {
        target: group.sweep.id.clone(),
        link_text: link_text.to_owned(),
        conditions: group.conditions(at),
        simulated: group.panel.simulated,
        lead,
        rest,
        notes,
    })
}

/// How `after` compares with `before`, claiming no more than their intervals do.
fn change(before: &DesignThroughput, after: &DesignThroughput) -> String {
    let favoured = if after.throughput.median < before.throughput.median { before } else { after };
    if favoured.starved || favoured.unsteady {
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
        if is_inside(favoured.known_error, ratio) {
            format!("{size}, which is inside the known error")
        } else {
            size
        }
    } else {
        "no clear change".to_owned()
    }
}
