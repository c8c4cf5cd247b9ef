//! The parts that every metric section is built from.

use super::figure::{self, Metric};
use crate::page::Block;
use crate::results::{Panel, Sweep};

/// How many supporting charts are drawn. The tables always hold every metric.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChartLimit {
    /// The most metrics of one section to chart.
    pub(crate) charts: usize,
}

/// Charts and a table of those `metrics` that some trial has. A metric that is zero at every point
/// is only named in a note.
pub(super) fn charts_and_table(
    sweep: &Sweep,
    limit: ChartLimit,
    guide: &str,
    metrics: Vec<Metric>,
) -> askama::Result<Vec<Block>> {
    let anywhere = |test: &dyn Fn(&Panel) -> bool| sweep.panels.iter().any(test);
    let existing = metrics.into_iter().filter(|metric| anywhere(&|panel| metric.exists_in(panel)));
    let (metrics, zeros): (Vec<_>, Vec<_>) =
        existing.partition(|metric| anywhere(&|panel| metric.shows_in(panel)));
    let mut drawn = Vec::new();
    for (at, metric) in
        metrics.iter().filter(|metric| metric.charted).take(limit.charts).enumerate()
    {
        for panel in sweep.panels.iter().filter(|panel| metric.shows_in(panel)) {
            drawn.push((at, panel, figure::chart(sweep, panel, metric)?));
        }
    }
    let data = figure::table(sweep, &metrics);
    let mut blocks = Vec::new();
    if !drawn.is_empty() {
        let used = |panel: &&Panel| metrics.iter().any(|metric| metric.exists_in(panel));
        let panels: Vec<_> = sweep.panels.iter().filter(used).collect();
        let charts = figure::side_by_side(drawn);
        blocks.push(Block::Figure(figure::assemble(sweep, &panels, guide, charts, data)));
    } else if let Some(table) = data.block() {
        blocks.extend([Block::Note(guide.to_owned()), table]);
    }
    if !zeros.is_empty() {
        let names: Vec<_> = zeros.iter().map(|metric| &*metric.name).collect();
        blocks.push(Block::Note(format!("Zero at every point: {}.", names.join(", "))));
    }
    Ok(blocks)
}

/// A collapsible section of `blocks`, unless there are none.
pub(super) fn section(title: &str, hint: impl Into<String>, blocks: Vec<Block>) -> Option<Block> {
    (!blocks.is_empty()).then(|| Block::Fold { title: title.to_owned(), hint: hint.into(), blocks })
}

/// The first few of `names`, as a fold's hint.
pub(super) fn hint<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    pub(super) const SHOWN: usize = 5;
    let names: Vec<_> = names.into_iter().collect();
    let shown: Vec<_> = names.iter().take(SHOWN).map(AsRef::as_ref).collect();
    format!("{}{}", shown.join(", "), if names.len() > SHOWN { ", …" } else { "" })
}
