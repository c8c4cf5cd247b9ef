//! Tables for spreadsheets and plotting scripts. An empty cell is a missing value, never zero.

use std::collections::{BTreeMap, HashMap};
use std::ptr;

use lockbench_harness::record::{Check, ParamValue, Record, Source};

use crate::findings::repeats;
use crate::results::{Point, ResultSet, Sweep};

/// A table that is filled in a row at a time. A column is added when a row first names it.
#[derive(Default)]
struct CsvTable {
    columns: HashMap<String, usize>,
    rows: Vec<BTreeMap<usize, String>>,
}

impl CsvTable {
    fn put(&mut self, column: &str, cell: Option<String>) {
        let next = self.columns.len();
        let at = *self.columns.entry(column.to_owned()).or_insert(next);
        if let (Some(row), Some(cell)) = (self.rows.last_mut(), cell) {
            row.insert(at, cell);
        }
    }

    fn text(&mut self, column: &str, text: Option<&str>) {
        self.put(column, text.map(quoted));
    }

    fn number(&mut self, column: &str, number: Option<impl ToString>) {
        self.put(column, number.map(|number| number.to_string()));
    }

    /// Starts a row with what tells `record`'s point from others.
    fn begin(&mut self, record: &Record) {
        self.rows.push(BTreeMap::new());
        let source = if record.source == Source::Simulated { "simulated" } else { "measured" };
        for (column, text) in [
            ("experiment", record.experiment.as_deref()),
            ("sweep", record.sweep.as_deref()),
            ("subject", Some(&*record.subject)),
            ("variant", Some(&*record.variant)),
            ("source", Some(source)),
            ("machine_id", Some(&*record.machine_id)),
            ("build_id", Some(&*record.build_id)),
            ("pin", Some(&*record.pin)),
            ("memory", record.memory.as_deref()),
        ] {
            self.text(column, text);
        }
        self.number("rate", record.rate);
        self.number("threads", Some(record.threads));
    }

    fn params(&mut self, record: &Record) {
        for (name, value) in &record.params {
            let cell = match value {
                ParamValue::Count(count) => count.to_string(),
                ParamValue::Number(number) => number.to_string(),
                ParamValue::Text(text) => quoted(text),
            };
            self.put(&format!("params.{name}"), Some(cell));
        }
        for (name, content) in &record.inputs {
            self.text(&format!("inputs.{name}"), Some(content));
        }
    }

    fn finish(self) -> String {
        let mut columns = Vec::from_iter(&self.columns);
        columns.sort_by_key(|&(_, at)| at);
        let header = columns.iter().map(|(name, _)| quoted(name)).collect::<Vec<_>>().join(",");
        let line = |row: &BTreeMap<usize, String>| {
            let cells = (0..columns.len()).map(|at| row.get(&at).map_or("", String::as_str));
            cells.collect::<Vec<_>>().join(",")
        };
        [header].into_iter().chain(self.rows.iter().map(line)).map(|line| line + "\n").collect()
    }
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn quoted(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    if text.contains([',', ';', '\t', '"', '\n', '\r']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

type MetricFn = fn(&Record) -> Option<f64>;

const METRICS: [(&str, MetricFn); 7] = [
    ("p50_ns", |record| Some(record.latency_ns?.p50 as f64)),
    ("p95_ns", |record| Some(record.latency_ns?.p95 as f64)),
    ("p99_ns", |record| Some(record.latency_ns?.p99 as f64)),
    ("p999_ns", |record| Some(record.latency_ns?.p999 as f64)),
    ("max_ns", |record| Some(record.latency_ns?.max as f64)),
    ("fairness", |record| record.fairness),
    ("jitter", |record| record.timeline.as_ref()?.jitter),
];

pub(super) fn trials(results: &ResultSet) -> String {
    let mut table = CsvTable::default();
    for record in results.records() {
        table.begin(record);
        table.number("repeat", Some(record.repeat));
        table.number("seed", Some(record.seed));
        table.number("retake", Some(record.retake));
        table.text("check", Some(if record.check == Check::Passed { "passed" } else { "failed" }));
        let flags = record.flags.iter().filter_map(|flag| serde_json::to_string(flag).ok());
        table.text("flags", Some(&flags.collect::<Vec<_>>().join(" ").replace('"', "")));
        // A trial that hung or crashed has no measurements.
        let ran = record.seconds > 0.0;
        table.number("seconds", ran.then_some(record.seconds));
        table.number("completed", ran.then_some(record.completed));
        table.number("throughput", ran.then_some(record.throughput));
        METRICS.iter().for_each(|(column, metric)| table.number(column, metric(record)));
        table.params(record);
        for (group, counts) in [("aborts", &record.aborts), ("time_ns", &record.time_ns)] {
            counts.iter().for_each(|(name, n)| table.number(&format!("{group}.{name}"), Some(n)));
        }
        for (name, total) in &record.counters {
            table.number(&format!("counters.{name}"), *total);
        }
        for (name, statistic) in &record.stats {
            table.number(&format!("stats.{name}"), Some(statistic.value));
        }
    }
    table.finish()
}

pub(super) fn points(results: &ResultSet) -> String {
    let mut table = CsvTable::default();
    let aims = repeats::aims(results).into_iter().map(|aim| (ptr::from_ref(aim.point), aim));
    let aims = BTreeMap::from_iter(aims);
    for point @ Point { record, .. } in results.sweeps().flat_map(Sweep::points) {
        let throughput = point.throughput();
        let interval = throughput.and_then(|estimate| estimate.interval);
        table.begin(record);
        table.number("repeats", Some(point.trials.len()));
        table.number("throughput", throughput.map(|estimate| estimate.median));
        table.number("throughput_low", interval.map(|interval| interval.low));
        table.number("throughput_high", interval.map(|interval| interval.high));
        table.number("confidence", interval.map(|interval| interval.coverage));
        for (column, metric) in METRICS {
            table.number(column, point.estimate(metric).map(|estimate| estimate.median));
        }
        table.text("starved", Some(if point.starved() { "true" } else { "false" }));
        table.text("unsteady", Some(if point.unsteady() { "true" } else { "false" }));
        if let Some(aim) = aims.get(&ptr::from_ref(point)) {
            table.text("converged", Some(if aim.shortfall.is_none() { "true" } else { "false" }));
            if let Some((baseline, estimate)) = aim.baseline.zip(aim.estimate) {
                let (low, high) = estimate.ends();
                table.text("baseline", Some(baseline));
                for (column, ratio) in
                    [("ratio", estimate.median), ("ratio_low", low), ("ratio_high", high)]
                {
                    table.number(column, (ratio < f64::MAX / 2.0).then_some(ratio));
                }
            }
        }
        table.params(record);
        if point.known_error.is_some() {
            table.number("known_error", point.known_error);
        }
    }
    table.finish()
}
