//! Where the clients' time went, and the delays that were modelled.

use lockbench_harness::record::{Record, USEFUL, WAITING, WASTED};

use super::figure::{self, Metric, collect};
use super::section::{ChartLimit, hint, section};
use crate::chart::{Stack, StackChart};
use crate::page::{Block, Table};
use crate::results::{Panel, Sweep, time_share};
use crate::unit::Unit;

pub(super) fn breakdown(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let spent = collect(sweep, |r| r.time_ns.iter().filter(|(_, ns)| **ns > 0).map(|(p, _)| &**p));
    if spent.iter().all(|&part| part == USEFUL) {
        return Ok(None);
    }
    let mut parts = vec![USEFUL, WAITING, WASTED];
    parts.extend(spent.iter().filter(|part| ![USEFUL, WAITING, WASTED].contains(part)));

    let mut data = Table::new(2, ["variant", &sweep.x].iter().chain(&parts).copied());
    let mut drawn = Vec::new();
    for panel in &sweep.panels {
        for series in &panel.series {
            for (x_value, point) in panel.x_values.iter().zip(&series.points) {
                let cell = |part: &&str| Some(Unit::Share.show(point.as_ref()?.part_share(part)?));
                let keys = [&series.name, &x_value.label].map(|key| Some(key.clone()));
                if let Some(row) = keys.into_iter().chain(parts.iter().map(cell)).collect() {
                    data.push(&panel.label(), row);
                }
            }
        }
        if limit.charts > 0 {
            drawn.extend(stacks(sweep, panel, &parts).transpose()?.map(|svg| (0, panel, svg)));
        }
        let read = |record: &Record| Some(1.0 - time_share(record, USEFUL)?);
        let lost = Metric::new("lost", Unit::Share, read)
            .labelled("time outside useful work", "share of time");
        if limit.charts > 1 && panel.x_values.len() > 1 && lost.shows_in(panel) {
            drawn.push((1, panel, figure::chart(sweep, panel, &lost)?));
        }
    }
    let guide = "The clients' time in the median repeat. Waiting is time blocked on another transaction, \
                 wasted is time in attempts that aborted, and useful is whatever no other part \
                 claims, cache misses and latch spins included.";
    let blocks = if drawn.is_empty() {
        [Block::Note(guide.to_owned())].into_iter().chain(data.block()).collect()
    } else {
        let (panels, charts) = (Vec::from_iter(&sweep.panels), figure::side_by_side(drawn));
        vec![Block::Figure(figure::assemble(sweep, &panels, guide, charts, data))]
    };
    Ok(section("Time breakdown", hint(parts.iter().filter(|part| spent.contains(*part))), blocks))
}

/// The breakdown of each series at the panel's last x value.
fn stacks(sweep: &Sweep, panel: &Panel, parts: &[&str]) -> Option<askama::Result<String>> {
    let last = panel.last()?;
    let stacks = panel.series.iter().filter_map(|series| {
        let point = series.points[last].as_ref()?;
        let shares = parts.iter().map(|part| point.part_share(part)).collect::<Option<_>>()?;
        Some(Stack { name: &series.name, style: series.style, shares })
    });
    let stacks: Vec<_> = stacks.collect();
    let heading = figure::heading(sweep, panel, "time", Some(last));
    (!stacks.is_empty())
        .then(|| StackChart { heading, label: "share of time", parts, stacks }.svg())
}

pub(super) fn delays(sweep: &Sweep, _: ChartLimit) -> askama::Result<Option<Block>> {
    let names = collect(sweep, |r| r.delays.iter().filter(|(_, d)| d.asked_ns > 0).map(|(n, _)| n));
    let metrics = names.iter().flat_map(|&name| {
        let asked = move |record: &Record| Some(record.delays.get(name)?.asked_ns as f64);
        let achieved = move |record: &Record| Some(record.delays.get(name)?.achieved_ns? as f64);
        [
            Metric::new(&format!("{name} asked"), Unit::Nanos, asked),
            Metric::new(&format!("{name} achieved"), Unit::Nanos, achieved),
        ]
    });
    let guide = "These delays stand in for a device, a network or a critical section. A real sleep \
                 overshoots, so judge the throughput against the mean delay that was achieved.";
    let table = figure::table(sweep, &metrics.collect::<Vec<_>>()).block();
    let blocks = table.map_or_else(Vec::new, |table| vec![Block::Note(guide.to_owned()), table]);
    Ok(section("Modelled delays", hint(&names), blocks))
}
