//! The main figure of a sweep, which shows its throughput.

use std::collections::BTreeSet;

use lockbench_harness::record::{Check, Flag};

use super::figure::{self, Metric};
use crate::chart::MANY_SERIES;
use crate::page::{Block, Table};
use crate::results::{Panel, Point, Sweep};
use crate::stats::{FIRST_LOOK, trimming};
use crate::unit::{Unit, counted};

pub(super) fn figure(sweep: &Sweep) -> askama::Result<Block> {
    let rate = format!("{}/s", sweep.plural_noun());
    let metric = Metric::new("throughput", Unit::Plain, |record| Some(record.throughput));
    let metric = metric.labelled("throughput", &rate);
    let panels: Vec<_> = sweep.panels.iter().filter(|panel| metric.shows_in(panel)).collect();
    let data = table(sweep, &rate);
    if panels.is_empty() {
        let title = "There is no curve: every trial failed, was verified, or completed nothing.";
        return Ok(Block::warning(title, data.block().into_iter().collect()));
    }
    let mut drawn = Vec::new();
    for &panel in &panels {
        drawn.push((0, panel, figure::chart(sweep, panel, &metric)?));
        // The order of many curves is hard to see, so a second chart ranks them where they end.
        if let Some(last) =
            panel.last().filter(|&last| last > 0 && panel.series.len() > MANY_SERIES)
        {
            drawn.push((1, panel, figure::rows(sweep, panel, &metric, last)?));
        }
    }
    let charts = figure::side_by_side(drawn);
    let mut guide = format!("Higher is better. {}{}", intervals(sweep), sweep.counting_note());
    if panels.len() < sweep.panels.len() {
        guide += " Settings with nothing to draw are only in the table.";
    }
    Ok(Block::Figure(figure::assemble(sweep, &panels, &guide, charts, data)))
}

/// Says how many repeats each point of this sweep has, and the confidence of its whiskers.
fn intervals(sweep: &Sweep) -> String {
    let worth = |simulated: bool| {
        let panels = sweep.panels.iter().filter(|panel| panel.simulated == simulated);
        let points = Vec::from_iter(panels.flat_map(Panel::points));
        let varies = points.iter().any(|point| point.precision().is_some());
        let repeats = points.iter().map(|point| point.trials.len());
        let repeats: BTreeSet<_> = repeats.filter(|&count| count > 0).collect();
        let (&fewest, &most) = (repeats.first()?, repeats.last()?);
        Some(match trimming(fewest) {
            _ if varies && fewest >= FIRST_LOOK => format!(
                "the median of {}{most} repeats, and its whisker a 95% confidence interval that \
                 holds wherever the run stopped",
                if fewest < most { format!("{fewest} to ") } else { String::new() }
            ),
            _ if fewest < most => format!(
                "the median of {fewest} to {most} repeats; the table gives each whisker's confidence"
            ),
            Some((_, coverage)) => format!(
                "the median of {most} repeats, and its whisker a {} confidence interval",
                Unit::Share.show(coverage)
            ),
            None => "a single trial, so it has no interval".to_owned(),
        })
    };
    match (worth(false), worth(true)) {
        (Some(measured), Some(simulated)) if measured != simulated => {
            format!("A measured point is {measured}. A simulated one is {simulated}.")
        }
        (either, or) => format!("Each point is {}.", either.or(or).unwrap_or_default()),
    }
}

fn table(sweep: &Sweep, rate: &str) -> Table {
    let columns =
        ["variant", &sweep.x, rate, "interval", "confidence", "repeats", "window", "remarks"];
    let mut table = Table::new(2, columns);
    for panel in &sweep.panels {
        let label = panel.label();
        for series in &panel.series {
            for (x_value, point) in panel.x_values.iter().zip(&series.points) {
                let Some(point) = point else { continue };
                let estimate = point.throughput();
                let interval = estimate.and_then(|estimate| estimate.interval);
                let show = |value| Unit::Plain.show(value);
                let figures = [
                    estimate.map(|estimate| show(estimate.median)),
                    interval.map(|ends| format!("{}–{}", show(ends.low), show(ends.high))),
                    interval.map(|interval| Unit::Share.show(interval.coverage)),
                ];
                let mut row = vec![series.name.clone(), x_value.label.clone()];
                row.extend(figures.map(|figure| figure.unwrap_or_else(|| "–".to_owned())));
                row.extend([point.trials.len().to_string(), windows(point), remarks(point)]);
                table.push(&label, row);
            }
        }
    }
    table
}

/// The length of the point's trials, which a run's budget may have varied.
fn windows(point: &Point) -> String {
    let nanos = || point.trials.iter().map(|record| record.seconds * 1e9);
    let (Some(shortest), Some(longest)) = (nanos().reduce(f64::min), nanos().reduce(f64::max))
    else {
        return "–".to_owned();
    };
    if longest > shortest * 1.1 {
        format!("{}–{}", Unit::Nanos.show(shortest), Unit::Nanos.show(longest))
    } else {
        Unit::Nanos.show(shortest)
    }
}

fn remarks(point: &Point) -> String {
    let failed = point.set_aside.iter().filter(|record| record.check == Check::Failed).count();
    let idle = point.trials.iter().filter(|record| record.completed == 0).count();
    let retaken =
        point.set_aside.iter().filter(|r| r.check == Check::Passed && r.has(Flag::Retaken));
    let retaken = retaken.count();
    let counts = [
        (failed, "FAILED, left out"),
        (point.set_aside.len() - failed - retaken, "verified, left out"),
        (retaken, "disturbed, left out"),
        (idle, "completed nothing"),
        (
            point.flagged(Flag::Starved),
            if point.starved() { "STARVED, not ranked" } else { "starved" },
        ),
        (point.flagged(Flag::Unsteady), if point.unsteady() { "UNSTEADY" } else { "unsteady" }),
    ];
    let counts = counts.into_iter().filter(|&(count, _)| count > 0);
    let mut remarks: Vec<_> =
        counts.map(|(n, what)| format!("{} {what}", counted(n, "trial"))).collect();
    remarks.extend(point.has(Flag::Oversubscribed).then(|| "threads > CPUs".to_owned()));
    remarks.join("; ")
}
