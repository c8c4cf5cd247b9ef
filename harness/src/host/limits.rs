//! How much memory and address space, and how many threads, this process can really have.

use std::fs;
use std::path::Path;

use super::procfs::{cgroup_files, field, kibibytes};

/// What a trial must fit in. `None` is unknown or unlimited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The least of available memory and the cgroups' limits.
    pub memory_bytes: Option<u64>,
    /// Whether a cgroup is what sets that.
    pub memory_is_capped: bool,
    /// As `memory_bytes`, but from installed instead of available memory, so that identical
    /// machines give the same value.
    pub installed_bytes: Option<u64>,
    /// Bytes that are mapped in any way, touched or not.
    pub address_space: Option<Ceiling>,
    /// Bytes that are mapped for writing, touched or not.
    pub writable: Option<Ceiling>,
    /// Separate mappings.
    pub mappings: Option<Ceiling>,
    /// The tightest of the kernel's limits, the cgroups' and `ulimit -u`.
    pub threads: Option<Ceiling>,
}

/// A limit, and how much of it is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ceiling {
    /// The setting that raises it, as a message names it.
    pub name: &'static str,
    /// Its value.
    pub most: u64,
    /// What this process has taken.
    pub own: u64,
    /// What other processes have taken.
    pub others: u64,
}

impl Ceiling {
    /// What is left.
    pub fn room(self) -> u64 {
        self.most.saturating_sub(self.own).saturating_sub(self.others)
    }
}

impl Limits {
    /// Reads the limits from `root/proc` and `root/sys`.
    pub fn read(root: &Path) -> Self {
        let meminfo = text(root, "proc/meminfo");
        let cap = cgroup_files(root, "memory", ["memory.max", "memory.limit_in_bytes"]);
        let cap = cap.iter().filter_map(|limit| number(limit)).min();
        let memory = |figure| kibibytes(&meminfo, figure).into_iter().chain(cap).min();
        Self {
            memory_bytes: memory("MemAvailable"),
            memory_is_capped: cap.is_some() && cap == memory("MemAvailable"),
            installed_bytes: memory("MemTotal"),
            threads: threads(root),
            ..Self::on_mappings(root)
        }
    }

    /// Only the limits on what is mapped, which are quick to read.
    pub(super) fn on_mappings(root: &Path) -> Self {
        let status = text(root, "proc/self/status");
        let own = |figure| kibibytes(&status, figure).unwrap_or(0);
        let by_ulimit = |name, line, figure| {
            Some(Ceiling { name, most: ulimit(root, line)?, own: own(figure), others: 0 })
        };
        // Under strict overcommit, memory that is only reserved counts as used.
        let strict = || {
            number(&text(root, "proc/sys/vm/overcommit_memory")).filter(|&mode| mode == 2)?;
            let meminfo = text(root, "proc/meminfo");
            let most = kibibytes(&meminfo, "CommitLimit")?;
            let others = kibibytes(&meminfo, "Committed_AS")?;
            Some(Ceiling { name: "vm.overcommit_ratio", most, own: own("VmData"), others })
        };
        let mappings = number(&text(root, "proc/sys/vm/max_map_count")).map(|most| {
            let own = text(root, "proc/self/maps").lines().count() as u64;
            Ceiling { name: "vm.max_map_count", most, own, others: 0 }
        });
        Self {
            address_space: by_ulimit("`ulimit -v`", "Max address space", "VmSize"),
            writable: tightest([by_ulimit("`ulimit -d`", "Max data size", "VmData"), strict()]),
            mappings,
            ..Self::default()
        }
    }
}

fn threads(root: &Path) -> Option<Ceiling> {
    let status = text(root, "proc/self/status");
    let own = field(&status, "Threads").and_then(number).unwrap_or(1);
    let ceiling = |name, most: Option<u64>, all: Option<u64>| {
        Some(Ceiling { name, most: most?, own, others: all.unwrap_or(0).saturating_sub(own) })
    };
    // The fourth field is the running tasks and all tasks, as in `2/350`.
    let load = text(root, "proc/loadavg");
    let tasks = load.split([' ', '/']).nth(4).and_then(number);
    let kernel = |name, file| ceiling(name, number(&text(root, file)), tasks);
    let [most, current] =
        ["pids.max", "pids.current"].map(|file| cgroup_files(root, "pids", [file; 2]));
    let cgroups = most.iter().enumerate().map(|(level, most)| {
        ceiling("the cgroup's pids.max", number(most), current.get(level).and_then(|it| number(it)))
    });
    let rest = [
        kernel("kernel.threads-max", "proc/sys/kernel/threads-max"),
        kernel("kernel.pid_max", "proc/sys/kernel/pid_max"),
        ceiling("`ulimit -u`", ulimit(root, "Max processes"), threads_of_user(root, &status)),
    ];
    tightest(cgroups.chain(rest))
}

/// `ulimit -u` counts the threads of all of a user's processes. Root's include the kernel's own, so
/// they are not counted.
fn threads_of_user(root: &Path, own_status: &str) -> Option<u64> {
    let user = |status: &str| number(field(status, "Uid")?.split_whitespace().next()?);
    let own = user(own_status).filter(|&user| user != 0)?;
    let entries = fs::read_dir(root.join("proc")).ok()?.flatten();
    let processes = entries.filter(|entry| entry.file_name().to_str().and_then(number).is_some());
    let statuses = processes.map(|process| text(&process.path(), "status"));
    let threads = |status: String| field(&status, "Threads").and_then(number);
    Some(statuses.filter(|status| user(status) == Some(own)).filter_map(threads).sum())
}

fn tightest(ceilings: impl IntoIterator<Item = Option<Ceiling>>) -> Option<Ceiling> {
    ceilings.into_iter().flatten().min_by_key(|ceiling| ceiling.room())
}

/// The soft limit on this line of `/proc/self/limits`.
fn ulimit(root: &Path, name: &str) -> Option<u64> {
    let limits = text(root, "proc/self/limits");
    number(limits.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?)
}

fn text(root: &Path, path: &str) -> String {
    String::from_utf8_lossy(&fs::read(root.join(path)).unwrap_or_default()).into_owned()
}

fn number(text: &str) -> Option<u64> {
    text.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_on_threads_is_the_one_with_least_room_beside_other_processes() {
        let root = tempfile::tempdir().unwrap();
        let tightest_after = |files: &[(&str, &str)]| {
            for (path, text) in files {
                fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
                fs::write(root.path().join(path), text).unwrap();
            }
            Limits::read(root.path()).threads.map(|it| (it.name, it.room())).unwrap()
        };
        let own = "Uid:\t7\t7\t7\t7\nThreads:\t1\n";
        let files = [
            ("proc/self/status", own),
            ("proc/10/status", own),
            ("proc/11/status", "Uid:\t7\t7\t7\t7\nThreads:\t30\n"),
            ("proc/12/status", "Uid:\t8\t8\t8\t8\nThreads:\t500\n"),
            ("proc/self/limits", "Max processes   100   300   processes\n"),
        ];
        assert_eq!(tightest_after(&files), ("`ulimit -u`", 69));
        let files = [
            ("proc/self/cgroup", "0::/job\n"),
            ("sys/fs/cgroup/job/pids.max", "400\n"),
            ("sys/fs/cgroup/job/pids.current", "350\n"),
        ];
        assert_eq!(tightest_after(&files), ("the cgroup's pids.max", 50));
        let files =
            [("proc/loadavg", "0.1 0.2 0.3 2/531 99\n"), ("proc/sys/kernel/threads-max", "540\n")];
        assert_eq!(tightest_after(&files), ("kernel.threads-max", 9));
    }
}
