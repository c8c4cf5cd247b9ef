//! What each instruction and system call costs on a machine.
//!
//! This models a core's pipeline, on top of the coherence model in [`caches`](super::caches). A
//! load waits for its line. A plain store retires into a store buffer, so its miss delays only a
//! later atomic instruction or fence. The misses of prefetches, and of one access to a large range,
//! overlap: several lines are fetched at a time. So does the miss on the rest of a row with the one
//! on its header, since the core knows both addresses at once. An atomic instruction that hits holds
//! up only other accesses, so up to half of its time overlaps with the work since the previous one.
//!
//! # Keeping a line
//!
//! A core that has won a contended line keeps it for a moment before it answers the next request.
//! That is time enough to release a latch and take it again. But here an access takes effect when
//! it is made, and the other threads would act on the line while this one's clock waits for it. So
//! for as long as a thread [keeps](Hardware::keeps_line) its line, and its accesses hit, it runs
//! ahead of the others. Their misses then queue behind its writes. The time is in proportion to
//! the transfer's latency, since the next request has as far to come. It is drawn at random, so that
//! no loop loses its line at the same instruction every time.

use std::ops::Range;

use lockbench_profiles::machine::Machine;

use super::caches::{AccessResult, Caches, Intent, Request};
use super::cpus::{CpuPool, VirtualCpu};
use super::line::{LINE_BYTES, lines_of};
use super::prices::MilliInstructions;
use super::rng::SeededRng;
use super::streams::Streams;
use super::time::{Factor, Picos};

/// An instruction on one shared word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Instruction {
    Load,
    Store,
    /// A read-modify-write, or a store that is also a fence.
    ReadModifyWrite,
}

/// Work with a fixed cost.
#[derive(Clone, Copy)]
pub(super) enum FixedCost {
    Step,
    Hit,
    Atomic,
    Clock,
    Pause,
    LibraryCall,
    Yield,
    WakeCall,
    Switch,
    ThousandInstructions,
}

/// The CPU that a thread runs on, and the memory operations that it has in flight.
#[derive(Clone, Copy, Default)]
pub(super) struct Pipeline {
    pub(super) cpu: VirtualCpu,
    /// When its store buffer will be empty.
    stores_drain_at: Picos,
    /// When its latest atomic instruction ended.
    atomic_ended: Picos,
    /// The earliest time at which its next prefetch can start.
    next_fetch: Picos,
    /// Until when it keeps the line of its latest transfer.
    keeps_until: Picos,
    /// Its latest miss on a word, unless a touch has come since.
    last_miss: Option<WordMiss>,
}

/// A load or an atomic instruction that missed.
#[derive(Clone, Copy)]
struct WordMiss {
    line: usize,
    latency: Picos,
    first_touch: bool,
    /// When the thread went on.
    ends: Picos,
}

pub(super) struct Hardware {
    pub(super) caches: Caches,
    pub(super) cpus: CpuPool,
    /// Indexed by [`FixedCost`]: the cost when the thread has its core to itself, and the cost
    /// while the core's other hardware thread is executing.
    costs: [[Picos; 2]; 10],
    /// One over the misses that a thread can have in flight, likewise. The threads of a core share
    /// its miss buffers.
    miss_overlap: [Factor; 2],
    /// The longest that a core keeps a line, as a share of the latency of its transfer.
    longest_keep: Factor,
    /// Indexed by core.
    streams: Vec<Streams>,
    wake_latency: Picos,
    pub(super) timer_slack: Picos,
    pub(super) time_slice: Picos,
    rng: SeededRng,
    /// The lines that have just been written while a thread spins on them, each with the time of
    /// the write. The scheduler takes these and wakes the spinners.
    pub(super) spinner_wakeups: Vec<(usize, Picos)>,
}

impl Hardware {
    pub(super) fn new(machine: &Machine, caches: Caches, cpus: CpuPool, seed: u64) -> Self {
        let shared = |ns: f64| [ns, ns * machine.sibling_slowdown].map(Picos::of);
        // These instructions mostly stall, so a busy sibling does not slow them.
        let fixed = |ns: f64| [Picos::of(ns); 2];
        Self {
            caches,
            cpus,
            costs: [
                shared(machine.step_ns),
                shared(machine.hit_ns),
                fixed(machine.atomic_ns),
                shared(machine.clock_ns),
                fixed(machine.pause_ns),
                shared(machine.library_call_ns),
                shared(machine.yield_ns),
                shared(machine.wake_call_ns),
                shared(machine.switch_ns),
                shared(machine.instruction_ns * 1e3),
            ],
            miss_overlap: [1, 2]
                .map(|threads| Factor::of(1.0 / machine.parallel_misses.div_ceil(threads) as f64)),
            longest_keep: Factor::of(2.0 * machine.keep_ns / machine.socket_transfer_ns),
            streams: vec![Streams::default(); machine.cores()],
            wake_latency: Picos::of(machine.wake_latency_ns),
            timer_slack: Picos::of(machine.timer_slack_ns),
            time_slice: Picos::of(machine.time_slice_ns),
            rng: SeededRng::new(!seed),
            spinner_wakeups: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn cost(&self, work: FixedCost, cpu: VirtualCpu) -> Picos {
        self.costs[work as usize][usize::from(self.cpus.shares_core(cpu))]
    }

    #[inline]
    pub(super) fn instructions(&self, count: MilliInstructions, cpu: VirtualCpu) -> Picos {
        Picos(self.cost(FixedCost::ThousandInstructions, cpu).times(count.0).0 / 1_000_000)
    }

    /// The time from a wake-up call until the sleeper runs.
    pub(super) fn wake_latency(&mut self) -> Picos {
        self.rng.jitter(self.wake_latency)
    }

    /// The time from a write until a spinner next reads the word, which is up to one pause.
    pub(super) fn spin_latency(&mut self) -> Picos {
        self.rng.up_to(self.costs[FixedCost::Pause as usize][0])
    }

    /// Whether the thread may make an access at `now` although other threads are earlier.
    #[inline]
    pub(super) fn keeps_line(
        &self,
        pipeline: &Pipeline,
        address: usize,
        write: bool,
        now: Picos,
    ) -> bool {
        now < pipeline.keeps_until && self.caches.would_hit(address, pipeline.cpu, write)
    }

    /// Whether the previous instruction brought the line of `address`. A touch that follows it at
    /// once is served by the same miss.
    #[inline]
    pub(super) fn has_just_fetched(
        &self,
        pipeline: &Pipeline,
        address: usize,
        write: bool,
        now: Picos,
    ) -> bool {
        pipeline.last_miss.is_some_and(|miss| (miss.line, miss.ends) == (address / LINE_BYTES, now))
            && self.caches.would_hit(address, pipeline.cpu, write)
    }

    #[inline(always)]
    fn access(
        &mut self,
        cpu: VirtualCpu,
        address: usize,
        (intent, after_first_touch): (Intent, bool),
        now: Picos,
    ) -> AccessResult {
        let shares_core = self.cpus.shares_core(cpu);
        let access = self.caches.access(Request {
            address,
            intent,
            after_first_touch,
            cpu,
            shares_core,
            now,
        });
        if access.wakes_spinners {
            self.spinner_wakeups.push((address / LINE_BYTES, access.at));
        }
        if access.latency > Picos::ZERO && !access.transferred && !access.upgraded {
            let streams = &mut self.streams[usize::from(cpu.core)];
            if let Some(ahead) = streams.missed(address / LINE_BYTES, now..access.at) {
                self.fetch_ahead(cpu, ahead, now, self.miss_interval(access.latency, cpu));
            }
        }
        access
    }

    /// The hardware's own prefetch of `lines`, one in each `interval`. It leaves alone what any core
    /// holds.
    #[inline(never)]
    fn fetch_ahead(&mut self, cpu: VirtualCpu, lines: Range<usize>, now: Picos, interval: Picos) {
        for (address, place) in lines.map(|line| line * LINE_BYTES).zip(1..) {
            if !self.caches.is_held(address) {
                self.caches.access(Request {
                    address,
                    intent: Intent::Read,
                    after_first_touch: true,
                    cpu,
                    shares_core: self.cpus.shares_core(cpu),
                    now: now + interval.times(place),
                });
                self.caches.traffic.accesses -= 1;
            }
        }
    }

    #[inline]
    fn keep_if_transferred(&mut self, pipeline: &mut Pipeline, access: &AccessResult) {
        if access.transferred {
            let longest = access.latency.scaled(self.longest_keep);
            pipeline.keeps_until = access.at + self.rng.up_to(longest);
        }
    }

    /// The time from the start of one of many overlapping misses to the start of the next.
    #[inline]
    fn miss_interval(&self, latency: Picos, cpu: VirtualCpu) -> Picos {
        latency.scaled(self.miss_overlap[usize::from(self.cpus.shares_core(cpu))])
    }

    /// Runs `instruction` from `now`, and returns when the thread goes on.
    #[inline]
    pub(super) fn execute(
        &mut self,
        pipeline: &mut Pipeline,
        instruction: Instruction,
        address: usize,
        now: Picos,
    ) -> Picos {
        let (cpu, write) = (pipeline.cpu, Intent::Write(pipeline.stores_drain_at));
        let intent = if instruction == Instruction::Load { Intent::Read } else { write };
        let access = self.access(cpu, address, (intent, false), now);
        self.keep_if_transferred(pipeline, &access);
        let ends = match instruction {
            Instruction::Load => access.at + self.cost(FixedCost::Hit, cpu),
            Instruction::Store => {
                pipeline.stores_drain_at = access.at;
                return now + self.cost(FixedCost::Hit, cpu);
            }
            // Transfer latencies were measured with atomic instructions, so they already include
            // the cost of one.
            Instruction::ReadModifyWrite => {
                let alone = self.cost(FixedCost::Atomic, cpu);
                let overlapped = Picos((now - pipeline.atomic_ended).min(alone).0 / 2);
                pipeline.atomic_ended = access.at.max(now + alone - overlapped);
                pipeline.atomic_ended
            }
        };
        if access.latency > Picos::ZERO {
            let AccessResult { latency, first_touch, .. } = access;
            pipeline.last_miss =
                Some(WordMiss { line: address / LINE_BYTES, latency, first_touch, ends });
        }
        ends
    }

    pub(super) fn fence(&self, pipeline: &Pipeline, now: Picos) -> Picos {
        now.max(pipeline.stores_drain_at) + self.cost(FixedCost::Atomic, pipeline.cpu)
    }

    /// Reads or writes plain memory from `now`, and returns when the last line has arrived. The
    /// writer of a line may also read it, so only one that has a copy goes on without waiting.
    pub(super) fn touch(
        &mut self,
        pipeline: &mut Pipeline,
        bytes: Range<usize>,
        write: bool,
        now: Picos,
    ) -> Picos {
        let (cpu, lines) = (pipeline.cpu, lines_of(&bytes));
        let hit = self.cost(FixedCost::Hit, cpu);
        let intent = if write { Intent::Write(Picos::ZERO) } else { Intent::Read };
        let header = pipeline.last_miss.take().filter(|miss| miss.line == lines.start);
        let head_start = header.map_or(Picos::ZERO, |miss| miss.latency);
        let mut after_first_touch = header.is_some_and(|miss| miss.first_touch);
        let (first, mut issued, mut ends) = (lines.start, now, now + hit);
        for line in lines {
            let address = bytes.start.max(line * LINE_BYTES);
            let starts = if line > first { issued - head_start } else { issued };
            let access = self.access(cpu, address, (intent, after_first_touch), starts);
            after_first_touch = access.first_touch || line == first && after_first_touch;
            self.keep_if_transferred(pipeline, &access);
            if access.upgraded {
                pipeline.stores_drain_at = pipeline.stores_drain_at.max(access.at);
            }
            ends = ends.max(if access.upgraded { issued } else { issued.max(access.at) } + hit);
            issued += hit.max(self.miss_interval(access.latency, cpu));
        }
        ends
    }

    /// Starts a fetch at `now`, and returns when the thread goes on.
    pub(super) fn prefetch(
        &mut self,
        pipeline: &mut Pipeline,
        address: usize,
        write: bool,
        now: Picos,
    ) -> Picos {
        let (cpu, starts) = (pipeline.cpu, now.max(pipeline.next_fetch));
        let intent = if write { Intent::Own } else { Intent::Read };
        let access = self.access(cpu, address, (intent, false), starts);
        pipeline.next_fetch = starts + self.miss_interval(access.latency, cpu);
        now + self.cost(FixedCost::Step, cpu)
    }
}
