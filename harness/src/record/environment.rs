//! The parts of a record that describe the machine during the trial: competing work, and how
//! counters and memory were spread over its sockets.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What competed with a trial, from the start of its warm-up to the end of its drain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Noise {
    /// The share of its CPUs' time that went to other processes.
    pub others: f64,
    /// The share that the hypervisor took.
    pub steal: f64,
    /// How long a cgroup's CPU quota held its threads back.
    pub throttled_ns: u64,
}

/// The counters of the clients that were pinned to one socket.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SocketCounters {
    /// The socket, from 0.
    pub socket: usize,
    /// How many clients ran there.
    pub clients: usize,
    /// Their totals. `None` is "not counted".
    pub counters: BTreeMap<String, Option<u64>>,
}

/// The memory that a trial had on one NUMA node when it ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeMemory {
    /// The operating system's number for the node.
    pub node: usize,
    /// Resident anonymous memory.
    pub bytes: u64,
}
