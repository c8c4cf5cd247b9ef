//! The metrics that a report shows for a sweep: its throughput, and then a collapsible section for
//! each group of metrics that helps to explain it.
//!
//! To chart a new field of the records, describe it as a [`Metric`](figure::Metric) and add its
//! section to [`SECTIONS`].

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

/// Builds one section, or gives `None` if the sweep's records have nothing for it.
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

/// Every section that the sweep's records have something for.
pub(crate) fn folds(sweep: &Sweep, limit: ChartLimit) -> askama::Result<Vec<Block>> {
    SECTIONS.iter().filter_map(|section| section(sweep, limit).transpose()).collect()
}
