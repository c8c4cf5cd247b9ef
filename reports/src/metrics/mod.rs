//! What a sweep shows: its throughput, then a folded topic for each thing that explains it.
//!
//! To chart a new field of the records, describe it as a [`Metric`] and add its topic to `SECTIONS`.

mod counters;
mod figure;
mod host;
mod section;
mod throughput;
mod time;
mod work;

use crate::page::Block;
use crate::results::Sweep;
pub(crate) use section::ChartLimit;

type MetricSection = fn(&Sweep, ChartLimit) -> askama::Result<Option<Block>>;

const SECTIONS: [MetricSection; 14] = [
    work::latency,
    work::aborts,
    time::breakdown,
    counters::measured,
    host::sockets,
    counters::simulated,
    counters::background,
    work::fairness,
    work::statistics,
    work::by_type,
    time::delays,
    host::over_time,
    host::pages,
    host::noise,
];

/// The throughput of every panel.
pub(crate) fn main_figure(sweep: &Sweep) -> askama::Result<Block> {
    throughput::figure(sweep)
}

/// A fold for each topic that the sweep's records say something about.
pub(crate) fn folds(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Vec<Block>> {
    SECTIONS.iter().filter_map(|section| section(sweep, limit).transpose()).collect()
}
