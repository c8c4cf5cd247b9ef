//! A machine's CPUs, and the order in which threads are put on them.

mod caches;
pub(crate) mod cpu_list;
#[cfg(feature = "hwloc")]
pub(crate) mod hwloc;
mod pin;
mod sysfs;

use std::collections::BTreeSet;

pub use caches::Cache;
pub use pin::{Pin, PinError, Placement};

/// Why a topology could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TopologyError(pub(crate) String);

/// One hardware thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cpu {
    /// The operating system's number for it.
    pub id: usize,
    /// Its socket. Sockets are numbered from 0, in the order of their lowest CPUs.
    pub socket: usize,
    /// Its core, named by the core's lowest CPU.
    pub core: usize,
    /// Whether it is an efficiency core of a hybrid processor.
    pub efficiency: bool,
    /// Whether the kernel keeps it out of general scheduling. It is used only if listed.
    pub isolated: bool,
    /// Whether this process may run on it.
    pub allowed: bool,
}

/// The online CPUs of a real or simulated machine. At least one of them is allowed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// In rising order of id.
    cpus: Vec<Cpu>,
    nodes: usize,
    caches: Vec<Cache>,
}

impl Topology {
    /// A regular machine with a NUMA node a socket. It is numbered as Linux numbers most servers:
    /// every core's first thread, socket by socket, and then their siblings.
    ///
    /// # Panics
    ///
    /// If a count is zero.
    pub fn uniform(sockets: usize, cores_per_socket: usize, threads_per_core: usize) -> Self {
        let cores = sockets * cores_per_socket;
        assert!(cores * threads_per_core > 0, "a machine needs a CPU");
        let cpu = |id| {
            let core = id % cores;
            let socket = core / cores_per_socket;
            Cpu { id, socket, core, efficiency: false, isolated: false, allowed: true }
        };
        Self {
            cpus: (0..cores * threads_per_core).map(cpu).collect(),
            nodes: sockets,
            caches: Vec::new(),
        }
    }

    /// Allows only the CPUs in `ids`. A set that names none of them changes nothing.
    #[must_use]
    pub fn restricted_to(mut self, ids: &[usize]) -> Self {
        if self.cpus.iter().any(|cpu| ids.contains(&cpu.id)) {
            self.cpus.iter_mut().for_each(|cpu| cpu.allowed = ids.contains(&cpu.id));
        }
        self
    }

    /// Every online CPU, in rising order of id.
    pub fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    /// The CPU with this id, if it is online.
    pub fn cpu(&self, id: usize) -> Option<&Cpu> {
        self.cpus.binary_search_by_key(&id, |cpu| cpu.id).ok().map(|at| &self.cpus[at])
    }

    /// How many sockets have an online CPU.
    pub fn sockets(&self) -> usize {
        self.distinct(|cpu| cpu.socket)
    }

    /// How many NUMA nodes are online.
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// The data caches, nearest first. It is empty if the machine does not say.
    pub fn caches(&self) -> &[Cache] {
        &self.caches
    }

    /// How many cores have an online CPU.
    pub fn cores(&self) -> usize {
        self.distinct(|cpu| cpu.core)
    }

    /// The counts, as records store them. The caller adds the names.
    pub fn describe(&self) -> crate::record::Machine {
        crate::record::Machine {
            packages: self.sockets(),
            nodes: self.nodes,
            cores: self.cores(),
            threads: self.cpus.len(),
            allowed_threads: self.cpus.iter().filter(|cpu| cpu.allowed).count(),
            ..Default::default()
        }
    }

    fn distinct(&self, key: impl Fn(&Cpu) -> usize) -> usize {
        self.cpus.iter().map(key).collect::<BTreeSet<_>>().len()
    }
}
