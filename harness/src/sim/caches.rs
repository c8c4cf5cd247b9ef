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
//! service, to copy a shared line               10                10
//! latency of memory                            85               140
//!
//!    now  access    held afterwards  kind of access          ends at
//! 1    0  A reads   A, exclusive     from memory             0 + 85                   =  85
//! 2  100  A writes  A, exclusive     hit                                                100
//! 3  200  B reads   A B              near, A is downgraded   max(200 +  47, 100 + 24) = 247
//! 4  300  C reads   A B C            far copy                max(300 + 134, 247 + 10) = 434
//! 5  310  D reads   A B C D          near copy, from C       max(310 +  47, 434 + 10) = 444
//! 6  500  A reads   A B C D          hit                                                500
//! 7  600  A writes  A, exclusive     far invalidation        max(600 + 134, 444 + 40) = 734
//! 8  610  B writes  B, exclusive     near, from A            max(610 +  47, 734 + 24) = 758
//! 9  620  C writes  C, exclusive     far, from B             max(620 + 134, 758 + 40) = 798
//! ```
//!
//! Since a reader asks the nearest copy, step 5 stays within a socket, although it queues behind
//! step 4. A writer must invalidate the farthest copy, so step 7 crosses sockets even though A has
//! the line. Steps 7 to 9 are a contended latch: the writes end 24 and 40 ns apart, not 47 and 134.
//! The state changes as soon as an access is made, and only the thread's clock waits for its end.
//!
//! The example leaves out these things:
//!
//! - Each transfer's latency is varied at random by up to an eighth.
//! - A hit on a line that the core's other hardware thread has just written pays the sibling
//!   transfer. While that thread works, every latency is longer.
//! - A socket may have several last-level caches, which adds a [distance](super::distances).
//! - Memory has a line that nobody has written, so a core reads it there rather than from another
//!   domain.
//! - Memory and the links between sockets have a [bandwidth](super::bandwidth).
//! - Caches have a [capacity](super::capacity), and may [start warm](super::warm_start).
//! - [`hardware`](super::hardware) adds the cost of the instruction itself.

use std::collections::BTreeSet;
use std::ops::Range;

use lockbench_profiles::machine::Machine;
use rustc_hash::FxHashMap;

use super::bandwidth::Bandwidth;
use super::capacity::Capacity;
use super::cpus::VirtualCpu;
use super::directory::{CoreSet, DomainSet, LineState, NOBODY};
use super::distances::{Distance, Distances};
use super::line::{LINE_BYTES, lines_of};
use super::rng::SeededRng;
use super::time::{Factor, Picos};
use super::traffic::TrafficCounter;
use super::warm_start::WarmStart;

/// Larger blocks come fresh from the system, not from a free list that is still in cache.
const LARGEST_WARM_BLOCK: usize = 1_024;

/// What an access wants of its line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Read,
    /// The only copy, for a write that is still to come.
    Own,
    /// A write, which ends no sooner than this.
    Write(Picos),
}

/// One access to one line.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub(super) address: usize,
    pub(super) intent: Intent,
    /// Whether the core's latest first touch was of the same object's previous line.
    pub(super) after_first_touch: bool,
    pub(super) cpu: VirtualCpu,
    /// Whether the core's other hardware thread is working too.
    pub(super) shares_core: bool,
    pub(super) now: Picos,
}

/// The outcome of one access.
#[derive(Default)]
pub(super) struct AccessResult {
    /// When the access ends.
    pub(super) at: Picos,
    /// The line's latency, which is zero for a hit.
    pub(super) latency: Picos,
    /// Whether the line came from another core, or was taken away from one.
    pub(super) transferred: bool,
    /// Whether the core had the line's contents, and missed only for the right to write.
    pub(super) upgraded: bool,
    /// Whether the line was in no cache of the model.
    pub(super) first_touch: bool,
    /// Whether it took the line away from a thread that spins on it.
    pub(super) wakes_spinners: bool,
}

/// Counts of cache misses, which wrap on overflow.
#[derive(Clone, Copy, Default)]
pub(super) struct MissCounts {
    pub(super) all: u32,
    /// The misses on lines that were in no cache of the model.
    pub(super) first_touches: u32,
}

/// All the caches of a machine.
pub(super) struct Caches {
    lines: FxHashMap<usize, LineState>,
    capacity: Capacity,
    warm_start: WarmStart,
    distances: Distances,
    pub(super) bandwidth: Bandwidth,
    /// For a thread that has its core to itself, and for one that shares it.
    slowdowns: [Factor; 2],
    misses: u32,
    rng: SeededRng,
    pub(super) traffic: TrafficCounter,
}

impl Caches {
    /// For threads that start on `cpus`. The data is on `homes` if they are given. The caches start
    /// filled with a random part of `footprint_bytes` of data, or else empty.
    pub(super) fn new(
        machine: &Machine,
        cpus: &[VirtualCpu],
        homes: Option<&[usize]>,
        footprint_bytes: Option<u64>,
        seed: u64,
    ) -> Self {
        let in_use = cpus.iter().map(|cpu| usize::from(cpu.socket));
        let usual = in_use.chain(0..machine.interleaved_sockets.min(machine.sockets));
        let homes: BTreeSet<_> =
            homes.map_or(usual.collect(), |homes| homes.iter().copied().collect());
        Self {
            lines: FxHashMap::default(),
            capacity: Capacity::new(machine, cpus),
            warm_start: WarmStart::new(
                machine,
                homes.into_iter().map(|socket| socket as u8).collect(),
                footprint_bytes,
            ),
            distances: Distances::new(machine),
            bandwidth: Bandwidth::new(machine),
            slowdowns: [1.0, machine.sibling_miss_slowdown].map(Factor::of),
            misses: 0,
            rng: SeededRng::new(seed),
            traffic: TrafficCounter::default(),
        }
    }

    /// The misses so far, if most of the data can come to lie in the caches of the cores in use.
    pub(super) fn misses_if_data_fits(&self) -> Option<MissCounts> {
        let room = self.capacity.cores_in_use() * u64::from(self.capacity.private_lines);
        let fits = self.warm_start.footprint.unwrap_or(0) <= 2 * room;
        let first_touches = self.warm_start.all_visits as u32;
        fits.then_some(MissCounts { all: self.misses, first_touches })
    }

    /// Whether an access to `address` would hit. Asking changes nothing.
    pub(super) fn would_hit(&self, address: usize, cpu: VirtualCpu, write: bool) -> bool {
        self.held(address)
            .is_some_and(|line| line.cores.contains(cpu) && (line.exclusive || !write))
    }

    /// Whether any core has the line of `address`.
    pub(super) fn is_held(&self, address: usize) -> bool {
        self.held(address).is_some()
    }

    fn held(&self, address: usize) -> Option<&LineState> {
        self.lines.get(&(address / LINE_BYTES)).filter(|line| self.capacity.in_private_caches(line))
    }

    #[inline(always)]
    pub(super) fn access(&mut self, request: Request) -> AccessResult {
        let Request { address, intent, cpu, now, .. } = request;
        let write = intent != Intent::Read;
        self.traffic.accesses += 1;
        let line = self.lines.entry(address / LINE_BYTES).or_default();
        if !self.capacity.in_private_caches(line) {
            line.cores = CoreSet::default();
        }
        let held = line.cores.contains(cpu);
        let missed = !held || write && !line.exclusive;
        let mut result = AccessResult { at: now, ..AccessResult::default() };
        if missed {
            self.misses = self.misses.wrapping_add(1);
            line.fresh = line.domains() == 0;
            if line.fresh {
                let room = self.capacity.room_and_use(cpu);
                let past =
                    self.warm_start.recall(cpu, request.after_first_touch, room, &mut self.rng);
                (line.older, line.written, line.home) = (past.domains, past.written, past.home);
                line.name = None;
                line.exclusive = past.domains.is_power_of_two();
            }
            let slowdown = self.slowdowns[usize::from(request.shares_core)];
            let (distances, bandwidth) = (&self.distances, &mut self.bandwidth);
            let miss = Miss { distances, bandwidth, traffic: &mut self.traffic, slowdown };
            result = miss.serve(line, request, &mut self.rng);
            (result.upgraded, result.first_touch) = (held, line.fresh);
            if write {
                self.capacity.remove(line, !cpu.domain_bit());
            }
            let alone = line.domains() & !cpu.domain_bit() == 0 && !result.transferred;
            line.fetch_into(cpu, write || alone);
            line.busy_until = line.busy_until.max(result.at);
        } else if line.writer != cpu.id {
            let arrives =
                if line.last_fetcher == cpu.core { line.busy_until } else { line.write_ends };
            result.at = now.max(arrives);
            if line.writer != NOBODY {
                result.at += self.distances.sibling;
                line.writer = NOBODY;
            }
        }
        if let Intent::Write(not_before) = intent {
            result.at = result.at.max(not_before);
            (line.writer, line.write_ends) = (cpu.id, line.write_ends.max(result.at));
            line.busy_until = line.busy_until.max(result.at);
            self.warm_start.writes += u64::from(std::mem::take(&mut line.fresh));
            // The model does not see an eviction, so the write-back is charged in advance.
            if !std::mem::replace(&mut line.written, true) {
                self.bandwidth.write_back(cpu.socket, line.home);
            }
        }
        result.wakes_spinners = write && std::mem::take(&mut line.watched);
        if self.capacity.use_line(line, cpu, missed) {
            self.drop_evicted();
        }
        result
    }

    /// Ends a generation, and drops the lines that have left every cache.
    #[cold]
    fn drop_evicted(&mut self) {
        self.capacity.next_generation();
        self.lines.retain(|_, line| Capacity::survives(line) || line.watched);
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
            let (older, home) = (cpu.domain_bit(), cpu.socket);
            let mut line = LineState { older, home, written: true, ..LineState::default() };
            line.fetch_into(cpu, true);
            self.capacity.stamp(&mut line, cpu);
            for number in lines_of(&bytes) {
                if let Some(mut replaced) = self.lines.insert(number, line) {
                    self.capacity.remove(&mut replaced, DomainSet::MAX);
                }
            }
        }
    }

    /// Drops the state of the lines of a block that has been freed.
    pub(super) fn forget(&mut self, bytes: Range<usize>) {
        let numbers = lines_of(&bytes);
        let free = |mut line| self.capacity.remove(&mut line, DomainSet::MAX);
        if numbers.len() > self.lines.capacity() {
            let freed = self.lines.extract_if(|number, _| numbers.contains(number));
            freed.map(|(_, line)| line).for_each(free);
        } else {
            numbers.filter_map(|number| self.lines.remove(&number)).for_each(free);
        }
    }

    #[cfg(test)]
    pub(super) fn lines_known(&self) -> usize {
        self.lines.len()
    }
}

/// What serves a miss.
struct Miss<'a> {
    distances: &'a Distances,
    bandwidth: &'a mut Bandwidth,
    traffic: &'a mut TrafficCounter,
    /// How many times longer than usual the latency is.
    slowdown: Factor,
}

impl Miss<'_> {
    /// Gets `line` from memory, from the domain's shared cache, or from another core or domain.
    #[inline]
    fn serve(self, line: &mut LineState, request: Request, rng: &mut SeededRng) -> AccessResult {
        let Self { distances, bandwidth, traffic, slowdown } = self;
        let Request { address, intent, cpu, now, .. } = request;
        let slowed = |latency: Picos| latency.scaled(slowdown);
        let (write, memory) = (intent != Intent::Read, distances.memory(line.home, cpu));
        let (distance, socket) = distances.to_copy(line.domains(), cpu, write);
        let beyond = distance != Distance::Domain;
        if line.domains() == 0 || beyond && !write && !line.written {
            traffic.memory_reads += 1;
            let (starts, latency) = (bandwidth.read(line.home, cpu.socket, now), slowed(memory));
            return AccessResult { at: starts + latency, latency, ..AccessResult::default() };
        }
        if !beyond && !line.cores.intersects(distances.neighbours(cpu)) {
            let latency = slowed(distances.shared_cache);
            return AccessResult { at: now + latency, latency, ..AccessResult::default() };
        }
        let (mut latency, mut service) = (distances.transfer(distance), distances.copy_service);
        if write || line.exclusive {
            service = distances.move_service(distance);
        } else if beyond {
            // The first reader made the writer write the line back, so memory can answer too.
            latency = latency.min(memory);
        }
        let (starts, latency) =
            (bandwidth.send(socket, cpu.socket, now), slowed(rng.jitter(latency)));
        let at = (starts + latency).max(line.busy_until + service);
        let name = *line.name.get_or_insert_with(|| traffic.name_of(address));
        traffic.transfer(name, distance == Distance::Cross, at - now);
        AccessResult { at, latency, transferred: true, ..AccessResult::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_opening_is_what_the_model_does() {
        let machine = Machine::find("xeon-8275cl").unwrap();
        let [a, b, c, d] = [0, 1, 24, 25].map(|id| VirtualCpu::of(&machine, id));
        let mut caches = Caches::new(&machine, &[a, b, c, d], Some(&[0]), None, 1);
        let (near, far) = (machine.socket_transfer_ns, machine.cross_transfer_ns);
        // The time, the core, whether it writes, the latency, the service time and the holders.
        let steps: [(u64, _, _, f64, u64, &[_]); 9] = [
            (0, a, false, 85.0, 0, &[a]),
            (100, a, true, 0.0, 0, &[a]),
            (200, b, false, near, 24, &[a, b]),
            (300, c, false, far, 10, &[a, b, c]),
            (310, d, false, near, 10, &[a, b, c, d]),
            (500, a, false, 0.0, 0, &[a, b, c, d]),
            (600, a, true, far, 40, &[a]),
            (610, b, true, near, 24, &[b]),
            (620, c, true, far, 40, &[c]),
        ];
        let mut previous = Picos::ZERO;
        for (now, cpu, write, latency, service, holders) in steps {
            let (now, latency) = (Picos::from_nanos(now), Picos::of(latency));
            let intent = if write { Intent::Write(Picos::ZERO) } else { Intent::Read };
            let access = caches.access(Request {
                address: 0,
                intent,
                after_first_touch: false,
                cpu,
                shares_core: false,
                now,
            });
            assert!(access.latency.0.abs_diff(latency.0) <= latency.0 / 8, "{now:?}");
            let ends = (now + access.latency).max(previous + Picos::from_nanos(service));
            assert_eq!(access.at, ends, "{now:?}");
            let line = caches.lines[&0];
            let found: Vec<_> =
                [a, b, c, d].into_iter().filter(|&cpu| line.cores.contains(cpu)).collect();
            assert_eq!((&*found, line.exclusive), (holders, holders.len() == 1), "{now:?}");
            previous = access.at;
        }
    }
}
