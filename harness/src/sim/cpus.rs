//! The simulated operating system's assignment of threads to CPUs.
//!
//! A pinned thread always has its CPU. Unpinned (*floating*) threads share a pool of CPUs through
//! one FIFO run queue, as under a scheduler that balances its load perfectly.

use std::collections::VecDeque;

use lockbench_profiles::machine::Machine;

use super::event_queue::ThreadId;

/// A hardware thread, numbered as Linux does: the first thread of each core, socket by socket, and
/// then their siblings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
// It is copied on every access, and piecing together an odd size would stall the host.
#[repr(C, align(8))]
pub(super) struct VirtualCpu {
    pub(super) id: u16,
    pub(super) core: u8,
    /// The cores of a domain share a last-level cache. Domains are numbered through all sockets.
    pub(super) domain: u8,
    pub(super) socket: u8,
}

impl VirtualCpu {
    pub(super) fn of(machine: &Machine, id: usize) -> Self {
        assert!(id < machine.threads(), "{} has no CPU {id}", machine.name);
        let core = id % machine.cores();
        Self {
            id: id as u16,
            core: core as u8,
            domain: (core * machine.domains_per_socket() / machine.cores_per_socket) as u8,
            socket: (core / machine.cores_per_socket) as u8,
        }
    }

    /// The set of just its domain.
    #[inline]
    pub(super) fn domain_bit(self) -> u32 {
        1 << self.domain
    }
}

/// The idle CPUs, and the run queue of threads that wait for one.
pub(super) struct CpuPool {
    /// For each core, how many of its threads are executing, rather than asleep or paused in a spin.
    working: Vec<u32>,
    idle: VecDeque<VirtualCpu>,
    runnable: VecDeque<ThreadId>,
}

impl CpuPool {
    pub(super) fn new(cores: usize, pool: impl Iterator<Item = VirtualCpu>) -> Self {
        Self { working: vec![0; cores], idle: pool.collect(), runnable: VecDeque::new() }
    }

    pub(super) fn start_work(&mut self, cpu: VirtualCpu) {
        self.working[usize::from(cpu.core)] += 1;
    }

    pub(super) fn stop_work(&mut self, cpu: VirtualCpu) {
        self.working[usize::from(cpu.core)] -= 1;
    }

    /// Whether more than one thread is executing on the core of `cpu`, which slows each of them.
    #[inline]
    pub(super) fn shares_core(&self, cpu: VirtualCpu) -> bool {
        self.working[usize::from(cpu.core)] > 1
    }

    pub(super) fn anyone_queued(&self) -> bool {
        !self.runnable.is_empty()
    }

    /// Takes the idle CPU nearest to `last`, or else queues `thread`.
    pub(super) fn acquire(&mut self, thread: ThreadId, last: VirtualCpu) -> Option<VirtualCpu> {
        let distance =
            |cpu: &VirtualCpu| (cpu.socket != last.socket, cpu.domain != last.domain, *cpu != last);
        let nearest = (0..self.idle.len()).min_by_key(|&index| distance(&self.idle[index]));
        if nearest.is_none() {
            self.runnable.push_back(thread);
        }
        self.idle.remove(nearest?)
    }

    /// Gives `cpu` back. Returns the queued thread that now has it.
    pub(super) fn release(&mut self, cpu: VirtualCpu) -> Option<ThreadId> {
        let next = self.runnable.pop_front();
        if next.is_none() {
            self.idle.push_back(cpu);
        }
        next
    }
}
