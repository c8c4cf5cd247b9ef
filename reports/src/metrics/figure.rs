//! Draws any metrics of a sweep as a figure: a chart for every panel, a table of the values, and
//! the commands that replay them.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Boundaries, Flag, Record};

use crate::chart::{AxisValue, Bar, BarChart, Boundary, Heading, LineChart, LineSeries};
use crate::page::{Figure, Table};
use crate::replay;
use crate::results::condition::{THREADS, phrase};
use crate::results::{Panel, Point, Series, Sweep};
use crate::stats::Estimate;
use crate::unit::Unit;

/// A number that can be read from a record, and how to label it.
pub(super) struct Metric<'a> {
    /// A short name, for a table's column.
    pub(super) name: String,
    pub(super) title: String,
    pub(super) axis: String,
    pub(super) unit: Unit,
    /// What a table shows where there is no value.
    pub(super) missing: &'static str,
    pub(super) charted: bool,
    read: MetricFn<'a>,
}

type MetricFn<'a> = Box<dyn Fn(&Record) -> Option<f64> + 'a>;

impl<'a> Metric<'a> {
    pub(super) fn new(name: &str, unit: Unit, read: impl Fn(&Record) -> Option<f64> + 'a) -> Self {
        let (name, read) = (name.to_owned(), Box::new(read));
        let (title, axis) = (name.clone(), name.clone());
        Self { name, title, axis, unit, missing: "–", charted: true, read }
    }

    pub(super) fn labelled(self, title: impl Into<String>, axis: impl Into<String>) -> Self {
        Self { title: title.into(), axis: axis.into(), ..self }
    }

    pub(super) fn at(&self, point: &Point) -> Option<Estimate> {
        point.estimate(&self.read)
    }

    pub(super) fn exists_in(&self, panel: &Panel) -> bool {
        panel.points().any(|point| self.at(point).is_some())
    }

    /// Whether a chart of it would show more than a line along zero.
    pub(super) fn shows_in(&self, panel: &Panel) -> bool {
        panel.points().filter_map(|point| self.at(point)).any(|e| e.ends() != (0.0, 0.0))
    }

    fn cell(&self, point: &Point) -> String {
        match self.at(point) {
            Some(estimate) => self.unit.show(estimate.median),
            None if point.trials.iter().all(|record| record.completed == 0) => "–".to_owned(),
            None => self.missing.to_owned(),
        }
    }
}

/// `amount` for each operation that `record` completed.
pub(super) fn per_operation(record: &Record, amount: f64) -> Option<f64> {
    (record.completed > 0).then(|| amount / record.completed as f64)
}

/// Every name that `names` finds in some trial of `sweep`, in order.
pub(super) fn collect<'a, T: Ord, I: IntoIterator<Item = T>>(
    sweep: &Sweep<'a>,
    names: impl Fn(&'a Record) -> I,
) -> BTreeSet<T> {
    sweep.trials().flat_map(names).collect()
}

/// A row for each point that has any of `metrics`, and a column for each metric.
pub(super) fn table(sweep: &Sweep, metrics: &[Metric]) -> Table {
    let names = metrics.iter().map(|metric| &*metric.name);
    let mut table = Table::new(2, ["variant", &sweep.x].into_iter().chain(names));
    for panel in &sweep.panels {
        let label = panel.label();
        for series in &panel.series {
            for (x_value, point) in panel.x_values.iter().zip(&series.points) {
                let shown = |point: &&Point| metrics.iter().any(|m| m.at(point).is_some());
                let Some(point) = point.as_ref().filter(shown) else { continue };
                let keys = [series.name.clone(), x_value.label.clone()];
                table.push(
                    &label,
                    keys.into_iter().chain(metrics.iter().map(|m| m.cell(point))).collect(),
                );
            }
        }
    }
    table
}

/// Charts in reading order: each measured one beside its simulated counterpart, then the rest.
pub(super) fn side_by_side<'p, 'a: 'p>(
    drawn: impl IntoIterator<Item = (usize, &'p Panel<'a>, String)>,
) -> Vec<String> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (metric, panel, svg) in drawn {
        groups.entry((metric, &panel.pairing)).or_default().push(svg);
    }
    let (even, odd): (Vec<_>, Vec<_>) = groups.into_values().partition(|svgs| svgs.len() % 2 == 0);
    even.into_iter().chain(odd).flatten().collect()
}

/// Wraps `charts` of `panels` with their legend and commands.
pub(super) fn assemble(
    sweep: &Sweep,
    panels: &[&Panel],
    guide: &str,
    charts: Vec<String>,
    data: Table,
) -> Figure {
    let (mut legend, mut listed) = (Vec::new(), BTreeSet::new());
    for series in panels.iter().flat_map(|panel| &panel.series).filter(|s| s.last().is_some()) {
        if listed.insert((series.style.to_string(), &series.name)) {
            legend.push((series.style, series.name.clone()));
        }
    }
    let replay = panels.iter().flat_map(|panel| replay::commands(panel, &sweep.x)).collect();
    Figure { guide: guide.to_owned(), legend, charts, data, replay }
}

/// The heading of a chart of `panel`. `x_value` is the index of the one x value that it shows, if
/// it has no curves.
pub(super) fn heading(
    sweep: &Sweep,
    panel: &Panel,
    title: &str,
    x_value: Option<usize>,
) -> Heading {
    let mut parts = vec![format!("{}: {title}", sweep.subject)];
    parts.extend(x_value.map(|at| phrase(&sweep.x, &panel.x_values[at])));
    parts.extend(sweep.fixed.get(THREADS).map(|threads| phrase(THREADS, threads)));
    let trials = panel.points().flat_map(|point| &point.trials);
    let delays = trials.flat_map(|record| &record.delays).filter(|(_, delay)| delay.asked_ns > 0);
    let delays: BTreeSet<_> = delays.map(|(name, _)| &**name).collect();
    let (conditions, delays) = panel.naming_delays(Vec::from_iter(delays));
    parts.extend((!conditions.is_empty()).then_some(conditions));
    let shown = |series: &'_ Series| -> bool {
        let points = x_value.map_or(&series.points[..], |at| &series.points[at..=at]);
        points.iter().flatten().any(|point| point.has(Flag::Oversubscribed))
    };
    if (x_value.is_some() || sweep.x != THREADS) && panel.series.iter().any(shown) {
        parts.push("more threads than CPUs".to_owned());
    }
    parts.extend(delays.into_iter().map(|name| match sweep.fixed.get(name) {
        Some(value) => format!("modelled {}", phrase(name, value)),
        None => format!("{name} is modelled"),
    }));
    Heading { simulated: panel.simulated, place: panel.place_and_error(), title: parts.join(", ") }
}

/// Curves of `metric` or, if nothing is swept, a row for each variant.
pub(super) fn chart(sweep: &Sweep, panel: &Panel, metric: &Metric) -> askama::Result<String> {
    if panel.x_values.len() == 1 {
        return rows(sweep, panel, metric, 0);
    }
    if let ([series], true) = (&panel.series[..], panel.lists_designs(&sweep.x)) {
        let bars = panel.x_values.iter().zip(&series.points).filter_map(|(x_value, point)| {
            let point = point.as_ref()?;
            let (value, ringed) = (metric.at(point)?, point.doubtful());
            Some(Bar { name: &x_value.label, style: series.style, value, ringed })
        });
        let heading = heading(sweep, panel, &format!("{} by {}", metric.title, sweep.x), None);
        let (label, unit) = (&metric.axis, metric.unit);
        let ring_key = ring_key(panel.points().filter(|point| metric.at(point).is_some()));
        return BarChart { heading, label, unit, bars: bars.collect(), ring_key }.svg();
    }
    let lines = panel.series.iter().map(|series| {
        let values = series.points.iter().map(|point| metric.at(point.as_ref()?)).collect();
        let doubtful = |&at: &usize| series.points[at].as_ref().is_some_and(Point::doubtful);
        let ringed = (0..series.points.len()).filter(doubtful).collect();
        LineSeries { name: &series.name, style: series.style, values, ringed }
    });
    let lines = lines.filter(|line| line.values.iter().any(Option::is_some));
    let columns =
        panel.x_values.iter().map(|l| AxisValue { label: l.label.clone(), amount: l.amount });
    LineChart {
        heading: heading(sweep, panel, &metric.title, None),
        x_label: &sweep.x,
        y_label: &metric.axis,
        unit: metric.unit,
        columns: &columns.collect::<Vec<_>>(),
        boundaries: &if sweep.x == THREADS { boundaries(panel) } else { Vec::new() },
        lines: lines.collect(),
        ring_key: ring_key(panel.points().filter(|point| metric.at(point).is_some())),
        // A setting that makes no difference to a variant gives it two curves in one place.
        dodges_ties: sweep.series_by.is_some(),
    }
    .svg()
}

/// A row for each variant, with its `metric` at the x value `at`.
pub(super) fn rows(
    sweep: &Sweep,
    panel: &Panel,
    metric: &Metric,
    at: usize,
) -> askama::Result<String> {
    let bars = panel.series.iter().filter_map(|series| {
        let point = series.points[at].as_ref()?;
        let (value, ringed) = (metric.at(point)?, point.doubtful());
        Some(Bar { name: &series.name, style: series.style, value, ringed })
    });
    let mut bars: Vec<_> = bars.collect();
    bars.sort_by(|a, b| b.value.median.total_cmp(&a.value.median));
    let heading = heading(sweep, panel, &metric.title, Some(at));
    let points = panel.series.iter().filter_map(|series| series.points[at].as_ref());
    let ring_key = ring_key(points.filter(|point| metric.at(point).is_some()));
    BarChart { heading, label: &metric.axis, unit: metric.unit, bars, ring_key }.svg()
}

/// Explains the rings in a chart of `points`, if any of those is starved or unsteady.
pub(super) fn ring_key<'p>(points: impl Iterator<Item = &'p Point<'p>>) -> Option<String> {
    let (starved, unsteady): (Vec<_>, Vec<_>) =
        points.filter(|point| point.doubtful()).partition(|point| point.starved());
    let remedy = starved.iter().flat_map(|point| &point.trials).find_map(|r| r.starvation_remedy());
    match (remedy, unsteady.is_empty()) {
        (Some(remedy), true) => Some(format!("starved, so not ranked: {remedy}")),
        (Some(_), false) => {
            Some("starved or unsteady, so it wins nothing: see the table".to_owned())
        }
        (None, false) => Some("unsteady, so it wins nothing: run it for longer".to_owned()),
        (None, true) => None,
    }
}

/// The machines' boundaries. Each names its machine unless all the machines agree.
fn boundaries(panel: &Panel) -> Vec<Boundary> {
    let machines: BTreeMap<&str, Boundaries> = panel
        .series
        .iter()
        .filter_map(|series| Some((&*series.setup, series.last()?.1.record.boundaries)))
        .collect();
    let agreed = machines.values().all(|one| Some(one) == machines.values().next());
    let mut marks = Vec::new();
    for (setup, limits) in machines.iter().take(if agreed { 1 } else { usize::MAX }) {
        let owner = if agreed { String::new() } else { format!(" ({setup})") };
        let mut mark = |after: Option<usize>, label: &str, shades| {
            let after = after.filter(|&threads| threads > 0).map(|threads| threads as f64);
            let label = format!("{label}{owner}");
            marks.extend(after.map(|after| Boundary { after, label, shades }));
        };
        mark(limits.socket, "socket 2", false);
        mark(limits.sibling, "siblings", false);
        mark(Some(limits.cpus), "threads > CPUs", true);
    }
    marks
}
