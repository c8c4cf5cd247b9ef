//! `lockbench report`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use lockbench_harness::record::{Check, Folder, Record};
use lockbench_reports::{Output, PAGE_FILE, integrity, site};
use serde_json::json;

use crate::console::Failure;
use crate::text::counted;
use crate::{Console, claims, store};

/// Starts the name of each shard's folder within a campaign's.
const SHARD_PREFIX: &str = "shard-";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Results folders, or a folder of shard-* folders. Several are merged, or overlaid if their
    /// machines differ
    #[arg(required_unless_present = "index", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Where to write index.html, the CSV files and charts/ [default: the one folder given, or else
    /// a new one]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// For publishing: in place of the exports, add the records, compressed
    #[arg(long, requires = "out")]
    pack: bool,
    /// Judge these claims, not the stored ones: `all`, one paper's, or those of a FILE.toml
    #[arg(long, value_name = "WHICH")]
    claims: Option<String>,
    /// Rebuild the report of each folder in SITE, and write an index over them
    #[arg(long, value_name = "SITE", conflicts_with_all = ["folders", "out", "pack", "claims"])]
    index: Option<PathBuf>,
}

pub(crate) fn main(args: &Args, console: &mut Console<'_>) -> Result<(), Failure> {
    if let Some(site) = &args.index {
        return index(site, console);
    }
    let paths: Vec<_> = args.folders.iter().flat_map(|path| sources(path)).collect();
    let (mut folders, _) = read(&paths, console)?;
    if let Some(which) = &args.claims {
        folders.iter_mut().for_each(|folder| folder.run.papers.clear());
        folders[0].run.papers = claims::papers(which)?.0;
    }
    let trials: usize = folders.iter().map(|folder| folder.records.len()).sum();
    if trials == 0 && folders.iter().all(|folder| folder.run.anomalies.is_none()) {
        return Err(Failure::at(
            args.folders[0].display(),
            "it holds no records; name a folder that `run` filled",
        ));
    }
    integrity::changed_inputs(&folders).iter().for_each(|change| console.warn(change));
    let records = folders.iter().flat_map(|folder| &folder.records);
    starvation(records).iter().for_each(|warning| console.warn(warning));
    let out = match (&args.out, &args.folders[..]) {
        (Some(out), _) => out.clone(),
        (None, [only]) => home(only),
        (None, _) => store::new_folder("report")?,
    };
    check_not_anothers(&out, &paths)?;
    Output::Report.check(&out.join(PAGE_FILE)).map_err(Failure::input)?;
    let out = shown(out);
    let (csv, charts) = if args.pack {
        site::pack(paths.iter().map(PathBuf::as_path).zip(&folders), &out)
            .map_err(Failure::input)?;
        (Vec::new(), Vec::new())
    } else {
        let exported = lockbench_reports::export(&folders, &out).map_err(Failure::input)?;
        let charts = counted(exported.charts.len(), "chart");
        console
            .say(format_args!("Exported trials.csv, points.csv and {charts} to {}", out.display()));
        (vec![exported.trials, exported.points], exported.charts)
    };
    let page = write(&folders, &out, console)?;
    console.emit(&json!({
        "report": page.to_string_lossy(),
        "trials": trials,
        "csv": Vec::from_iter(csv.iter().map(|path| path.to_string_lossy())),
        "charts": Vec::from_iter(charts.iter().map(|path| path.to_string_lossy())),
        "claims": lockbench_reports::scores(&folders),
    }));
    Ok(())
}

/// A warning about the starved trials among `records`, for each remedy.
pub(crate) fn starvation<'r>(records: impl IntoIterator<Item = &'r Record>) -> Vec<String> {
    let mut counts = BTreeMap::<&str, usize>::new();
    let passed = records.into_iter().filter(|record| record.check == Check::Passed);
    for remedy in passed.filter_map(Record::starvation_remedy) {
        *counts.entry(remedy).or_default() += 1;
    }
    let warning = |(remedy, count)| {
        let trials = counted(count, "trial");
        format!("{trials} starved some clients, which can flatter throughput; {remedy}")
    };
    counts.into_iter().map(warning).collect()
}

fn index(site: &Path, console: &mut Console<'_>) -> Result<(), Failure> {
    let (page, reports) = site::index(site).map_err(Failure::input)?;
    let page = shown(page);
    console.say(format_args!("Index of {}: {}", reports.join(", "), page.display()));
    console.emit(&json!({ "index": page.to_string_lossy(), "reports": reports }));
    Ok(())
}

/// The results folders at `path`: itself, or each of the shards or packed runs that it holds.
pub(crate) fn sources(path: &Path) -> Vec<PathBuf> {
    let entries = path.read_dir().into_iter().flatten().flatten();
    let shards = entries.filter(|it| it.file_name().to_string_lossy().starts_with(SHARD_PREFIX));
    let mut paths: Vec<_> = shards.map(|entry| entry.path()).collect();
    paths.retain(|shard| shard.is_dir() && store::holds_records(shard));
    paths.sort();
    if paths.is_empty() || store::holds_records(path) { site::sources(path) } else { paths }
}

/// Refuses an `out` that holds other records than those of `reported`, since its page is theirs.
pub(crate) fn check_not_anothers(out: &Path, reported: &[PathBuf]) -> Result<(), Failure> {
    let records = |path: &PathBuf| Folder::records_path(path).canonicalize().ok();
    let reported: BTreeSet<_> = reported.iter().filter_map(records).collect();
    let held = if out.is_dir() { sources(out) } else { Vec::new() };
    if held.iter().filter_map(records).all(|file| reported.contains(&file)) {
        return Ok(());
    }
    let problem = "it already holds the records of another run; choose another --out";
    Err(Failure::at(out.display(), problem))
}

/// Reads the results folders at `paths`. It warns of what they lack, and returns those warnings too.
pub(crate) fn read(
    paths: &[PathBuf],
    console: &mut Console<'_>,
) -> Result<(Vec<Folder>, Vec<String>), Failure> {
    let (mut folders, mut gaps) = (Vec::new(), Vec::new());
    for path in paths {
        let folder = Folder::read(path).map_err(Failure::input)?;
        folder.warnings.iter().for_each(|warning| console.warn(warning));
        gaps.extend(integrity::incomplete_run(&folder, &home(path).to_string_lossy()));
        folders.push(folder);
    }
    gaps.extend(lockbench_reports::missing_shards(&folders));
    gaps.iter().for_each(|gap| console.warn(gap));
    Ok((folders, gaps))
}

/// The folder of the results at `path`, which may name the records file.
pub(crate) fn home(path: &Path) -> PathBuf {
    if path.is_file() { path.with_file_name(".") } else { path.to_owned() }
}

/// A path that can be opened from anywhere.
pub(crate) fn shown(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// Writes the report, and says where it is.
pub(crate) fn write(
    folders: &[Folder],
    out: &Path,
    console: &mut Console<'_>,
) -> Result<PathBuf, Failure> {
    claims::show(folders, console);
    let page = shown(lockbench_reports::write(folders, out).map_err(Failure::input)?);
    console.say(format_args!("Report: {}", page.display()));
    Ok(page)
}
