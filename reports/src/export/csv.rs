//! Tables for spreadsheets and plotting scripts. An empty cell is a missing figure, never zero.

use std::collections::{BTreeMap, HashMap};

use lockbench_harness::record::{Check, ParamValue, Record, Source};

use crate::study::{Point, Study, Sweep};

/// Columns appear as rows name them.
#[derive(Default)]
struct Sheet {
    columns: HashMap<String, usize>,
    rows: Vec<BTreeMap<usize, String>>,
}

impl Sheet {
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

type Figure = fn(&Record) -> Option<f64>;

const FIGURES: [(&str, Figure); 7] = [
    ("p50_ns", |record| Some(record.latency_ns?.p50 as f64)),
    ("p95_ns", |record| Some(record.latency_ns?.p95 as f64)),
    ("p99_ns", |record| Some(record.latency_ns?.p99 as f64)),
    ("p999_ns", |record| Some(record.latency_ns?.p999 as f64)),
    ("max_ns", |record| Some(record.latency_ns?.max as f64)),
    ("fairness", |record| record.fairness),
    ("jitter", |record| record.timeline.as_ref()?.jitter),
];

pub(super) fn trials(study: &Study) -> String {
    let mut sheet = Sheet::default();
    for record in study.records() {
        sheet.begin(record);
        sheet.number("repeat", Some(record.repeat));
        sheet.number("seed", Some(record.seed));
        sheet.text("check", Some(if record.check == Check::Passed { "passed" } else { "failed" }));
        let flags = record.flags.iter().filter_map(|flag| serde_json::to_string(flag).ok());
        sheet.text("flags", Some(&flags.collect::<Vec<_>>().join(" ").replace('"', "")));
        // A trial that hung or crashed has no figures.
        let ran = record.seconds > 0.0;
        sheet.number("seconds", ran.then_some(record.seconds));
        sheet.number("completed", ran.then_some(record.completed));
        sheet.number("throughput", ran.then_some(record.throughput));
        FIGURES.iter().for_each(|(column, figure)| sheet.number(column, figure(record)));
        sheet.params(record);
        for (group, counts) in [("aborts", &record.aborts), ("time_ns", &record.time_ns)] {
            counts.iter().for_each(|(name, n)| sheet.number(&format!("{group}.{name}"), Some(n)));
        }
        for (name, total) in &record.counters {
            sheet.number(&format!("counters.{name}"), *total);
        }
        for (name, statistic) in &record.stats {
            sheet.number(&format!("stats.{name}"), Some(statistic.value));
        }
    }
    sheet.finish()
}

pub(super) fn points(study: &Study) -> String {
    let mut sheet = Sheet::default();
    for point @ Point { record, .. } in study.sweeps().flat_map(Sweep::points) {
        let throughput = point.throughput();
        let interval = throughput.and_then(|estimate| estimate.interval);
        sheet.begin(record);
        sheet.number("repeats", Some(point.trials.len()));
        sheet.number("throughput", throughput.map(|estimate| estimate.median));
        sheet.number("throughput_low", interval.map(|interval| interval.low));
        sheet.number("throughput_high", interval.map(|interval| interval.high));
        sheet.number("confidence", interval.map(|interval| interval.coverage));
        for (column, figure) in FIGURES {
            sheet.number(column, point.estimate(figure).map(|estimate| estimate.median));
        }
        sheet.text("starved", Some(if point.starved() { "true" } else { "false" }));
        sheet.params(record);
    }
    sheet.finish()
}
