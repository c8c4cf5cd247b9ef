//! `lockbench compare`.

use std::path::{Path, PathBuf};

use lockbench_harness::record::Folder;
use lockbench_input::names;
use lockbench_reports::Output;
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
    /// Also exit 1 if a regression could be hidden: a point has no verdict or is in only one run, a
    /// trial failed, or a run is incomplete
    #[arg(long)]
    strict: bool,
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
    let page = args.out.clone().unwrap_or_else(|| report::home(&args.new)).join(PAGE_FILE);
    if let Some(out) = args.out.as_ref().filter(|_| page.exists()) {
        report::check_not_anothers(
            out,
            &[&args.old, &args.new].map(|it| report::sources(it)).concat(),
        )?;
        Output::Comparison.check(&page).map_err(Failure::input)?;
    }
    let (old, new) = (Side::read(&args.old, console)?, Side::read(&args.new, console)?);
    let mut comparison = Comparison::new(&old.whole, &new.whole, criteria);
    comparison.warnings.iter().for_each(|warning| console.warn(warning));
    for (name, Side { gaps, .. }) in [("new", new), ("old", old)] {
        comparison.doubts.extend((!gaps.is_empty()).then(|| format!("an incomplete {name} run")));
        comparison.warnings.splice(..0, gaps);
    }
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
    let unclear = || comparison.changes.iter().filter(|it| it.verdict == Verdict::CannotTell);
    if let count @ 1.. = unclear().count() {
        let points = counted(count, "point");
        let suspects = match unclear().filter(|change| change.looks_much_slower()).count() {
            0 => String::new(),
            count => format!(", of which {count} may be twice as slow or worse"),
        };
        let switch = if args.strict { "" } else { ", and --strict to make this fail" };
        console.warn(format_args!(
            "cannot tell at {points}{suspects}; use more --repeats, or a quieter machine{switch}"
        ));
    }
    match comparison.write([&names[0], &names[1]], &page) {
        Ok(()) => console.say(format_args!("Report: {}", report::shown(page).display())),
        // Results that may only be read still get their verdict.
        Err(error) if args.out.is_none() => console.warn(error),
        Err(error) => return Err(Failure::input(error)),
    }
    match comparison.changes.iter().filter(|change| change.verdict.is_regression()).count() {
        0 if args.strict && !comparison.doubts.is_empty() => Err(Failure::verdict(format_args!(
            "cannot tell, since a regression could be hidden by: {}",
            comparison.doubts.join("; ")
        ))),
        0 => Ok(()),
        found => Err(Failure::verdict(format_args!("regression at {}", counted(found, "point")))),
    }
}

/// One of the two runs.
struct Side {
    /// Its shards, joined.
    whole: Folder,
    /// The warnings, already shown, on what it lacks.
    gaps: Vec<String>,
}

impl Side {
    fn read(path: &Path, console: &mut Console<'_>) -> Result<Self, Failure> {
        let (shards, gaps) = report::read(&report::sources(path), console)?;
        let join = |mut whole: Folder, shard: Folder| {
            whole.records.extend(shard.records);
            whole
        };
        Ok(Self { whole: shards.into_iter().reduce(join).unwrap_or_default(), gaps })
    }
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
