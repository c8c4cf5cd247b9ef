//! What went on inside and around the trials: throughput over time, sockets, pages and noise.

use lockbench_harness::record::{Record, Timeline};

use super::figure::{self, Metric, collect, per_operation};
use super::section::{ChartLimit, charts_and_table, section};
use crate::chart::{AxisValue, LineChart, LineSeries};
use crate::page::Block;
use crate::results::{Panel, Point, Sweep};
use crate::stats::Estimate;
use crate::unit::Unit;

pub(super) fn over_time(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Option<Block>> {
    let guide = "Jitter is the standard deviation of throughput over the slices of a window, as a \
                 share of its mean. The curves are the median repeat at the end of the sweep: a \
                 slope means that the warm-up was too short, and a dip is a stall.";
    let jitter = Metric::new("jitter", Unit::Share, |record| record.timeline.as_ref()?.jitter);
    let data = figure::table(sweep, &[jitter]);
    let mut drawn = Vec::new();
    for panel in sweep.panels.iter().filter(|_| limit.charts > 1) {
        drawn.extend(curves(sweep, panel).transpose()?.map(|svg| (0, panel, svg)));
    }
    let blocks = if drawn.is_empty() {
        data.block().map_or_else(Vec::new, |table| vec![Block::Note(guide.to_owned()), table])
    } else {
        let (panels, charts) = (Vec::from_iter(&sweep.panels), figure::side_by_side(drawn));
        vec![Block::Figure(figure::assemble(sweep, &panels, guide, charts, data))]
    };
    Ok(section("Throughput over time", "jitter", blocks))
}

/// The timeline of the repeat with the median throughput.
fn typical<'a>(point: &Point<'a>) -> Option<&'a Timeline> {
    let mut trials = point.trials.clone();
    trials.sort_by(|a, b| a.throughput.total_cmp(&b.throughput));
    trials
        .get(trials.len() / 2)?
        .timeline
        .as_ref()
        .filter(|it| it.jitter.is_some() && it.slice_ns > 0)
}

/// Windows differ in length, so the axis is the share of the window that has passed.
fn curves(sweep: &Sweep, panel: &Panel) -> Option<askama::Result<String>> {
    const COLUMNS: usize = 16;
    let last = panel.last()?;
    let lines = panel.series.iter().filter_map(|series| {
        let point = series.points[last].as_ref()?;
        let Timeline { slice_ns, completed, .. } = typical(point)?;
        let value = |column: usize| {
            let [from, to] = [column, column + 1].map(|edge| edge * completed.len() / COLUMNS);
            let slices = completed.get(from..to.max(from + 1))?;
            let count: f64 = slices.iter().map(|&count| count as f64).sum();
            Estimate::of([count * 1e9 / (*slice_ns as f64 * slices.len() as f64)])
        };
        Some(LineSeries {
            name: &series.name,
            style: series.style,
            values: (0..COLUMNS).map(value).collect(),
            ringed: Vec::from_iter(point.doubtful().then_some(COLUMNS - 1)),
        })
    });
    let lines: Vec<_> = lines.filter(|line| line.values.iter().any(Option::is_some)).collect();
    let column = |at| AxisValue { label: format!("{}%", at * 100 / COLUMNS), amount: None };
    let columns: Vec<_> = (1..=COLUMNS).map(column).collect();
    let drawn = panel.series.iter().filter_map(|series| series.points[last].as_ref());
    (!lines.is_empty()).then(|| {
        LineChart {
            heading: figure::heading(sweep, panel, "throughput over time", Some(last)),
            x_label: "share of the window",
            y_label: &format!("{}/s", sweep.plural_noun()),
            unit: Unit::Plain,
            columns: &columns,
            boundaries: &[],
            lines,
            ring_key: figure::ring_key(drawn.filter(|point| typical(point).is_some())),
            dodges_ties: false,
        }
        .svg()
    })
}

pub(super) fn sockets(sweep: &Sweep, _: ChartLimit) -> askama::Result<Option<Block>> {
    let counted = collect(sweep, |record| {
        let sockets = record.sockets.iter().filter(|_| record.sockets.len() > 1);
        sockets
            .flat_map(|on| on.counters.iter().filter(|c| c.1.is_some()).map(|c| (c.0, on.socket)))
    });
    let metrics = counted.into_iter().map(|(name, socket)| {
        Metric::new(
            &format!("{name}, socket {socket}"),
            super::counters::unit(name),
            move |record| {
                let on = record.sockets.iter().find(|on| on.socket == socket)?;
                per_operation(record, (*on.counters.get(name)?)? as f64)
            },
        )
    });
    let guide = format!(
        "Each socket's sum, for each {} of the whole trial. The sockets add up to the counters above.",
        sweep.singular_noun()
    );
    Ok(section(
        "Counters by socket",
        "",
        charts_and_table(sweep, TABLE, &guide, metrics.collect())?,
    ))
}

pub(super) fn pages(sweep: &Sweep, _: ChartLimit) -> askama::Result<Option<Block>> {
    let nodes = collect(sweep, |record| record.memory_nodes.iter().map(|on| on.node));
    if nodes.len() < 2 && sweep.trials().all(|record| record.memory.is_none()) {
        return Ok(None);
    }
    let bytes = |record: &Record, node: Option<usize>| -> f64 {
        let on = record.memory_nodes.iter().filter(|on| node.is_none_or(|node| node == on.node));
        on.map(|on| on.bytes as f64).sum()
    };
    let mut metrics = vec![Metric::new("bytes", Unit::Plain, move |record| {
        Some(bytes(record, None)).filter(|&all| all > 0.0)
    })];
    metrics.extend(nodes.into_iter().map(|node| {
        let share = move |record: &Record| Some(bytes(record, Some(node)) / bytes(record, None));
        Metric::new(&format!("node {node}"), Unit::Share, share)
    }));
    let guide = "Where the kernel says that each trial's pages were when it ended. A few megabytes \
                 are the harness's own, and predate --memory.";
    Ok(section("Memory placement", "", charts_and_table(sweep, TABLE, guide, metrics)?))
}

pub(super) fn noise(sweep: &Sweep, _: ChartLimit) -> askama::Result<Option<Block>> {
    if sweep.trials().all(|record| !record.has(lockbench_harness::record::Flag::Noisy)) {
        return Ok(None);
    }
    let metrics = vec![
        Metric::new("other processes", Unit::Share, |record| Some(record.noise?.others)),
        Metric::new("steal", Unit::Share, |record| Some(record.noise?.steal)),
        Metric::new("throttled", Unit::Nanos, |record| Some(record.noise?.throttled_ns as f64)),
    ];
    let guide = "The share of each trial's CPUs that went to other processes or to the hypervisor, \
                 and how long a CPU quota held it back.";
    Ok(section(
        "Noise",
        "some trials competed for CPUs",
        charts_and_table(sweep, TABLE, guide, metrics)?,
    ))
}

/// These sections have only a table, since their values are looked up and not read as curves.
const TABLE: ChartLimit = ChartLimit { charts: 0 };
