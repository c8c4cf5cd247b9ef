//! How much memory and how many threads this process can really have.

use std::fs;
use std::path::Path;

use super::procfs::{cgroup_files, kibibytes};

/// What a trial must fit in. `None` is unknown or unlimited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The least of available memory, the cgroups' limits and `ulimit -v`.
    pub memory_bytes: Option<u64>,
    /// As `memory_bytes`, but from installed instead of available memory, so that identical
    /// machines give the same value.
    pub installed_bytes: Option<u64>,
    /// The least of the kernel's limit, the cgroups' and `ulimit -u`.
    pub threads: Option<u64>,
}

impl Limits {
    /// Reads the limits from `root/proc` and `root/sys`.
    pub fn read(root: &Path) -> Self {
        let text = |path: &str| fs::read_to_string(root.join(path)).unwrap_or_default();
        let ulimits = text("proc/self/limits");
        let cgroup = |controller, files| {
            let limits = cgroup_files(root, controller, files);
            limits.iter().filter_map(|limit| limit.trim().parse().ok()).min()
        };
        let ulimit = |name| {
            let line = ulimits.lines().find_map(|line| line.strip_prefix(name))?;
            line.split_whitespace().next()?.parse().ok()
        };
        let memory = |figure| {
            [
                kibibytes(&text("proc/meminfo"), figure),
                cgroup("memory", ["memory.max", "memory.limit_in_bytes"]),
                ulimit("Max address space"),
            ]
        };
        let threads = [
            text("proc/sys/kernel/threads-max").trim().parse().ok(),
            cgroup("pids", ["pids.max", "pids.max"]),
            ulimit("Max processes"),
        ];
        Self {
            memory_bytes: memory("MemAvailable").into_iter().flatten().min(),
            installed_bytes: memory("MemTotal").into_iter().flatten().min(),
            threads: threads.into_iter().flatten().min(),
        }
    }
}
