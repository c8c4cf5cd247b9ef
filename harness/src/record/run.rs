//! The description stored beside the records, so that a report needs only the folder.

use std::collections::BTreeMap;

use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::Step;
use serde::{Deserialize, Serialize};

use super::anomalies::AnomalyMatrix;
use super::param_value::ParamValue;

/// Everything about a run that is not about one trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// The version of this layout.
    pub format: u32,
    /// When it began, in RFC 3339.
    pub started: String,
    /// The command that made it.
    pub command: String,
    /// The host.
    pub machine: Machine,
    /// The binary.
    pub build: Build,
    /// The experiments, in the order that they ran.
    pub experiments: Vec<ExperimentInfo>,
    /// The subjects, by name.
    pub subjects: BTreeMap<String, SubjectInfo>,
    /// The machines that were simulated, by name.
    pub simulated_machines: BTreeMap<String, Machine>,
    /// What resuming and merging need.
    pub campaign: Campaign,
    /// How the protocols dealt with small anomalous histories, if that was asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anomalies: Option<AnomalyMatrix>,
    /// The published claims that the run tests.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub papers: Vec<Paper>,
}

/// What is needed to resume a run, or to join it with its other shards.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Campaign {
    /// The seed that was given on the command line.
    pub seed: Option<u64>,
    /// This shard's number, from 0, and how many there are.
    pub shard: Option<(usize, usize)>,
    /// The memory that experiments were scaled to fit.
    pub scaled_to_bytes: Option<u64>,
    /// What was left out for not fitting, a sentence each.
    pub scaling: Vec<String>,
    /// The trials that this shard is to run or, once it has finished, those that it stored. A run of
    /// the first release does not say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planned_trials: Option<usize>,
    /// Whether it came to its end. This means nothing without `planned_trials`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub finished: bool,
    /// The latest command that added to it, without `--out` and `--resume`.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub latest_command: String,
    /// The folder that this command wrote, as it was named.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub folder: String,
    /// The settings that ran at another value or that nothing read, a sentence each.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub not_as_set: Vec<String>,
}

/// A real or simulated machine.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Machine {
    /// Equal for machines whose figures may be pooled.
    pub id: String,
    /// The processor's name.
    pub model: String,
    /// Sockets.
    pub packages: usize,
    /// NUMA nodes.
    pub nodes: usize,
    /// Physical cores.
    pub cores: usize,
    /// Hardware threads.
    pub threads: usize,
    /// The hardware threads that the run was allowed to use.
    pub allowed_threads: usize,
    /// Installed memory.
    pub memory_bytes: Option<u64>,
    /// Further facts, ready to show: the operating system, the governor and the like.
    pub details: BTreeMap<String, String>,
}

/// For one pin order, the largest number of clients that stays within each boundary of the machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Boundaries {
    /// One more client is on a second socket. `None` if that never happens.
    pub socket: Option<usize>,
    /// One more client shares a core with another. `None` if that never happens.
    pub sibling: Option<usize>,
    /// One more client has no CPU of its own.
    pub cpus: usize,
}

/// How the binary was built.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Build {
    /// Equal for builds whose figures may be pooled.
    pub id: String,
    /// lockbench's version.
    pub version: String,
    /// The compiler's version.
    pub rustc: String,
    /// The target triple.
    pub target: String,
    /// `release`, or `debug` for a build whose speed means nothing.
    pub profile: String,
    /// Extra compiler flags.
    pub rustflags: String,
    /// The versions of the libraries that are measured or that measure.
    pub dependencies: BTreeMap<String, String>,
}

/// An experiment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ExperimentInfo {
    /// The name in its records.
    pub name: String,
    /// A heading.
    pub title: String,
    /// What it answers.
    pub question: String,
    /// Its sweeps, in order.
    pub sweeps: Vec<SweepInfo>,
}

/// One sweep of an experiment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SweepInfo {
    /// The name in its records.
    pub name: String,
    /// A heading.
    pub title: String,
    /// What it answers.
    pub question: String,
    /// The kernel or workload.
    pub subject: String,
    /// The x axis: `threads`, or the name of a parameter.
    pub x: String,
    /// The parameter whose values are drawn as series of one chart, rather than as charts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<String>,
    /// The experiments whose curves explain this one's.
    pub explained_by: Vec<String>,
    /// If there are any, they are the x axis.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
}

/// A kernel or a workload.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SubjectInfo {
    /// `kernel` or `workload`.
    pub kind: String,
    /// One line on what it is.
    pub summary: String,
    /// One line on what `completed` counts.
    pub operation: String,
    /// The plural noun for that: `operations` or `commits`.
    pub unit: String,
    /// Each variant's name and description, in the catalogue's order.
    pub variants: Vec<(String, String)>,
    /// The baselines: variants that skip the real work, and so are drawn but never ranked.
    pub floors: Vec<String>,
    /// One line on each parameter.
    pub params: BTreeMap<String, String>,
    /// The default of each parameter.
    pub defaults: BTreeMap<String, ParamValue>,
}
