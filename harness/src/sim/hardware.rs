//! What each instruction and system call costs on a machine.
//!
//! A plain store retires into a store buffer, so its miss delays only a later atomic or fence. The
//! lines of one large touch, and prefetches, are fetched several at a time.

use std::ops::Range;

use lockbench_profiles::machine::Machine;

use super::caches::Caches;
use super::cpus::{Cpu, Cpus};
use super::line::{LINE_BYTES, lines_of};
use super::time::{Dice, Picos};

/// An instruction on one shared word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Instruction {
    Load,
    Store,
    /// A read-modify-write, or a store that is also a fence.
    Update,
}

/// Work with a fixed cost.
#[derive(Clone, Copy)]
pub(super) enum Work {
    Step,
    Hit,
    Atomic,
    Clock,
    Pause,
    LibraryCall,
    Yield,
    WakeCall,
    Switch,
}

/// One thread's place, and what it has in flight.
#[derive(Clone, Copy, Default)]
pub(super) struct Pipeline {
    pub(super) cpu: Cpu,
    /// When its store buffer will be empty.
    drained: Picos,
    /// When it can start another miss without waiting for it.
    next_fetch: Picos,
    /// The line that its latest atomic instruction won, which a plain access can still use.
    won: Option<(usize, Picos)>,
}

pub(super) struct Hardware {
    pub(super) caches: Caches,
    pub(super) cpus: Cpus,
    /// By [`Work`]: its cost with the core to itself, and beside a working sibling.
    costs: [[Picos; 2]; 9],
    parallel_misses: u64,
    wake_latency: Picos,
    pub(super) timer_slack: Picos,
    pub(super) time_slice: Picos,
    dice: Dice,
    /// Lines that somebody spins on, each with the time of the write that has just hit it.
    pub(super) disturbed: Vec<(usize, Picos)>,
}

impl Hardware {
    pub(super) fn new(machine: &Machine, caches: Caches, cpus: Cpus, seed: u64) -> Self {
        let shared = |ns: f64| [ns, ns * machine.sibling_slowdown].map(Picos::of);
        // These mostly wait, which a sibling does not slow.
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
            ],
            parallel_misses: machine.parallel_misses as u64,
            wake_latency: Picos::of(machine.wake_latency_ns),
            timer_slack: Picos::of(machine.timer_slack_ns),
            time_slice: Picos::of(machine.time_slice_ns),
            dice: Dice::new(!seed),
            disturbed: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn cost(&self, work: Work, cpu: Cpu) -> Picos {
        self.costs[work as usize][usize::from(self.cpus.shares_core(cpu))]
    }

    /// From a wake-up call until the sleeper runs.
    pub(super) fn wake_latency(&mut self) -> Picos {
        self.dice.about(self.wake_latency)
    }

    /// From a write until a spinner next looks.
    pub(super) fn spin_latency(&mut self) -> Picos {
        self.dice.up_to(self.costs[Work::Pause as usize][0])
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
        let served = self.caches.access(address, cpu, write, now, pipeline.drained);
        if served.disturbs {
            self.disturbed.push((address / LINE_BYTES, served.at));
        }
        match instruction {
            Instruction::Load => served.at + self.cost(Work::Hit, cpu),
            Instruction::Store => {
                pipeline.drained = served.at;
                now + self.cost(Work::Hit, cpu)
            }
            Instruction::Update => {
                // A transfer's latency was measured with an atomic, so it includes one.
                let ends = served.at.max(now + self.cost(Work::Atomic, cpu));
                pipeline.won = Some((address / LINE_BYTES, ends));
                ends
            }
        }
    }

    pub(super) fn fence(&self, pipeline: &Pipeline, now: Picos) -> Picos {
        now.max(pipeline.drained) + self.cost(Work::Atomic, pipeline.cpu)
    }

    /// Reads or writes plain memory from `now`, and returns when the last line has arrived.
    pub(super) fn touch(
        &mut self,
        pipeline: &Pipeline,
        bytes: Range<usize>,
        write: bool,
        mut now: Picos,
    ) -> Picos {
        let hit = self.cost(Work::Hit, pipeline.cpu);
        let won = pipeline.won.filter(|&(_, at)| at == now).map(|(line, _)| line);
        let mut ends = now + hit;
        for line in lines_of(&bytes).filter(|&line| Some(line) != won) {
            let address = bytes.start.max(line * LINE_BYTES);
            let served = self.caches.access(address, pipeline.cpu, write, now, Picos::ZERO);
            if served.disturbs {
                self.disturbed.push((line, served.at));
            }
            ends = ends.max(served.at + hit);
            now += hit.max(Picos(served.latency.0 / self.parallel_misses));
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
        let served = self.caches.access(address, pipeline.cpu, write, starts, Picos::ZERO);
        if served.disturbs {
            self.disturbed.push((address / LINE_BYTES, served.at));
        }
        pipeline.next_fetch = starts + Picos(served.latency.0 / self.parallel_misses);
        now + self.cost(Work::Step, pipeline.cpu)
    }
}
