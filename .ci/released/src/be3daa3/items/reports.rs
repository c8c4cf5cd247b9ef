//! The items of `lockbench_reports`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};

use lockbench_harness::record::{Folder, Record, Source};
use lockbench_profiles::machine::Machine;
use lockbench_reports::{
    Estimate, Exported, Interval, Point, Score, Verdict, WriteError, export, missing_shards,
    points, scores, tally, write, write_calibration,
};
use serde::Serialize;

fn pin_functions() {
    let _: fn(&str, &_, &Machine, &[String], &Path) -> Result<(), WriteError> = write_calibration;
    let _: fn(&[Folder], &Path) -> Result<Exported, WriteError> = export;
    let _: fn(&[Folder]) -> Option<String> = missing_shards;
    let _: fn(&[Folder]) -> Vec<Score> = scores;
    let _: fn(&[Score]) -> String = tally;
    let _: fn(&[Folder], &Path) -> Result<PathBuf, WriteError> = write;
    let _: fn(&Folder) -> Vec<Point<'_>> = points;
}

fn pin_exported() {
    fields!(Exported { trials: PathBuf, points: PathBuf, charts: Vec<PathBuf> });
    implements!(Exported: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_score() {
    fields! { Score {
        paper: String, claim: String, verdict: Verdict, published: String, shown: String,
        ours: Option<Estimate>, source: Option<Source>,
    }}
    implements!(Score: Clone + Debug + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_verdict() {
    all_variants!(Verdict { Reproduced, SameDirection, NotReproduced, NotTestable });
    implements!(Verdict: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize);
    implements!(Verdict: Display + Send + Sync + Unpin);
}

fn pin_estimate() {
    fields!(Estimate { median: f64, interval: Option<Interval>, repeats: usize });
    implements!(Estimate: Clone + Copy + Debug + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_estimate_of(values: impl IntoIterator<Item = f64>) -> Option<Estimate> {
    Estimate::of(values)
}

fn pin_interval() {
    fields!(Interval { low: f64, high: f64, coverage: f64 });
    implements!(Interval: Clone + Copy + Debug + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_point<'a>() {
    fields! { Point<'a> {
        record: &'a Record, conditions: String, trials: Vec<&'a Record>, set_aside: Vec<&'a Record>,
    }}
    implements!(Point<'a>: Clone + Debug + Send + Sync + Unpin);
    let _: fn(&Point<'a>) -> Option<Estimate> = Point::throughput;
}

fn pin_point_estimate<'a>(
    it: &Point<'a>,
    figure: impl Fn(&Record) -> Option<f64>,
) -> Option<Estimate> {
    Point::estimate(it, figure)
}

fn pin_write_error() {
    implements!(WriteError: Debug + Error + Display + Send + Sync + Unpin);
}
