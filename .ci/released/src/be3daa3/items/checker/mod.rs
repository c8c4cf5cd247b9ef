//! The items of `lockbench_checker`.

mod elle;
mod recorded;
mod small;

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;

use lockbench_checker::recorded::History;
use lockbench_checker::{Anomaly, Finding, HistoryFile, Level, ParseError, Verdict};
use lockbench_input::names::UnknownName;
use serde::Serialize;

fn pin_history_file() {
    let _: fn(History) -> HistoryFile = HistoryFile::Recorded;
    let _: fn(lockbench_checker::elle::History) -> HistoryFile = HistoryFile::ListAppend;
    implements!(HistoryFile: Clone + Debug + Send + Sync + Unpin);
    let _: fn(&str) -> Result<HistoryFile, ParseError> = HistoryFile::parse;
    let _: fn(&HistoryFile, Level) -> Verdict = HistoryFile::check;
}

fn pin_level() {
    all_variants!(Level { ReadCommitted, Snapshot, Serializable });
    implements!(Level: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize);
    implements!(Level: Display + FromStr<Err = UnknownName> + Send + Sync + Unpin);
    let _: [Level; 3] = const { Level::ALL };
    let _: fn(Level) -> &'static str = Level::name;
}

fn pin_parse_error() {
    implements!(ParseError: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync + Unpin);
    let _: fn(&ParseError) -> usize = ParseError::line;
    let _: fn(&ParseError) -> usize = ParseError::column;
}

fn pin_anomaly() {
    variants! { Anomaly {
        DirtyWrite, AbortedRead, IntermediateRead, CircularFlow, LostUpdate, ReadSkew, LongFork,
        WriteSkew, Phantom, Fork, LostWrite, MissedRow, OwnWrite, GarbageRead, DuplicateElement,
        IncompatibleOrder,
    }}
    implements!(Anomaly: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Display);
    implements!(Anomaly: Serialize + Send + Sync + Unpin);
    let _: fn(Anomaly) -> &'static str = Anomaly::name;
}

fn pin_finding() {
    fields!(Finding { anomaly: Anomaly, count: u64, cycle: Vec<String>, explanation: Vec<String> });
    implements!(Finding: Clone + Debug + PartialEq + Eq + Serialize + Send + Sync + Unpin);
}

fn pin_verdict() {
    fields! { Verdict {
        level: Level, committed: u64, aborted: u64, findings: Vec<Finding>, undecided: u64,
    }}
    implements!(Verdict: Clone + Debug + PartialEq + Eq + Serialize + Display + Send + Sync);
    implements!(Verdict: Unpin);
    let _: fn(&Verdict) -> bool = Verdict::is_valid;
}
