//! Which lines have left the caches. Both rules stand in for LRU, and model no sets or ways.
//!
//! **A private cache** has a clock, which ticks for each line that its core fetches, and for each
//! that it uses again when over half-way to eviction. A line has left the private caches once the
//! clock of the core that last used it has ticked as often as a private cache has lines.
//!
//! **A domain** is the cores that share a last-level cache. It holds as much as that cache and the
//! private caches in use together, since the shared cache of a recent server takes only what they
//! evict. A clock for each domain in each line would be too large, so time is cut into
//! *generations*, and a domain has the lines that it used in this one or the one before. A
//! generation ends when some domain has used two thirds of its capacity in it. So a full domain has
//! between two and four thirds of its capacity, and the right amount on average.
//!
//! A line that no domain has behaves like one that was never seen. So the table of lines drops it,
//! and stays small for any amount of data.

use std::collections::BTreeSet;

use lockbench_profiles::machine::Machine;

use super::cpus::VirtualCpu;
use super::directory::{DomainSet, LineState, domains_in};
use super::line::LINE_BYTES;

/// How many lines a domain with a capacity of `lines` may use in one generation.
pub(super) fn generation_of(lines: u64) -> u64 {
    lines * 2 / 3
}

/// One domain's capacity, and how many lines it has used in this generation and in all before.
#[derive(Clone, Copy)]
struct Domain {
    capacity: u64,
    recent: u64,
    earlier: u64,
}

/// The clocks by which lines age.
pub(super) struct Capacity {
    /// The capacity of a private cache.
    pub(super) private_lines: u32,
    /// For each core. They wrap on overflow.
    clocks: Vec<u32>,
    domains: Vec<Domain>,
}

impl Capacity {
    /// For threads that start on `cpus`.
    pub(super) fn new(machine: &Machine, cpus: &[VirtualCpu]) -> Self {
        let lines = |kib: usize| (kib * 1_024 / LINE_BYTES) as u64;
        let capacity = lines(machine.shared_cache_kib) / machine.domains_per_socket() as u64;
        let mut domains = vec![Domain { capacity, recent: 0, earlier: 0 }; machine.domains()];
        for (domain, _) in cpus.iter().map(|cpu| (cpu.domain, cpu.core)).collect::<BTreeSet<_>>() {
            domains[usize::from(domain)].capacity += lines(machine.private_cache_kib);
        }
        let private_lines = lines(machine.private_cache_kib) as u32;
        Self { private_lines, clocks: vec![0; machine.cores()], domains }
    }

    #[inline]
    fn age(&self, line: &LineState) -> u32 {
        self.clocks[usize::from(line.last_core)].wrapping_sub(line.used_at)
    }

    /// Whether the cores that fetched `line` still have it.
    #[inline]
    pub(super) fn in_private_caches(&self, line: &LineState) -> bool {
        line.domains() != 0 && self.age(line) <= self.private_lines
    }

    /// How many cores have fetched anything.
    pub(super) fn cores_in_use(&self) -> u64 {
        self.clocks.iter().filter(|&&clock| clock > 0).count() as u64
    }

    /// The capacity of the domain of `cpu`, and how many lines it has used so far.
    pub(super) fn room_and_use(&self, cpu: VirtualCpu) -> (u64, u64) {
        let domain = self.domains[usize::from(cpu.domain)];
        (domain.capacity, domain.earlier + domain.recent)
    }

    /// Makes `line` the newest in the private cache of `cpu`, and ages no other line.
    #[inline]
    pub(super) fn stamp(&self, line: &mut LineState, cpu: VirtualCpu) {
        (line.last_core, line.used_at) = (cpu.core, self.clocks[usize::from(cpu.core)]);
    }

    /// Notes that `cpu` has used `line`. Returns whether that fills the generation.
    #[inline]
    pub(super) fn use_line(&mut self, line: &mut LineState, cpu: VirtualCpu, missed: bool) -> bool {
        if missed || line.last_core == cpu.core && self.age(line) > self.private_lines / 2 {
            let clock = &mut self.clocks[usize::from(cpu.core)];
            *clock = clock.wrapping_add(1);
        }
        self.stamp(line, cpu);
        if line.recent & cpu.domain_bit() != 0 {
            return false;
        }
        line.recent |= cpu.domain_bit();
        let domain = &mut self.domains[usize::from(cpu.domain)];
        domain.recent += 1;
        domain.recent >= generation_of(domain.capacity)
    }

    /// Takes `line` out of these domains, which gives them its room back.
    #[inline]
    pub(super) fn remove(&mut self, line: &mut LineState, domains: DomainSet) {
        domains_in(line.recent & domains).for_each(|domain| self.domains[domain].recent -= 1);
        (line.recent, line.older) = (line.recent & !domains, line.older & !domains);
    }

    /// Starts the next generation. The caller must pass every line to [`survives`](Self::survives).
    pub(super) fn next_generation(&mut self) {
        for domain in &mut self.domains {
            domain.earlier += std::mem::take(&mut domain.recent);
        }
    }

    /// Moves `line` into the next generation. Returns whether any domain still has it.
    pub(super) fn survives(line: &mut LineState) -> bool {
        line.older = std::mem::take(&mut line.recent);
        line.older != 0
    }
}
