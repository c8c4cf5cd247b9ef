//! The record of one trial, which is one line of a results file.

use std::collections::BTreeMap;
use std::fmt;

use lockbench_input::params::Params;
use serde::{Deserialize, Serialize};

use super::environment::{NodeMemory, Noise, SocketCounters};
use super::metrics::{
    Background, ContendedLine, CounterNote, Delay, Group, Histogram, Latency, Statistic, Timeline,
    Unfinished,
};
use super::param_value::ParamValue;
use super::run::Boundaries;

/// The abort cause of a rollback that the workload intended.
pub const USER_ABORT: &str = "user";
/// The part of the clients' time that no other part claims.
pub const USEFUL: &str = "useful";
/// The part of the clients' time spent waiting for another transaction.
pub const WAITING: &str = "waiting";
/// The part of the clients' time spent on attempts that aborted.
pub const WASTED: &str = "wasted";
/// The part of the clients' time in which an open loop had nothing due.
pub const IDLE: &str = "idle";

/// The result of one trial: one run of a subject with one variant, thread count and set of
/// parameters, which together are a *point*. All counts cover the same window of `seconds`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// The version of this layout.
    pub format: u32,
    /// The kernel or workload.
    pub subject: String,
    /// Its variant or protocol.
    pub variant: String,
    /// The number of clients. Background threads and a subject's extra clients are not included.
    pub threads: usize,
    /// Every parameter, defaults included.
    #[serde(default)]
    pub params: BTreeMap<String, ParamValue>,
    /// Which repeat of the point this is, from 0.
    #[serde(default)]
    pub repeat: u32,
    /// The seed of this trial.
    #[serde(default)]
    pub seed: u64,
    /// Where the figures come from.
    pub source: Source,
    /// The length of the window.
    pub seconds: f64,
    /// Operations, or commits.
    pub completed: u64,
    /// `completed` a second.
    pub throughput: f64,
    /// Aborted attempts by cause. Intended rollbacks are under [`USER_ABORT`].
    #[serde(default)]
    pub aborts: BTreeMap<String, u64>,
    /// From first attempt to commit. `None` without samples.
    pub latency_ns: Option<Latency>,
    /// Jain's index over the clients' completions. `None` if there were none.
    pub fairness: Option<f64>,
    /// The clients' totals. `None` is "not counted", and `counter_notes` says why.
    #[serde(default)]
    pub counters: BTreeMap<String, Option<u64>>,
    /// What each counter covers, or why it is missing.
    #[serde(default)]
    pub counter_notes: BTreeMap<String, CounterNote>,
    /// The verdict on the subject's invariants. A hang or a panic fails too.
    pub check: Check,
    /// Why the check failed.
    pub failure: Option<String>,
    /// The saved history, as a path from the results folder.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<String>,
    /// The command that repeats this trial.
    #[serde(default)]
    pub replay: String,
    /// The experiment that the trial belongs to.
    pub experiment: Option<String>,
    /// The name of its sweep within that experiment.
    pub sweep: Option<String>,
    /// The pin policy, as `--pin` takes it.
    #[serde(default)]
    pub pin: String,
    /// The CPU of each client in turn or, if they were not pinned, the CPUs that they shared.
    #[serde(default)]
    pub cpus: Vec<usize>,
    /// The thread counts at which this pin order reaches a second socket, shares a core and runs
    /// out of CPUs.
    #[serde(default)]
    pub boundaries: Boundaries,
    /// The name of the machine that was simulated.
    pub simulated_machine: Option<String>,
    /// The [`Machine::id`](super::Machine::id) of the real or simulated machine.
    #[serde(default)]
    pub machine_id: String,
    /// The [`Build::id`](super::Build::id) of the binary.
    #[serde(default)]
    pub build_id: String,
    /// What the user's own files and events held: the digest of a `.tx` file under
    /// `transactions`, and the encoding of each event of their own under `counter NAME`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub inputs: BTreeMap<String, String>,
    /// The window that was asked for.
    #[serde(default)]
    pub duration_ns: u64,
    /// The warm-up that was asked for.
    #[serde(default)]
    pub warmup_ns: u64,
    /// How long the clients took to end after the window closed.
    #[serde(default)]
    pub drain_ns: u64,
    /// What a reader must know before trusting the figures.
    #[serde(default)]
    pub flags: Vec<Flag>,
    /// The distribution behind `latency_ns`.
    pub histogram: Option<Histogram>,
    /// Operations that the end of the window cut off. They are in no other figure but `time_ns`.
    pub unfinished: Option<Unfinished>,
    /// The clients' time by part: [`USEFUL`], [`WAITING`], [`WASTED`] and the subject's own. The
    /// parts add up to clients times window.
    #[serde(default)]
    pub time_ns: BTreeMap<String, u64>,
    /// The figures of each transaction type.
    #[serde(default)]
    pub by_type: BTreeMap<String, Group>,
    /// The figures of clients that are left out of all the others, such as long readers.
    #[serde(default)]
    pub apart: BTreeMap<String, Group>,
    /// The subject's own figures.
    #[serde(default)]
    pub stats: BTreeMap<String, Statistic>,
    /// Modelled delays, by the name of their parameter.
    #[serde(default)]
    pub delays: BTreeMap<String, Delay>,
    /// The background threads.
    #[serde(default)]
    pub background: Vec<Background>,
    /// The simulator's most contended cache lines, worst first.
    #[serde(default)]
    pub contended_lines: Vec<ContendedLine>,
    /// The operations a second that an open loop asked for. `None` is a closed loop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<u64>,
    /// Throughput over time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeline: Option<Timeline>,
    /// The NUMA placement, as `--memory` takes it. `None` leaves it to the system.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<String>,
    /// Where the pages really were.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub memory_nodes: Vec<NodeMemory>,
    /// The clients' counters by socket. It is empty if they were not pinned.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sockets: Vec<SocketCounters>,
    /// What competed for the trial's CPUs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise: Option<Noise>,
    /// The value that was asked for, of each parameter that `params` gives another.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub asked: BTreeMap<String, ParamValue>,

    /// How many times its round had been taken before. See [`Flag::Retaken`].
    #[serde(default, skip_serializing_if = "is_zero")]
    pub retake: u32,
    /// What the run aimed at, if it added repeats until its figures were tight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<Precision>,
    /// The budget of steps that sized a simulated trial.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effort: Option<u64>,
    /// The simulated machine's known error: 0.17 for 17%. Earlier releases did not record it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub known_error: Option<f64>,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

/// The aim of a run with `--precision`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Precision {
    /// How near the median both ends of the interval should be: 0.05 for 5%.
    pub target: f64,
    /// The variant that ratios are taken to. `None` if this one ran alone, and the target is for its
    /// throughput.
    pub baseline: Option<String>,
}

impl Record {
    /// Whether the trial carries `flag`.
    pub fn has(&self, flag: Flag) -> bool {
        self.flags.contains(&flag)
    }

    /// Adds `flag`, once.
    pub fn flag(&mut self, flag: Flag) {
        if !self.has(flag) {
            self.flags.push(flag);
        }
    }

    /// Fails the check, keeping any earlier reason.
    pub fn fail(&mut self, reason: impl fmt::Display) {
        self.check = Check::Failed;
        let earlier = self.failure.take().map(|text| text + "\n").unwrap_or_default();
        self.failure = Some(format!("{earlier}{reason}"));
    }

    /// Stores the value of every parameter.
    pub fn set_params(&mut self, params: &Params) {
        self.params = params.iter().map(|(name, value)| (name.to_owned(), value.into())).collect();
    }
}

/// Where figures come from. One series never mixes the two.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    /// Real threads and real time.
    #[default]
    Measured,
    /// Virtual cores and virtual time.
    Simulated,
}

/// The verdict on a trial.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    /// The invariants held.
    #[default]
    Passed,
    /// They did not, or the trial hung or panicked.
    Failed,
}

/// Something unusual about a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Flag {
    /// There were more clients than CPUs.
    Oversubscribed,
    /// Nothing completed inside the window.
    CompletedNothing,
    /// The transaction history was recorded and checked, which costs speed.
    Verified,
    /// Its threads were delayed at random to find bugs, so its times mean nothing.
    Perturbed,
    /// The watchdog gave up on it.
    Hung,
    /// One of its threads panicked.
    Panicked,
    /// The trial was too short for its operations, so latency is understated: one left unfinished
    /// was far older than any sample, or many samples are of clients' first operations.
    LatencyTruncated,
    /// The system refused or changed a pin.
    PinFailed,
    /// The clients ran on both performance and efficiency cores.
    MixedCores,
    /// Other processes, the hypervisor or a CPU quota took time from it.
    Noisy,
    /// An open loop could not keep to its rate, so its latency grows with its length.
    FellBehind,
    /// Its process died.
    Crashed,
    /// A few clients did most of the work, though every one had time for several turns. Its
    /// throughput is that of fewer clients, so reports do not rank it.
    Starved = 13,
    /// The halves of its window disagree, or an operation outlived the window. A longer trial might
    /// give another figure, so it wins no ranking.
    Unsteady = 14,
    /// Its round was disturbed and taken more than once, and a quieter take counts in its place.
    /// That is known only later, so it is not on disk: [`Folder::read`](super::Folder::read) adds it.
    Retaken = 15,
    /// It is simulated, and the instructions of its protocol, workload or variant were never counted.
    /// It paid the average of the others.
    Uncounted = 16,
    /// It could not write a file of its own. The command stops instead of storing such a record.
    #[doc(hidden)]
    Unwritten = 100,
    /// A flag from a later version.
    #[serde(other)]
    Unknown = 12,
}
