//! Exports a report's numbers as CSV, and each of its charts as a standalone SVG file.

mod csv;
mod svg;

use std::fs;
use std::path::{Path, PathBuf};

use lockbench_harness::record::Folder;

use crate::metrics::ChartLimit;
use crate::output::{Output, WriteError, save};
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
/// are removed, and other files are left alone. If one of those has a name that the export needs,
/// nothing is written.
pub fn export(folders: &[Folder], out_dir: &Path) -> Result<Exported, WriteError> {
    let results = report::result_set(folders);
    let [trials, points, charts] = ["trials.csv", "points.csv", "charts"].map(|n| out_dir.join(n));
    let whole = ChartLimit { charts: usize::MAX };
    let page = report::page(&results, whole, whole).map_err(|error| WriteError {
        path: charts.clone(),
        cause: std::io::Error::other(error).into(),
    })?;
    let mut drawings = Vec::new();
    let sections = page.sections.iter().flat_map(|top| [top].into_iter().chain(&top.parts));
    for Section { id, blocks, .. } in sections {
        let figures = blocks.iter().flat_map(figures);
        let drawn = figures.flat_map(|figure| figure.charts.iter().map(move |svg| (svg, figure)));
        for (number, (chart, figure)) in (1..).zip(drawn) {
            let path = charts.join(format!("{id:.80}-{number:02}-{:.80}.svg", svg::slug(chart)));
            Output::Chart.check(&path)?;
            drawings.push((path, chart, &figure.legend));
        }
    }
    Output::Table.check(&trials)?;
    Output::Table.check(&points)?;

    save(&trials, Ok(csv::trials(&results)))?;
    save(&points, Ok(csv::points(&results)))?;
    for path in fs::read_dir(&charts).into_iter().flatten().flatten().map(|entry| entry.path()) {
        if has_exported_name(&path) && Output::Chart.is_at(&path) {
            fs::remove_file(&path).map_err(|cause| WriteError { path, cause: cause.into() })?;
        }
    }
    let mut exported = Exported { trials, points, charts: Vec::new() };
    for (path, chart, legend) in drawings {
        save(&path, svg::standalone(chart, legend))?;
        exported.charts.push(path);
    }
    Ok(exported)
}

/// Whether `path` is named as an export names its charts. A copy under another name is the user's.
fn has_exported_name(path: &Path) -> bool {
    let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".svg"));
    let words = Vec::from_iter(name.unwrap_or_default().split('-'));
    let is_plain = |word: &&str| word.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit());
    let is_number = |word: &&str| word.len() > 1 && word.bytes().all(|b| b.is_ascii_digit());
    matches!(&words[..], [_, inner @ .., _] if inner.iter().any(is_number))
        && words.iter().all(is_plain)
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
