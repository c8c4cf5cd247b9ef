//! A static site of reports. Each is stored with the records that it was made from, and an index
//! lists them all.
//!
//! ```text
//! site/index.html
//! site/NAME/index.html
//! site/NAME/records/1/{results.jsonl.gz,run.json}
//! ```

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use askama::Template;
use flate2::Compression;
use flate2::write::GzEncoder;
use lockbench_harness::record::{Check, Folder, FolderError, PACKED_RECORDS_FILE, RUN_FILE};

use crate::output::{Output, PAGE_FILE, WriteError, save};
use crate::page::{Block, Component, Page, Section};
use crate::unit::counted;
use crate::{report, scorecard};

/// The folder of a report that holds a results folder for each of its runs.
const RECORDS: &str = "records";

/// Why a site could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SiteError {
    /// Some records are unreadable.
    #[error(transparent)]
    Read(#[from] FolderError),
    /// A page or a copy could not be saved.
    #[error(transparent)]
    Write(#[from] WriteError),
    /// A folder is not what it should be.
    #[error("{}: {problem}", path.display())]
    Folder {
        /// The folder.
        path: PathBuf,
        /// What is wrong, and the remedy.
        problem: String,
    },
}

fn refuse<T>(path: &Path, problem: impl Into<String>) -> Result<T, SiteError> {
    Err(SiteError::Folder { path: path.to_owned(), problem: problem.into() })
}

fn has_records(path: &Path) -> bool {
    Folder::records_path(path).is_file()
}

/// The folders in `path`, by name, with `10` after `9`.
fn folders_in(path: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut folders = entries.collect::<io::Result<Vec<_>>>()?;
    folders.retain(|folder| folder.is_dir() && !name(folder).starts_with('.'));
    folders.sort_by_cached_key(|folder| (name(folder).parse::<u64>().ok(), folder.clone()));
    Ok(folders)
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The results folders that `path` stands for: those that [`pack`] put in it, or else itself.
pub fn sources(path: &Path) -> Vec<PathBuf> {
    match folders_in(&path.join(RECORDS)) {
        Ok(packed) if !packed.is_empty() && !has_records(path) => packed,
        _ => vec![path.to_owned()],
    }
}

/// Copies the records of each results folder into `out_dir`, compressed, with the description of
/// its run. Records that are already there are never replaced.
pub fn pack<'a>(
    results: impl IntoIterator<Item = (&'a Path, &'a Folder)>,
    out_dir: &Path,
) -> Result<(), SiteError> {
    let target = out_dir.join(RECORDS);
    if target.exists() || has_records(out_dir) {
        return refuse(out_dir, "it already holds records; choose another --out, or remove it");
    }
    let draft = out_dir.join(format!(".{RECORDS}.{}", std::process::id()));
    let attempt = || {
        for (number, (path, folder)) in (1..).zip(results) {
            let (from, to) = (Folder::records_path(path), draft.join(format!("{number}")));
            fs::create_dir_all(&to)?;
            let mut copy = File::create(to.join(PACKED_RECORDS_FILE))?;
            // Bytes are copied, not records, so that the fields of a later version survive.
            if from.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz")) {
                io::copy(&mut File::open(from)?, &mut copy)?;
            } else {
                let mut packer = GzEncoder::new(copy, Compression::best());
                io::copy(&mut File::open(from)?, &mut packer)?;
                packer.finish()?;
            }
            fs::write(to.join(RUN_FILE), serde_json::to_string_pretty(&folder.run)? + "\n")?;
        }
        fs::rename(&draft, &target)
    };
    attempt().map_err(|cause: io::Error| {
        // The draft may never have been created.
        let _ = fs::remove_dir_all(&draft);
        WriteError { path: target.clone(), cause: cause.into() }.into()
    })
}

/// One report in the index.
#[derive(Debug, Template)]
#[template(path = "entry.html")]
struct IndexEntry {
    /// The folder's name, as part of a link.
    folder: String,
    name: String,
    summary: String,
    verdicts: String,
    failures: String,
    experiments: String,
    /// The links to its records.
    records: Vec<String>,
}

impl Component for IndexEntry {}

/// Rebuilds the report of each folder in `site` that holds records, and writes an index over them.
/// Returns the path of the index, and the names of the reports.
pub fn index(site: &Path) -> Result<(PathBuf, Vec<String>), SiteError> {
    if sources(site).iter().any(|source| has_records(source)) {
        return refuse(
            site,
            "it is one report, whose page an index would replace; name its parent",
        );
    }
    let mut reports = match folders_in(site) {
        Ok(folders) => folders,
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => return refuse(site, format!("cannot list it: {error}; check the path")),
    };
    reports.retain(|report| sources(report).iter().any(|source| has_records(source)));
    if reports.is_empty() {
        let remedy = "add one with `lockbench report DIR --pack --out SITE/NAME`";
        return refuse(site, format!("no folder in it holds records; {remedy}"));
    }
    Output::Index.check(&site.join(PAGE_FILE))?;
    reports.iter().try_for_each(|report| Output::Report.check(&report.join(PAGE_FILE)))?;
    let mut entries = Vec::new();
    for report in &reports {
        let sources = sources(report);
        let folders =
            sources.iter().map(|path| Folder::read(path)).collect::<Result<Vec<_>, _>>()?;
        report::write(&folders, report)?;
        let started = folders.iter().map(|folder| folder.run.started.clone()).max();
        entries.push((started, entry(report, &sources, &folders)));
    }
    entries.sort_by(|(a, _), (b, _)| b.cmp(a));
    let names = entries.iter().map(|(_, entry)| entry.name.clone()).collect();
    let blocks = entries.into_iter().map(|(_, entry)| Block::Component(Box::new(entry))).collect();
    let page = Page {
        title: "lockbench reports".to_owned(),
        summary: "Which lock-manager design holds up, on which machine, under which contention"
            .to_owned(),
        styles: Vec::new(),
        sections: vec![Section::new("reports", &counted(reports.len(), "report"), blocks)],
    };
    let path = site.join(PAGE_FILE);
    save(&path, page.render())?;
    Ok((path, names))
}

fn entry(report: &Path, sources: &[PathBuf], folders: &[Folder]) -> IndexEntry {
    let (results, scores) = (report::result_set(folders), report::scores(folders));
    let titles: Vec<_> = results.experiments.iter().map(|experiment| experiment.title).collect();
    let link = |source: &PathBuf| {
        let file = Folder::records_path(source);
        let parts = file.strip_prefix(report).unwrap_or(&file).iter();
        parts.map(|part| escaped(&part.to_string_lossy())).collect::<Vec<_>>().join("/")
    };
    let failed = results.records().filter(|record| record.check == Check::Failed).count();
    let failures = (failed > 0).then(|| format!("Check failed in {}.", counted(failed, "trial")));
    let shortfalls = folders.iter().filter_map(Folder::shortfall);
    let shortfalls = shortfalls.map(|shortfall| format!("A run is incomplete: {shortfall}."));
    IndexEntry {
        folder: escaped(&name(report)),
        name: name(report),
        summary: report::summary(&results),
        verdicts: match scores.len() {
            0 => String::new(),
            all => format!("{}: {}.", counted(all, "published claim"), scorecard::tally(&scores)),
        },
        failures: Vec::from_iter(failures.into_iter().chain(shortfalls)).join(" "),
        experiments: titles.join(" · "),
        records: sources.iter().map(link).collect(),
    }
}

/// A name as one segment of a relative link.
fn escaped(name: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let escape = |byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") };
    name.bytes().map(escape).collect()
}
