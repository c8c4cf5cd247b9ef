//! The items of `lockbench_harness::record`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};

use lockbench_harness::record::{
    Background, Boundaries, Check, ContendedLine, CounterNote, Delay, FORMAT, Flag, Folder,
    FolderError, Group, Histogram, IDLE, Latency, NodeMemory, Noise, PACKED_RECORDS_FILE,
    ParamValue, RECORDS_FILE, RUN_FILE, Record, Run, Scope, SocketCounters, Source, Statistic,
    Timeline, USEFUL, USER_ABORT, Unfinished, WAITING, WASTED,
};
use lockbench_input::params::{Params, Value};
use lockbench_input::text::ReadError;
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: &str = PACKED_RECORDS_FILE;
const _: &str = RECORDS_FILE;
const _: &str = RUN_FILE;
const _: u32 = FORMAT;
const _: &str = USER_ABORT;
const _: &str = USEFUL;
const _: &str = WAITING;
const _: &str = WASTED;
const _: &str = IDLE;

fn pin_background() {
    fields! { Background {
        name: String, cpu: Option<usize>, counters: BTreeMap<String, Option<u64>>,
        counter_notes: BTreeMap<String, CounterNote>,
    }}
    implements!(Background: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Background: Unpin);
}

fn pin_background_2()
where
    Background: Default,
{
    implements!(Background: DeserializeOwned);
}

fn pin_contended_line() {
    fields! { ContendedLine {
        name: String, lines: u64, transfers: u64, cross_socket_transfers: u64, stall_ns: u64,
    }}
    implements!(ContendedLine: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(ContendedLine: Unpin);
}

fn pin_contended_line_2()
where
    ContendedLine: Default,
{
    implements!(ContendedLine: DeserializeOwned);
}

fn pin_counter_note() {
    fields!(CounterNote { reason: Option<String>, scope: Option<Scope>, scaled: bool });
    implements!(CounterNote: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(CounterNote: Unpin);
}

fn pin_counter_note_2()
where
    CounterNote: Default,
{
    implements!(CounterNote: DeserializeOwned);
}

fn pin_delay() {
    fields!(Delay { asked_ns: u64, achieved_ns: Option<u64> });
    implements!(Delay: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Delay: Unpin);
}

fn pin_delay_2()
where
    Delay: Default,
{
    implements!(Delay: DeserializeOwned);
}

fn pin_group() {
    fields! { Group {
        completed: u64, throughput: f64, aborts: BTreeMap<String, u64>, latency_ns: Option<Latency>,
    }}
    implements!(Group: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_group_2()
where
    Group: Default,
{
    implements!(Group: DeserializeOwned);
}

fn pin_histogram() {
    fields!(Histogram { buckets: Vec<(u64, u64)>, samples: u64, clamped: u64, clock_ns: u64 });
    implements!(Histogram: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Histogram: Unpin);
}

fn pin_histogram_2()
where
    Histogram: Default,
{
    implements!(Histogram: DeserializeOwned);
}

fn pin_latency() {
    fields!(Latency { p50: u64, p95: u64, p99: u64, p999: u64, max: u64 });
    implements!(Latency: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize);
    implements!(Latency: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_scope() {
    all_variants!(Scope { User, UserAndKernel });
    implements!(Scope: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize);
    implements!(Scope: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_statistic() {
    fields!(Statistic { value: f64, unit: String });
    implements!(Statistic: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_statistic_2()
where
    Statistic: Default,
{
    implements!(Statistic: DeserializeOwned);
}

fn pin_unfinished() {
    fields!(Unfinished { count: u64, oldest_ns: u64 });
    implements!(Unfinished: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + Send);
    implements!(Unfinished: Sync + Unpin);
}

fn pin_unfinished_2()
where
    Unfinished: Default,
{
    implements!(Unfinished: DeserializeOwned);
}

fn pin_folder() {
    fields!(Folder { run: Run, records: Vec<Record>, warnings: Vec<String> });
    implements!(Folder: Clone + Debug + Default + PartialEq + Send + Sync + Unpin);
    let _: fn(&Path) -> Result<Folder, FolderError> = Folder::read;
    let _: fn(&Path) -> PathBuf = Folder::records_path;
}

fn pin_folder_error() {
    let _: fn(ReadError) -> FolderError = FolderError::Read;
    let _ = |path: PathBuf, line: usize, problem: String| FolderError::Malformed {
        path,
        line,
        problem,
    };
    implements!(FolderError: Debug + Error + Display + From<ReadError> + Send + Sync + Unpin);
}

fn pin_record() {
    fields! { Record {
        format: u32, subject: String, variant: String, threads: usize,
        params: BTreeMap<String, ParamValue>, repeat: u32, seed: u64, source: Source, seconds: f64,
        completed: u64, throughput: f64, aborts: BTreeMap<String, u64>, latency_ns: Option<Latency>,
        fairness: Option<f64>, counters: BTreeMap<String, Option<u64>>,
        counter_notes: BTreeMap<String, CounterNote>, check: Check, failure: Option<String>,
        history: Option<String>, replay: String, experiment: Option<String>, sweep: Option<String>,
        pin: String, cpus: Vec<usize>, boundaries: Boundaries, simulated_machine: Option<String>,
        machine_id: String, build_id: String, duration_ns: u64, warmup_ns: u64, drain_ns: u64,
        flags: Vec<Flag>, histogram: Option<Histogram>, unfinished: Option<Unfinished>,
        time_ns: BTreeMap<String, u64>, by_type: BTreeMap<String, Group>,
        apart: BTreeMap<String, Group>, stats: BTreeMap<String, Statistic>,
        delays: BTreeMap<String, Delay>, background: Vec<Background>,
        contended_lines: Vec<ContendedLine>, rate: Option<u64>, timeline: Option<Timeline>,
        memory: Option<String>, memory_nodes: Vec<NodeMemory>, sockets: Vec<SocketCounters>,
        noise: Option<Noise>,
    }}
    implements!(Record: Clone + Debug + Default + PartialEq + Serialize + DeserializeOwned + Send);
    implements!(Record: Sync + Unpin);
    let _: fn(&Record, Flag) -> bool = Record::has;
    let _: fn(&mut Record, Flag) = Record::flag;
    let _: fn(&mut Record, &Params) = Record::set_params;
}

fn pin_record_fail(it: &mut Record, reason: impl Display) {
    Record::fail(it, reason)
}

fn pin_source() {
    all_variants!(Source { Measured, Simulated });
    implements!(Source: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(Source: Serialize + DeserializeOwned + Send + Sync + Unpin);
}

fn pin_check() {
    all_variants!(Check { Passed, Failed });
    implements!(Check: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize);
    implements!(Check: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_flag() {
    variants! { Flag {
        Oversubscribed, CompletedNothing, Verified, Perturbed, Hung, Panicked, LatencyTruncated,
        PinFailed, MixedCores, Noisy, FellBehind, Crashed, Unknown,
    }}
    implements!(Flag: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize);
    implements!(Flag: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_param_value() {
    let _ = |it: ParamValue| match it {
        ParamValue::Count(..) | ParamValue::Number(..) | ParamValue::Text(..) => (),
    };
    let _: fn(u64) -> ParamValue = ParamValue::Count;
    let _: fn(f64) -> ParamValue = ParamValue::Number;
    let _: fn(String) -> ParamValue = ParamValue::Text;
    implements!(ParamValue: Clone + Debug + PartialEq + PartialOrd + Serialize + DeserializeOwned);
    implements!(ParamValue: From<Value> + Display + Send + Sync + Unpin);
}
