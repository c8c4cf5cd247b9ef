//! What each instruction and system call costs on a machine.
//!
//! This models a core's pipeline, on top of the coherence model in [`caches`](super::caches). A
//! load waits for its line. A plain store retires into a store buffer, so its miss delays only a
//! later atomic instruction or fence. The misses of prefetches, and of one access to a large range,
//! overlap: several lines are fetched at a time.

use std::ops::Range;

use lockbench_profiles::machine::Machine;

use super::caches::Caches;
use super::cpus::{CpuPool, VirtualCpu};
use super::line::{LINE_BYTES, lines_of};
use super::prices::MilliInstructions;
use super::rng::SeededRng;
use super::time::Picos;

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
    /// The earliest time at which its next prefetch can start.
    next_fetch: Picos,
    /// The line of its latest read-modify-write, and when that ended. A plain access that follows
    /// at once still finds the line in this core's cache.
    last_atomic: Option<(usize, Picos)>,
}

pub(super) struct Hardware {
    pub(super) caches: Caches,
    pub(super) cpus: CpuPool,
    /// Indexed by [`FixedCost`]: the cost when the thread has its core to itself, and the cost
    /// while the core's other hardware thread is executing.
    costs: [[Picos; 2]; 10],
    parallel_misses: u64,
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
            parallel_misses: machine.parallel_misses as u64,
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

    /// Runs `instruction` from `now`, and returns when the thread goes on.
    #[inline]
    pub(super) fn execute(
        &mut self,
        pipeline: &mut Pipeline,
        instruction: Instruction,
        address: usize,
        now: Picos,
    ) -> Picos {
        let cpu = pipeline.cpu;
        let write = instruction != Instruction::Load;
        let access = self.caches.access(address, cpu, write, now, pipeline.stores_drain_at);
        if access.wakes_spinners {
            self.spinner_wakeups.push((address / LINE_BYTES, access.at));
        }
        match instruction {
            Instruction::Load => access.at + self.cost(FixedCost::Hit, cpu),
            Instruction::Store => {
                pipeline.stores_drain_at = access.at;
                now + self.cost(FixedCost::Hit, cpu)
            }
            Instruction::ReadModifyWrite => {
                // Transfer latencies were measured with atomic instructions, so they already
                // include the cost of one.
                let ends = access.at.max(now + self.cost(FixedCost::Atomic, cpu));
                pipeline.last_atomic = Some((address / LINE_BYTES, ends));
                ends
            }
        }
    }

    pub(super) fn fence(&self, pipeline: &Pipeline, now: Picos) -> Picos {
        now.max(pipeline.stores_drain_at) + self.cost(FixedCost::Atomic, pipeline.cpu)
    }

    /// Reads or writes plain memory from `now`, and returns when the last line has arrived.
    pub(super) fn touch(
        &mut self,
        pipeline: &Pipeline,
        bytes: Range<usize>,
        write: bool,
        mut now: Picos,
    ) -> Picos {
        let hit = self.cost(FixedCost::Hit, pipeline.cpu);
        let last_atomic = pipeline.last_atomic.filter(|&(_, at)| at == now).map(|(line, _)| line);
        let mut ends = now + hit;
        for line in lines_of(&bytes).filter(|&line| Some(line) != last_atomic) {
            let address = bytes.start.max(line * LINE_BYTES);
            let access = self.caches.access(address, pipeline.cpu, write, now, Picos::ZERO);
            if access.wakes_spinners {
                self.spinner_wakeups.push((line, access.at));
            }
            ends = ends.max(access.at + hit);
            now += hit.max(Picos(access.latency.0 / self.parallel_misses));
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
        let starts = now.max(pipeline.next_fetch);
        let access = self.caches.access(address, pipeline.cpu, write, starts, Picos::ZERO);
        if access.wakes_spinners {
            self.spinner_wakeups.push((address / LINE_BYTES, access.at));
        }
        pipeline.next_fetch = starts + Picos(access.latency.0 / self.parallel_misses);
        now + self.cost(FixedCost::Step, pipeline.cpu)
    }
}
