//! Saves a file so that a reader sees either the old contents or the whole of the new, and never in
//! the place of anything but an earlier file of its own kind.
//!
//! A file is known by how it starts, which has been the same in every release.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::{fmt, process};

/// The file in a folder that holds its report, or its index.
pub const PAGE_FILE: &str = "index.html";

/// The first line of an exported chart.
pub(crate) const CHART_SIGNATURE: &str = "<!-- Drawn by lockbench. -->";
const TABLE_START: &str = "experiment,sweep,subject,variant,source,machine_id,build_id,";
const PAGE_START: &str = r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>"#;
/// Enough of a page to pass its style sheet.
const HEAD_BYTES: usize = 1 << 20;

/// The kinds of file that this crate writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// The report of some runs.
    Report,
    /// The index of a site.
    Index,
    /// A comparison of two runs.
    Comparison,
    /// A lock plan.
    Plan,
    /// The page of a calibration.
    Calibration,
    /// An exported CSV file.
    Table,
    /// An exported SVG file.
    Chart,
}

impl Output {
    /// Refuses a `path` at which a file of this kind would replace something else. A command calls
    /// it for all of its files before it writes the first.
    pub fn check(self, path: &Path) -> Result<(), WriteError> {
        let error = |cause| WriteError { path: path.to_owned(), cause };
        match head(path) {
            Ok(Some(text)) if text.trim().is_empty() || Self::of(&text) == Some(self) => Ok(()),
            Ok(_) => Err(error(Cause::Foreign(self))),
            Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => Ok(()),
            Err(cause) => Err(error(cause.into())),
        }
    }

    /// Whether there is a file of this kind at `path`.
    pub(crate) fn is_at(self, path: &Path) -> bool {
        head(path).ok().flatten().is_some_and(|text| Self::of(&text) == Some(self))
    }

    fn of(text: &str) -> Option<Self> {
        let Some(page) = text.strip_prefix(PAGE_START) else {
            let starts = [(TABLE_START, Self::Table), (CHART_SIGNATURE, Self::Chart)];
            return starts.into_iter().find(|(start, _)| text.starts_with(start)).map(|it| it.1);
        };
        // A report's title has the name of an experiment, which can be any word.
        let summary = page.split_once("</h1>").and_then(|(_, rest)| rest.split("</p>").next());
        let says = |words| summary.is_some_and(|summary| summary.contains(words));
        match page.split_once("</title>")?.0 {
            "lockbench: comparison" if says(", and then ") => Some(Self::Comparison),
            "lockbench: calibration" if says(" of CPUs measured on ") => Some(Self::Calibration),
            "lockbench reports" => Some(Self::Index),
            "lockbench report" => Some(Self::Report),
            title if title.starts_with("lockbench: ") => Some(Self::Report),
            title => title.starts_with("Lock plan for ").then_some(Self::Plan),
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Report => "a report",
            Self::Index => "an index",
            Self::Comparison => "a comparison",
            Self::Plan => "a plan",
            Self::Calibration => "a calibration",
            Self::Table => "a table",
            Self::Chart => "a chart",
        }
    }
}

/// The start of the file at `path`, or `None` for a folder, a device or a pipe. A checkout on Windows
/// may have changed its line endings.
fn head(path: &Path) -> io::Result<Option<String>> {
    if !path.metadata()?.is_file() {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(HEAD_BYTES as u64).read_to_end(&mut bytes)?;
    // A power cut can leave a file of zeros, which holds no more than an empty one.
    let text = String::from_utf8_lossy(&bytes).replace('\r', "");
    let is_whole = bytes.len() < HEAD_BYTES;
    Ok(Some(if is_whole { text.trim_end_matches('\0').to_owned() } else { text }))
}

/// Why a report could not be saved.
#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub struct WriteError {
    pub(crate) path: PathBuf,
    pub(crate) cause: Cause,
}

#[derive(Debug)]
pub(crate) enum Cause {
    Io(io::Error),
    /// Something else stands where a file of this kind would go.
    Foreign(Output),
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "{error}; choose a writable folder with --out"),
            Self::Foreign(kind) => write!(
                f,
                "it exists, and is not {} that lockbench made; move it away, or write elsewhere",
                kind.noun()
            ),
        }
    }
}

/// Puts `text` at `path` in one step.
pub(crate) fn save(path: &Path, text: askama::Result<String>) -> Result<(), WriteError> {
    let failed = |cause: io::Error| WriteError { path: path.to_owned(), cause: cause.into() };
    let text = text.map_err(|error| failed(io::Error::other(error)))?;
    // The one file with no mark of its kind is a table without rows.
    let start = text[..text.floor_char_boundary(HEAD_BYTES)].replace('\r', "");
    Output::of(&start).unwrap_or(Output::Table).check(path)?;
    let draft = path.with_file_name(format!(".draft.{}", process::id()));
    let attempt = || {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&draft, text)?;
        fs::rename(&draft, path)
    };
    attempt().map_err(|cause| {
        // The draft may never have been created.
        let _ = fs::remove_file(&draft);
        failed(cause)
    })
}
