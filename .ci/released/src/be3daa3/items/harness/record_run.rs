//! The items of `lockbench_harness::record` that describe a run and its conditions.

use std::collections::BTreeMap;
use std::fmt::Debug;

use lockbench_harness::record::{
    AnomalyMatrix, AnomalyRow, Boundaries, Build, Campaign, ExperimentInfo, Handled, Handling,
    Machine, NodeMemory, Noise, ParamValue, Run, SocketCounters, SubjectInfo, SweepInfo, Timeline,
};
use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::Step;
use serde::Serialize;
use serde::de::DeserializeOwned;

fn pin_anomaly_matrix() {
    fields! { AnomalyMatrix {
        protocols: Vec<(String, String)>, rows: Vec<AnomalyRow>, replay: String,
    }}
    implements!(AnomalyMatrix: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(AnomalyMatrix: Unpin);
}

fn pin_anomaly_matrix_2()
where
    AnomalyMatrix: Default,
{
    implements!(AnomalyMatrix: DeserializeOwned);
}

fn pin_anomaly_row() {
    fields! { AnomalyRow {
        history: String, anomaly: Option<String>, protocols: BTreeMap<String, Handled>,
    }}
    implements!(AnomalyRow: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(AnomalyRow: Unpin);
}

fn pin_anomaly_row_2()
where
    AnomalyRow: Default,
{
    implements!(AnomalyRow: DeserializeOwned);
}

fn pin_handled() {
    fields!(Handled { outcome: Handling, detail: Option<String>, fault: Option<String> });
    implements!(Handled: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Handled: Unpin);
}

fn pin_handled_2()
where
    Handled: Default,
{
    implements!(Handled: DeserializeOwned);
}

fn pin_handling() {
    all_variants!(Handling { Avoided, Blocked, Aborted, Occurred, Hung });
    implements!(Handling: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord);
    implements!(Handling: Serialize + DeserializeOwned + Send + Sync + Unpin);
    let _: fn(Handling) -> &'static str = Handling::name;
}

fn pin_campaign() {
    fields! { Campaign {
        seed: Option<u64>, shard: Option<(usize, usize)>, scaled_to_bytes: Option<u64>,
        scaling: Vec<String>,
    }}
    implements!(Campaign: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Campaign: Unpin);
}

fn pin_campaign_2()
where
    Campaign: Default,
{
    implements!(Campaign: DeserializeOwned);
}

fn pin_node_memory() {
    fields!(NodeMemory { node: usize, bytes: u64 });
    implements!(NodeMemory: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + Send);
    implements!(NodeMemory: Sync + Unpin);
}

fn pin_node_memory_2()
where
    NodeMemory: Default,
{
    implements!(NodeMemory: DeserializeOwned);
}

fn pin_noise() {
    fields!(Noise { others: f64, steal: f64, throttled_ns: u64 });
    implements!(Noise: Clone + Copy + Debug + Default + PartialEq + Serialize + Send + Sync);
    implements!(Noise: Unpin);
}

fn pin_noise_2()
where
    Noise: Default,
{
    implements!(Noise: DeserializeOwned);
}

fn pin_socket_counters() {
    fields! { SocketCounters {
        socket: usize, clients: usize, counters: BTreeMap<String, Option<u64>>,
    }}
    implements!(SocketCounters: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(SocketCounters: Unpin);
}

fn pin_socket_counters_2()
where
    SocketCounters: Default,
{
    implements!(SocketCounters: DeserializeOwned);
}

fn pin_timeline() {
    fields!(Timeline { slice_ns: u64, completed: Vec<u64>, jitter: Option<f64> });
    implements!(Timeline: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_timeline_2()
where
    Timeline: Default,
{
    implements!(Timeline: DeserializeOwned);
}

fn pin_boundaries() {
    fields!(Boundaries { socket: Option<usize>, sibling: Option<usize>, cpus: usize });
    implements!(Boundaries: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + Send);
    implements!(Boundaries: Sync + Unpin);
}

fn pin_boundaries_2()
where
    Boundaries: Default,
{
    implements!(Boundaries: DeserializeOwned);
}

fn pin_build() {
    fields! { Build {
        id: String, version: String, rustc: String, target: String, profile: String,
        rustflags: String, dependencies: BTreeMap<String, String>,
    }}
    implements!(Build: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync + Unpin);
}

fn pin_build_2()
where
    Build: Default,
{
    implements!(Build: DeserializeOwned);
}

fn pin_experiment_info() {
    fields! { ExperimentInfo {
        name: String, title: String, question: String, sweeps: Vec<SweepInfo>,
    }}
    implements!(ExperimentInfo: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(ExperimentInfo: Unpin);
}

fn pin_experiment_info_2()
where
    ExperimentInfo: Default,
{
    implements!(ExperimentInfo: DeserializeOwned);
}

fn pin_machine() {
    fields! { Machine {
        id: String, model: String, packages: usize, nodes: usize, cores: usize, threads: usize,
        allowed_threads: usize, memory_bytes: Option<u64>, details: BTreeMap<String, String>,
    }}
    implements!(Machine: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(Machine: Unpin);
}

fn pin_machine_2()
where
    Machine: Default,
{
    implements!(Machine: DeserializeOwned);
}

fn pin_run() {
    fields! { Run {
        format: u32, started: String, command: String, machine: Machine, build: Build,
        experiments: Vec<ExperimentInfo>, subjects: BTreeMap<String, SubjectInfo>,
        simulated_machines: BTreeMap<String, Machine>, campaign: Campaign,
        anomalies: Option<AnomalyMatrix>, papers: Vec<Paper>,
    }}
    implements!(Run: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_run_2()
where
    Run: Default,
{
    implements!(Run: DeserializeOwned);
}

fn pin_subject_info() {
    fields! { SubjectInfo {
        kind: String, summary: String, operation: String, unit: String,
        variants: Vec<(String, String)>, floors: Vec<String>, params: BTreeMap<String, String>,
        defaults: BTreeMap<String, ParamValue>,
    }}
    implements!(SubjectInfo: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
}

fn pin_subject_info_2()
where
    SubjectInfo: Default,
{
    implements!(SubjectInfo: DeserializeOwned);
}

fn pin_sweep_info() {
    fields! { SweepInfo {
        name: String, title: String, question: String, subject: String, x: String,
        explained_by: Vec<String>, steps: Vec<Step>,
    }}
    implements!(SweepInfo: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync);
    implements!(SweepInfo: Unpin);
}

fn pin_sweep_info_2()
where
    SweepInfo: Default,
{
    implements!(SweepInfo: DeserializeOwned);
}
