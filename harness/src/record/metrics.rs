//! The measurements in a record: latency, throughput over time, counters and the like.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Latency percentiles in nanoseconds, good to 1%.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latency {
    /// The median.
    pub p50: u64,
    /// The 95th percentile.
    pub p95: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The 99.9th percentile.
    pub p999: u64,
    /// The slowest sample, or the longest time that an unsampled operation reported.
    pub max: u64,
}

/// A latency distribution.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Histogram {
    /// Rising pairs of a bucket's upper bound in nanoseconds and its estimated number of
    /// operations. There are eight buckets to a doubling, and empty ones are left out.
    pub buckets: Vec<(u64, u64)>,
    /// How many operations were really timed.
    pub samples: u64,
    /// Samples longer than an hour, which were counted as an hour.
    pub clamped: u64,
    /// The cost of reading the clock. Each sample includes it once.
    pub clock_ns: u64,
}

/// Throughput over time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timeline {
    /// The length of each slice of the window.
    pub slice_ns: u64,
    /// What completed in each whole slice. The remainder of the window is left out.
    pub completed: Vec<u64>,
    /// The slices' standard deviation over their mean. `None` if nothing completed in them.
    pub jitter: Option<f64>,
}

/// Operations that were still running when the window closed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Unfinished {
    /// How many there were.
    pub count: u64,
    /// How long the oldest had been running by then.
    pub oldest_ns: u64,
}

/// The results of one transaction type, or of a group of clients that is reported separately.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Group {
    /// Operations, or commits.
    pub completed: u64,
    /// `completed` a second.
    pub throughput: f64,
    /// Aborted attempts by cause.
    pub aborts: BTreeMap<String, u64>,
    /// `None` without samples.
    pub latency_ns: Option<Latency>,
}

/// A statistic that the subject itself reports.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Statistic {
    /// A finite number.
    pub value: f64,
    /// What it counts, such as `entries/op`.
    pub unit: String,
}

/// A delay that stands in for real work, such as a log flush.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Delay {
    /// The length asked for.
    pub asked_ns: u64,
    /// The mean length achieved. `None` if the delay never happened.
    pub achieved_ns: Option<u64>,
}

/// What a counter covers, or why it is missing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct CounterNote {
    /// Why it was not counted, and the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The privilege levels counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<Scope>,
    /// Whether it shared the hardware with other events, and was scaled up to the whole window.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub scaled: bool,
}

/// The privilege levels that a counter covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Scope {
    /// User code only, which makes locks that park look cheap.
    #[serde(rename = "user")]
    User,
    /// User and kernel code.
    #[serde(rename = "user+kernel")]
    UserAndKernel,
}

/// A background thread, over the same window as the clients.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Background {
    /// Its job, such as `detector`.
    pub name: String,
    /// The spare CPU that it was pinned to. `None` if it was not pinned.
    pub cpu: Option<usize>,
    /// Its totals. `None` is "not counted".
    pub counters: BTreeMap<String, Option<u64>>,
    /// What each counter covers, or why it is missing.
    pub counter_notes: BTreeMap<String, CounterNote>,
}

/// The simulated traffic of all cache lines that share a label.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ContendedLine {
    /// The label, such as `shard latch`.
    pub name: String,
    /// How many lines carry it.
    pub lines: u64,
    /// Moves from one core to another.
    pub transfers: u64,
    /// Those that crossed sockets.
    pub cross_socket_transfers: u64,
    /// The time that threads were stalled on them.
    pub stall_ns: u64,
}
