//! `lockbench compare`.

use std::path::{Path, PathBuf};

use lockbench_harness::record::Folder;
use lockbench_input::names;
use lockbench_reports::compare::{Change, Comparison, Criteria, Measure, Verdict};

use crate::console::Failure;
use crate::text::{columns, counted};
use crate::{Console, report};

const PAGE_FILE: &str = "compare.html";

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Args {
    /// The results to compare against
    old: PathBuf,
    /// The results to judge
    new: PathBuf,
    /// What to compare: throughput, p50 or p99
    #[arg(long, value_name = "NAME", default_value = "throughput")]
    metric: String,
    /// A smaller change than this is none, however certain [default: 3%]
    #[arg(long, value_name = "PERCENT", value_parser = share)]
    threshold: Option<f64>,
    /// A point is unchanged only if its interval rules out a change this large [default: 20%]
    #[arg(long, value_name = "PERCENT", value_parser = share)]
    resolution: Option<f64>,
    /// Where to write compare.html [default: NEW]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// The sign is required, since 0.5 could mean a half or half a percent.
fn share(typed: &str) -> Result<f64, &'static str> {
    let percent = typed.trim().strip_suffix('%').and_then(|number| number.trim().parse().ok());
    let percent = percent.filter(|percent: &f64| (0.0..100.0).contains(percent));
    percent.map(|percent| percent / 100.0).ok_or("write a percentage below 100, such as 5%")
}

pub(crate) fn main(args: &Args, console: &mut Console<'_>) -> Result<(), Failure> {
    let mut criteria = Criteria::default();
    criteria.measure = names::find("metric", &args.metric, Measure::ALL, |it| it.name())
        .map_err(|unknown| Failure::at("--metric", unknown))?;
    criteria.threshold = args.threshold.unwrap_or(criteria.threshold);
    criteria.resolution = args.resolution.unwrap_or(criteria.resolution);
    let (old, new) = (read(&args.old, console)?, read(&args.new, console)?);
    let comparison = Comparison::new(&old, &new, criteria);
    comparison.warnings.iter().for_each(|warning| console.warn(warning));
    let names = [&args.old, &args.new].map(|path| path.to_string_lossy());
    if comparison.changes.is_empty() {
        let ([old, new], remedy) = (names, "run both with the same options, and without --verify");
        return Err(Failure::input(format_args!("{old} and {new} share no timed point; {remedy}")));
    }

    comparison.changes.iter().for_each(|change| console.emit(change));
    if !console.json {
        tables(&comparison.changes).iter().for_each(|line| console.say(line));
    }
    console.say(comparison.summary());
    let count = |test: fn(Verdict) -> bool| {
        comparison.changes.iter().filter(|change| test(change.verdict)).count()
    };
    if let unclear @ 1.. = count(|verdict| verdict == Verdict::CannotTell) {
        let points = counted(unclear, "point");
        console.warn(format_args!(
            "cannot tell at {points}; use more --repeats, or a quieter machine"
        ));
    }
    let page = args.out.clone().unwrap_or_else(|| report::home(&args.new)).join(PAGE_FILE);
    match comparison.write([&names[0], &names[1]], &page) {
        Ok(()) => console.say(format_args!("Report: {}", report::shown(page).display())),
        // Results that may only be read still get their verdict.
        Err(error) if args.out.is_none() => console.warn(error),
        Err(error) => return Err(Failure::input(error)),
    }
    match count(Verdict::is_regression) {
        0 => Ok(()),
        found => Err(Failure::verdict(format_args!("regression at {}", counted(found, "point")))),
    }
}

/// One run, with its shards joined.
fn read(path: &Path, console: &mut Console<'_>) -> Result<Folder, Failure> {
    let shards = report::read(path, console)?;
    lockbench_reports::missing_shards(&shards).iter().for_each(|gap| console.warn(gap));
    let join = |mut whole: Folder, shard: Folder| {
        whole.records.extend(shard.records);
        whole
    };
    Ok(shards.into_iter().reduce(join).unwrap_or_default())
}

fn tables(changes: &[Change]) -> Vec<String> {
    let mut lines = Vec::new();
    for sweep in changes.chunk_by(|a, b| a.heading() == b.heading()) {
        let mut rows = vec![Change::COLUMNS.map(String::from).to_vec()];
        rows.extend(sweep.iter().map(Change::row));
        lines.push(sweep[0].heading());
        lines.extend(columns(&rows, |at| (2..6).contains(&at)));
        lines.push(String::new());
    }
    lines
}
