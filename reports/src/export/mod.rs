//! Exports a report's numbers as CSV, and each of its charts as a standalone SVG file.

mod csv;
mod svg;

use std::fs;
use std::path::{Path, PathBuf};

use lockbench_harness::record::Folder;

use crate::metrics::ChartLimit;
use crate::output::{WriteError, save};
use crate::page::{Block, Figure, Section};
use crate::report;

/// What [`export`] wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// The file with a row for each trial.
    pub trials: PathBuf,
    /// The file with a row for each point.
    pub points: PathBuf,
    /// A file for each chart.
    pub charts: Vec<PathBuf>,
}

/// Writes `trials.csv`, `points.csv` and `charts/*.svg` into `out_dir`. Charts of an earlier export
/// are removed, and other files are left alone.
pub fn export(folders: &[Folder], out_dir: &Path) -> Result<Exported, WriteError> {
    let results = report::result_set(folders);
    let [trials, points, charts] = ["trials.csv", "points.csv", "charts"].map(|n| out_dir.join(n));
    save(&trials, Ok(csv::trials(&results)))?;
    save(&points, Ok(csv::points(&results)))?;
    for stale in fs::read_dir(&charts).into_iter().flatten().flatten().map(|entry| entry.path()) {
        if stale.extension().is_some_and(|it| it == "svg") && svg::is_ours(&stale) {
            fs::remove_file(&stale).map_err(|cause| WriteError { path: stale, cause })?;
        }
    }
    let whole = ChartLimit { charts: usize::MAX };
    let page = report::page(&results, whole, whole).map_err(|error| WriteError {
        path: charts.clone(),
        cause: std::io::Error::other(error),
    })?;
    let mut exported = Exported { trials, points, charts: Vec::new() };
    let sections = page.sections.iter().flat_map(|top| [top].into_iter().chain(&top.parts));
    for Section { id, blocks, .. } in sections {
        let figures = blocks.iter().flat_map(figures);
        let drawn = figures.flat_map(|figure| figure.charts.iter().map(move |svg| (svg, figure)));
        for (number, (chart, figure)) in (1..).zip(drawn) {
            let path = charts.join(format!("{id:.80}-{number:02}-{:.80}.svg", svg::slug(chart)));
            save(&path, svg::standalone(chart, &figure.legend))?;
            exported.charts.push(path);
        }
    }
    Ok(exported)
}

fn figures(block: &Block) -> Vec<&Figure> {
    match block {
        Block::Figure(figure) => vec![figure],
        Block::Fold { blocks, .. } | Block::Alert { blocks, .. } => {
            blocks.iter().flat_map(figures).collect()
        }
        _ => Vec::new(),
    }
}
