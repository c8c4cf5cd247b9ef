//! The cache-coherence model: which cores hold each line, and how long an access to it takes.
//!
//! As in the MESI protocol, a line is either *exclusive* to one core, which may read and write it,
//! or *shared* by cores that may only read it. Any other access is a miss. When the line is in
//! another core's cache, the miss has a *latency*, set by distance, and a shorter *service time*,
//! during which the line serves nobody else. The miss ends at:
//!
//! ```text
//! max(now + latency, the previous miss's end + service)
//! ```
//!
//! So a lone miss pays the latency, and concurrent misses are served in order of arrival, one for
//! each service time.
//!
//! # An example
//!
//! Cores A and B are on socket 0, whose memory holds the line, and C and D are on socket 1. The
//! costs are those of `xeon-8275cl`, rounded, in nanoseconds:
//!
//! ```text
//!                                        within a socket   across sockets
//! latency of a transfer                        47               134
//! service, if ownership changes                24                40
//! service, to copy a shared line                9                 9
//! latency of memory                            85               140
//!
//!    now  access    held afterwards  kind of access          ends at
//! 1    0  A reads   A, exclusive     from memory             0 + 85                   =  85
//! 2  100  A writes  A, exclusive     hit                                                100
//! 3  200  B reads   A B              near, A is downgraded   max(200 +  47, 100 + 24) = 247
//! 4  300  C reads   A B C            far copy                max(300 + 134, 247 +  9) = 434
//! 5  310  D reads   A B C D          near copy, from C       max(310 +  47, 434 +  9) = 443
//! 6  500  A reads   A B C D          hit                                                500
//! 7  600  A writes  A, exclusive     far invalidation        max(600 + 134, 443 + 40) = 734
//! 8  610  B writes  B, exclusive     near, from A            max(610 +  47, 734 + 24) = 758
//! 9  620  C writes  C, exclusive     far, from B             max(620 + 134, 758 + 40) = 798
//! ```
//!
//! Since a reader asks the nearest copy, step 5 stays within a socket, although it queues behind
//! step 4. A writer must invalidate the farthest copy, so step 7 crosses sockets even though A has
//! the line. Steps 7 to 9 are a contended latch: the writes end 24 and 40 ns apart, not 47 and 134.
//! The state changes as soon as an access is made, and only the thread's clock waits for its end.
//!
//! The example leaves out three things. Each transfer's latency is varied at random by up to an
//! eighth. A hit on a line that the core's other hardware thread has just written pays the sibling
//! transfer. And [`hardware`](super::hardware) adds the cost of the instruction itself.
//!
//! # Capacity
//!
//! Eviction is estimated from a line's age, without modelling sets or ways. A line has left the
//! private caches once the core that last used it has fetched as many other lines as a private
//! cache holds. It has left the shared caches once as many lines as they hold have come from
//! memory. Such a line behaves like one that was never seen, so the table can drop it, and stays
//! small for any amount of data.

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

/// What a line takes in the hash table: its number, its state and a control byte.
pub(super) const ENTRY_BYTES: u64 = size_of::<(usize, LineState)>() as u64 + 1;

/// The directory entry of one cache line.
#[derive(Clone, Copy, Default)]
struct LineState {
    /// A bit for each core with a copy.
    cores: [u64; MOST_CORES / 64],
    /// When the latest miss or write ends. The next miss queues behind it.
    busy_until: Picos,
    /// When the latest write ends. No other thread can read the line sooner.
    write_ends: Picos,
    /// How many lines `last_core` had fetched, and how many had come from memory, when this line
    /// was last used. Its age is measured from these.
    core_fetches_at_use: u32,
    memory_fetches_at_use: u32,
    /// The core that last used the line, and the one that last missed on it.
    last_core: u16,
    last_fetcher: u16,
    /// The CPU that last wrote the line, or `NOBODY` once another CPU has read that write.
    writer: u16,
    name: Option<NameId>,
    /// A bit for each socket with a copy.
    sockets: u8,
    exclusive: bool,
    /// Whether a thread is spinning on the line, and must be woken by the next write.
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
    /// When the access ends.
    pub(super) at: Picos,
    /// The line's latency, which is zero for a hit.
    pub(super) latency: Picos,
    /// Whether it was a write to a line that somebody spins on.
    pub(super) wakes_spinners: bool,
}

/// Counts of cache misses, which wrap on overflow.
#[derive(Clone, Copy, Default)]
pub(super) struct MissCounts {
    pub(super) all: u32,
    /// The misses on lines that were in no cache of the model.
    pub(super) first_touches: u32,
}

/// Costs within a socket and across sockets, in that order.
type ByDistance = [Picos; 2];

/// All the caches of a machine.
pub(super) struct Caches {
    lines: FxHashMap<usize, LineState>,
    /// How many lines each core has fetched, and how many all cores have fetched from memory. These
    /// are the clocks by which lines age, and they wrap on overflow.
    fetches: Vec<u32>,
    memory_fetches: u32,
    /// The capacity, in lines, of one private cache and of all the shared caches in use.
    private_lines: u32,
    shared_lines: u32,
    /// For a warm start: how many more first accesses may hit in a shared cache instead of going to
    /// memory, and the size of the data in lines, which sets the chance that one does.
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

    /// Treats the shared caches as already filled with a random part of `footprint_bytes` of data.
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

    /// Makes the next write to the line of `address` report that it wakes spinners.
    pub(super) fn watch(&mut self, address: usize) {
        self.lines.entry(address / LINE_BYTES).or_default().watched = true;
    }

    /// Puts a newly allocated block in the cache of `cpu`. This takes no time and ages no other
    /// line, because a library may allocate only on its first use in a process, and that must not
    /// change a result.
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

    /// Drops the state of the lines of a block that has been freed.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_opening_is_what_the_model_does() {
        let machine = Machine::find("xeon-8275cl").unwrap();
        let mut caches = Caches::new(&machine, 2, vec![0], 1);
        let [a, b, c, d] = [0, 1, 24, 25].map(|id| VirtualCpu::of(&machine, id));
        let (near, far) = (machine.socket_transfer_ns, machine.cross_transfer_ns);
        // The time, the core, whether it writes, the latency, the service time and the holders.
        let steps: [(u64, _, _, f64, u64, &[_]); 9] = [
            (0, a, false, 85.0, 0, &[a]),
            (100, a, true, 0.0, 0, &[a]),
            (200, b, false, near, 24, &[a, b]),
            (300, c, false, far, 9, &[a, b, c]),
            (310, d, false, near, 9, &[a, b, c, d]),
            (500, a, false, 0.0, 0, &[a, b, c, d]),
            (600, a, true, far, 40, &[a]),
            (610, b, true, near, 24, &[b]),
            (620, c, true, far, 40, &[c]),
        ];
        let mut previous = Picos::ZERO;
        for (now, cpu, write, latency, service, holders) in steps {
            let (now, latency) = (Picos::from_nanos(now), Picos::of(latency));
            let access = caches.access(0, cpu, write, now, Picos::ZERO);
            assert!(access.latency.0.abs_diff(latency.0) <= latency.0 / 8, "{now:?}");
            let ends = (now + access.latency).max(previous + Picos::from_nanos(service));
            assert_eq!(access.at, ends, "{now:?}");
            let line = caches.lines[&0];
            let found: Vec<_> = [a, b, c, d].into_iter().filter(|&cpu| line.held_by(cpu)).collect();
            assert_eq!((&*found, line.exclusive), (holders, holders.len() == 1), "{now:?}");
            previous = access.at;
        }
    }
}
