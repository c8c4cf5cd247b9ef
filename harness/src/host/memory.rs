//! NUMA placement. A policy is set before the subject is built and every thread inherits it, so it
//! covers tables, indexes and the heap alike. Where the pages went is then asked of the kernel.

use std::collections::BTreeMap;
use std::ffi::c_ulong;
use std::path::Path;
use std::str::FromStr;
use std::{fmt, fs, io, thread};

use lockbench_input::names::{self, UnknownName};

use super::machine::Host;
use super::os;
use super::procfs::{field, kibibytes};
use crate::record::NodeMemory;
use crate::topology::{Pin, Placement, cpu_list};

const MPOL_BIND: i32 = 2;
const MPOL_INTERLEAVE: i32 = 3;
const MPOL_LOCAL: i32 = 4;
const NODES: &str = "sys/devices/system/node";

/// Where a trial's data goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Memory {
    /// On the node of the thread that first touches it. Set-up runs on the clients' CPUs.
    Local,
    /// On all allowed nodes, a page on each in turn.
    Interleave,
    /// On this node only.
    Node(usize),
}

/// A placement that cannot be read, or cannot be followed on this machine.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MemoryError {
    /// No placement has this name.
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    /// The node is absent, has no memory or is outside the cpuset.
    #[error("node {node} has no memory that this process may use; choose from nodes {usable}")]
    Unusable {
        /// The node.
        node: usize,
        /// Those that would do.
        usable: String,
    },
    /// The kernel or a sandbox refused.
    #[error("set_mempolicy failed: {0}; in a container, allow that call, or leave the option out")]
    Refused(io::Error),
}

impl FromStr for Memory {
    type Err = MemoryError;

    fn from_str(typed: &str) -> Result<Self, MemoryError> {
        let numbered = typed.split_once(':').filter(|(word, _)| names::same(word, "node"));
        if let Some(node) = numbered.and_then(|(_, node)| node.trim().parse().ok()) {
            return Ok(Self::Node(node));
        }
        let known = [Self::Local, Self::Interleave, Self::Node(0)];
        Ok(names::find("placement", typed, known, Self::to_string)?)
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => f.write_str("local"),
            Self::Interleave => f.write_str("interleave"),
            Self::Node(node) => write!(f, "node:{node}"),
        }
    }
}

impl Memory {
    /// Checks that this process may use the policy, by applying it on a temporary thread.
    pub fn check(self) -> Result<(), MemoryError> {
        thread::spawn(move || self.apply()).join().unwrap_or(Ok(()))
    }

    /// The size of the node that it binds to.
    pub fn capacity_bytes(self) -> Option<u64> {
        let Self::Node(node) = self else { return None };
        let meminfo = fs::read_to_string(format!("/{NODES}/node{node}/meminfo")).ok()?;
        kibibytes(&meminfo, &format!("Node {node} MemTotal"))
    }

    /// The kernel's mode and nodes for it, on a machine with these `usable` nodes.
    fn policy(self, usable: &[usize]) -> Result<(i32, Vec<usize>), MemoryError> {
        match self {
            Self::Local => Ok((MPOL_LOCAL, Vec::new())),
            Self::Interleave => Ok((MPOL_INTERLEAVE, usable.to_vec())),
            Self::Node(node) if usable.contains(&node) => Ok((MPOL_BIND, vec![node])),
            Self::Node(node) => Err(MemoryError::Unusable { node, usable: cpu_list::show(usable) }),
        }
    }

    fn apply(self) -> Result<(), MemoryError> {
        let usable = usable_nodes(Path::new("/"));
        let (mode, nodes) = self.policy(&usable)?;
        let mask = os::mask(&nodes);
        // The kernel reads one bit fewer than it is told.
        let bits = (mask.len() * c_ulong::BITS as usize + 1) as c_ulong;
        // SAFETY: the call reads no more bits than the mask has.
        let set = unsafe { libc::syscall(libc::SYS_set_mempolicy, mode, mask.as_ptr(), bits) };
        // With only one node every policy gives the same placement, so it does not matter if a
        // sandbox refuses the call.
        if set == 0 || usable.len() == 1 {
            Ok(())
        } else {
            Err(MemoryError::Refused(io::Error::last_os_error()))
        }
    }
}

impl Host {
    /// Runs `build` under the policy `memory`, for a trial with this pin order and number of
    /// clients. The policy stays with the calling thread and the threads that it starts.
    pub fn placing<T>(
        &self,
        memory: Memory,
        (pin, clients): (&Pin, usize),
        build: impl FnOnce() -> T,
    ) -> Result<T, MemoryError> {
        memory.apply()?;
        let placement = Placement::new(&self.topology, pin, clients, 0).ok();
        let Some(placement) = placement.filter(|_| memory == Memory::Local) else {
            return Ok(build());
        };
        let before = os::affinity().map_err(MemoryError::Refused)?;
        os::set_affinity(&placement.used().iter().map(|cpu| cpu.id).collect::<Vec<_>>());
        let built = build();
        os::set_affinity(&before);
        Ok(built)
    }
}

/// The nodes that have memory and that the cpuset allows.
fn usable_nodes(root: &Path) -> Vec<usize> {
    let text = |path: &str| fs::read_to_string(root.join(path)).unwrap_or_default();
    let list = |text: &str| cpu_list::parse(text).filter(|nodes| !nodes.is_empty());
    let mut nodes = list(&text(&format!("{NODES}/has_memory"))).unwrap_or(vec![0]);
    if let Some(allowed) = field(&text("proc/self/status"), "Mems_allowed_list").and_then(list) {
        nodes.retain(|node| allowed.contains(node));
    }
    nodes
}

/// Where this process's anonymous pages are. It is empty on a kernel without NUMA.
pub(super) fn resident() -> Vec<NodeMemory> {
    by_node(&fs::read_to_string("/proc/self/numa_maps").unwrap_or_default())
}

fn by_node(numa_maps: &str) -> Vec<NodeMemory> {
    let mut bytes = BTreeMap::<usize, u64>::new();
    for line in numa_maps.lines().filter(|line| !line.contains(" file=")) {
        let pairs = line.split(' ').filter_map(|word| word.split_once('='));
        let pairs = pairs.filter_map(|(key, value)| Some((key, value.parse::<u64>().ok()?)));
        let page_kib =
            pairs.clone().find(|&(key, _)| key == "kernelpagesize_kB").map_or(4, |p| p.1);
        for (key, pages) in pairs {
            if let Some(node) = key.strip_prefix('N').and_then(|node| node.parse().ok()) {
                *bytes.entry(node).or_default() += pages * page_kib * 1024;
            }
        }
    }
    bytes.into_iter().map(|(node, bytes)| NodeMemory { node, bytes }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_summed_by_node_and_files_left_out() {
        let maps = "55 default file=/bin/x mapped=9 N0=9 kernelpagesize_kB=4\n\
                    7f interleave:0,33 anon=5 dirty=5 N0=2 N33=3 kernelpagesize_kB=4\n\
                    8f bind:33 huge anon=1 N33=1 kernelpagesize_kB=2048\n9f default\n";
        let found: Vec<_> = by_node(maps).iter().map(|on| (on.node, on.bytes >> 10)).collect();
        assert_eq!(found, [(0, 8), (33, 2060)]);
    }

    #[test]
    fn nodes_go_by_their_ids_and_only_where_allowed() {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in [
            (format!("{NODES}/has_memory"), "0,2,33-34\n"),
            ("proc/self/status".to_owned(), "Mems_allowed_list:\t1-33\n"),
        ] {
            fs::create_dir_all(root.path().join(&path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        }
        let policy = |typed: &str| typed.parse::<Memory>()?.policy(&usable_nodes(root.path()));
        assert_eq!(policy("Interleave").unwrap(), (MPOL_INTERLEAVE, vec![2, 33]));
        assert_eq!(policy("NODE:33").unwrap(), (MPOL_BIND, vec![33]));
        assert!(policy("node:0").unwrap_err().to_string().ends_with("nodes 2,33"));
        assert!(policy("node:x").unwrap_err().to_string().contains("node:0"));
    }
}
