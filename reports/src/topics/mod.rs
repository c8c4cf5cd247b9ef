//! What a sweep shows: its throughput, then a folded topic for each thing that explains it.
//!
//! To chart a new field of the records, describe it as a [`Metric`] and add its topic to `TOPICS`.

mod counters;
mod figure;
mod host;
mod section;
mod throughput;
mod time;
mod work;

use crate::page::Block;
use crate::study::Sweep;
pub(crate) use section::Detail;

type Topic = fn(&Sweep, Detail) -> askama::Result<Option<Block>>;

const TOPICS: [Topic; 14] = [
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
pub(crate) fn folds(sweep: &Sweep, detail: Detail) -> askama::Result<Vec<Block>> {
    TOPICS.iter().filter_map(|topic| topic(sweep, detail).transpose()).collect()
}
