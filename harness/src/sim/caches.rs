//! Who holds each cache line, and how long it takes to get it.
//!
//! A core holds a line alone, and may write it, or shares it for reading. A miss has a *latency*,
//! set by distance, and a shorter *service time* during which the line serves nobody else. It ends
//! at `max(now + latency, the previous miss's end + service)`. So a lone miss pays the latency,
//! and a crowd is served in order of arrival at the rate of the service time.
//!
//! Capacity is judged by age. A line has left the private caches once its last user has fetched a
//! cacheful of others, and the shared caches once a cacheful has come from memory. Such a line is
//! the same as one never seen, so the table can drop it, and stays small for any amount of data.

use std::ops::Range;

use lockbench_profiles::machine::{MOST_CORES, Machine};
use rustc_hash::FxHashMap;

use super::cpus::VirtualCpu;
use super::line::{LINE_BYTES, lines_of};
use super::rng::SeededRng;
use super::time::Picos;
use super::traffic::{NameId, TrafficCounter};

const NOBODY: u16 = u16::MAX;
/// Larger blocks come fresh from the system, not from a free list that is still in cache.
const LARGEST_WARM_BLOCK: usize = 1_024;

#[derive(Clone, Copy, Default)]
struct LineState {
    /// A bit for each core with a copy.
    cores: [u64; MOST_CORES / 64],
    /// When the latest miss ends.
    busy_until: Picos,
    /// When the latest write ends. Nobody else sees it sooner.
    write_ends: Picos,
    /// The fetch counts of `last_core` and of memory, at the latest use.
    core_fetches_at_use: u32,
    memory_fetches_at_use: u32,
    /// The core of the latest use, and that of the latest miss.
    last_core: u16,
    last_fetcher: u16,
    /// The CPU whose write nobody has read yet.
    writer: u16,
    name: Option<NameId>,
    /// A bit for each socket with a copy.
    sockets: u8,
    exclusive: bool,
    watched: bool,
}

impl LineState {
    fn held_by(&self, cpu: VirtualCpu) -> bool {
        self.cores[usize::from(cpu.core / 64)] >> (cpu.core % 64) & 1 == 1
    }

    fn share_with(&mut self, cpu: VirtualCpu) {
        self.cores[usize::from(cpu.core / 64)] |= 1 << (cpu.core % 64);
        self.sockets |= 1 << cpu.socket;
        (self.exclusive, self.last_fetcher, self.writer) = (false, cpu.core, NOBODY);
    }

    fn make_exclusive(&mut self, cpu: VirtualCpu) {
        (self.cores, self.sockets) = Default::default();
        self.share_with(cpu);
        self.exclusive = true;
    }
}

/// The outcome of one access.
pub(super) struct AccessResult {
    pub(super) at: Picos,
    /// The line's latency, which is zero for a hit.
    pub(super) latency: Picos,
    /// Whether it was a write to a line that somebody spins on.
    pub(super) wakes_spinners: bool,
}

/// Counts of lines fetched. They wrap.
#[derive(Clone, Copy, Default)]
pub(super) struct MissCounts {
    pub(super) all: u32,
    /// Those that no core had used.
    pub(super) first_touches: u32,
}

/// Costs within a socket and across sockets, in that order.
type ByDistance = [Picos; 2];

pub(super) struct Caches {
    lines: FxHashMap<usize, LineState>,
    /// Lines fetched by each core, and from memory by all. They wrap.
    fetches: Vec<u32>,
    memory_fetches: u32,
    private_lines: u32,
    shared_lines: u32,
    /// How many unseen lines are still taken to be in a shared cache, and out of how many.
    resident: u64,
    footprint: u64,
    /// The sockets whose memory holds the data, in equal parts.
    homes: Vec<u8>,
    sibling: Picos,
    transfer: ByDistance,
    shared_cache: ByDistance,
    memory: ByDistance,
    move_service: ByDistance,
    copy_service: Picos,
    rng: SeededRng,
    pub(super) traffic: TrafficCounter,
}

impl Caches {
    pub(super) fn new(machine: &Machine, sockets_used: usize, homes: Vec<u8>, seed: u64) -> Self {
        let lines = |kib: usize| (kib * 1_024 / LINE_BYTES) as u32;
        let cross = machine.cross_transfer_ns;
        Self {
            lines: FxHashMap::default(),
            fetches: vec![0; machine.cores()],
            memory_fetches: 0,
            private_lines: lines(machine.private_cache_kib),
            shared_lines: lines(machine.shared_cache_kib * sockets_used),
            resident: 0,
            footprint: 0,
            homes,
            sibling: Picos::of(machine.sibling_transfer_ns),
            transfer: [machine.socket_transfer_ns, cross].map(Picos::of),
            shared_cache: [machine.shared_cache_ns, cross].map(Picos::of),
            memory: [machine.memory_ns, machine.remote_memory_ns].map(Picos::of),
            move_service: [machine.socket_service_ns, machine.cross_service_ns].map(Picos::of),
            copy_service: Picos::of(machine.copy_service_ns),
            rng: SeededRng::new(seed),
            traffic: TrafficCounter::default(),
        }
    }

    /// Fills the shared caches with a random part of so much data.
    pub(super) fn warm(&mut self, footprint_bytes: u64) {
        self.footprint = footprint_bytes / LINE_BYTES as u64;
        self.resident = self.shared_lines.into();
    }

    /// The misses so far, if most of the data can come to lie in the caches of the cores in use.
    pub(super) fn misses_if_data_fits(&self) -> Option<MissCounts> {
        let cores = self.fetches.iter().filter(|&&fetches| fetches > 0).count() as u64;
        let all = self.fetches.iter().fold(0, |all: u32, &fetches| all.wrapping_add(fetches));
        let fits = self.footprint <= 2 * cores * u64::from(self.private_lines);
        fits.then_some(MissCounts { all, first_touches: self.memory_fetches })
    }

    /// Reads or writes the line of `address` at `now`. A write ends no sooner than `not_before`.
    #[inline]
    pub(super) fn access(
        &mut self,
        address: usize,
        cpu: VirtualCpu,
        write: bool,
        now: Picos,
        not_before: Picos,
    ) -> AccessResult {
        self.traffic.accesses += 1;
        let line = self.lines.entry(address / LINE_BYTES).or_default();
        let cached = line.sockets != 0
            && self.memory_fetches.wrapping_sub(line.memory_fetches_at_use) <= self.shared_lines;
        let private = cached
            && self.fetches[usize::from(line.last_core)].wrapping_sub(line.core_fetches_at_use)
                <= self.private_lines;
        let mut latency = Picos::ZERO;
        let mut at;
        if private && line.held_by(cpu) && (line.exclusive || !write) {
            at = now;
            if line.writer != cpu.id {
                at = at.max(if line.last_fetcher == cpu.core {
                    line.busy_until
                } else {
                    line.write_ends
                });
                if line.writer != NOBODY {
                    at += self.sibling;
                    line.writer = NOBODY;
                }
            }
        } else {
            let here = 1 << cpu.socket;
            // A reader asks the nearest copy. A writer must also hear from the farthest.
            let far = if write { line.sockets != here } else { line.sockets & here == 0 };
            if private {
                latency = self.rng.jitter(self.transfer[usize::from(far)]);
                let moves = write || line.exclusive;
                let service =
                    if moves { self.move_service[usize::from(far)] } else { self.copy_service };
                at = (now + latency).max(line.busy_until + service);
                let name = *line.name.get_or_insert_with(|| self.traffic.name_of(address));
                self.traffic.transfer(name, far, at - now);
            } else {
                latency = if cached {
                    self.shared_cache[usize::from(far)]
                } else {
                    self.memory_fetches = self.memory_fetches.wrapping_add(1);
                    line.name = None;
                    let home = usize::from(self.rng.pick(&self.homes) != cpu.socket);
                    let chance = u64::from(self.shared_lines);
                    if self.resident > 0 && self.rng.below(self.footprint) < chance {
                        self.resident -= 1;
                        self.shared_cache[home]
                    } else {
                        self.traffic.memory_reads += 1;
                        self.memory[home]
                    }
                };
                at = now + latency;
            }
            if private && !write {
                line.share_with(cpu)
            } else {
                line.make_exclusive(cpu)
            }
            line.busy_until = at;
            let fetches = &mut self.fetches[usize::from(cpu.core)];
            *fetches = fetches.wrapping_add(1);
        }
        line.last_core = cpu.core;
        line.core_fetches_at_use = self.fetches[usize::from(cpu.core)];
        line.memory_fetches_at_use = self.memory_fetches;
        let mut wakes_spinners = false;
        if write {
            at = at.max(not_before);
            (line.writer, line.write_ends) = (cpu.id, line.write_ends.max(at));
            line.busy_until = line.busy_until.max(at);
            wakes_spinners = std::mem::take(&mut line.watched);
        }
        if !cached && self.memory_fetches.is_multiple_of(self.shared_lines) {
            self.drop_evicted();
        }
        AccessResult { at, latency, wakes_spinners }
    }

    /// Drops the lines that have left every cache.
    #[cold]
    fn drop_evicted(&mut self) {
        let (fetches, capacity) = (self.memory_fetches, self.shared_lines);
        self.lines.retain(|_, line| {
            line.watched || fetches.wrapping_sub(line.memory_fetches_at_use) <= capacity
        });
    }

    /// Makes the next write to the line of `address` report that it disturbs somebody.
    pub(super) fn watch(&mut self, address: usize) {
        self.lines.entry(address / LINE_BYTES).or_default().watched = true;
    }

    /// Puts a new block in the cache of `cpu`. It counts for nothing else, since a library may
    /// allocate only on its first use in a process, and that must not change a result.
    pub(super) fn allocated(&mut self, bytes: Range<usize>, cpu: VirtualCpu) {
        if bytes.len() <= LARGEST_WARM_BLOCK {
            let mut line = LineState {
                last_core: cpu.core,
                core_fetches_at_use: self.fetches[usize::from(cpu.core)],
                memory_fetches_at_use: self.memory_fetches,
                ..LineState::default()
            };
            line.make_exclusive(cpu);
            self.lines.extend(lines_of(&bytes).map(|number| (number, line)));
        }
    }

    pub(super) fn forget(&mut self, bytes: Range<usize>) {
        let numbers = lines_of(&bytes);
        if numbers.len() > self.lines.capacity() {
            self.lines.retain(|number, _| !numbers.contains(number));
        } else {
            for number in numbers {
                self.lines.remove(&number);
            }
        }
    }

    #[cfg(test)]
    pub(super) fn lines_known(&self) -> usize {
        self.lines.len()
    }
}
