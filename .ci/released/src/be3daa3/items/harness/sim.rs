//! The items of `lockbench_harness::sim`.

use std::alloc::GlobalAlloc;
use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};

use lockbench_harness::Subject;
use lockbench_harness::record::Record;
use lockbench_harness::sim::{
    Cause, Failure, LineAllocator, Outcome, Simulated, Simulation, Stage, Threads, Traffic,
    Transfers, progress, topology,
};
use lockbench_kernels::platform::{Nanos, Platform};
use lockbench_profiles::machine::Machine;

fn pin_functions() {
    let _: fn(&Machine) -> _ = topology;
    let _: fn() = progress;
}

fn pin_line_allocator() {
    let _: LineAllocator = LineAllocator;
    implements!(LineAllocator: Clone + Copy + Debug + GlobalAlloc + Send + Sync + Unpin);
}

fn pin_cause() {
    variants!(Cause { Deadlock, Livelock, Halted });
    let _ = |thread: String, message: String| Cause::Panic { thread, message };
    let _: fn(String) -> Cause = Cause::NoStack;
    implements!(Cause: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_failure() {
    fields!(Failure { cause: Cause, seed: u64, elapsed: Nanos, waits: Vec<String> });
    implements!(Failure: Clone + PartialEq + Eq + Display + Debug + Error + Send + Sync + Unpin);
}

fn pin_simulated() {
    let _: Simulated = Simulated;
    implements!(Simulated: Clone + Copy + Debug + Platform + Send + Sync + Unpin);
}

fn pin_stage<'a>() {
    all_fields!(Stage<'a> { topology: &'a _, pin: &'a _, effort: Option<u64> });
    implements!(Stage<'a>: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_outcome() {
    fields!(Outcome { elapsed: Nanos, steps: u64, traffic: Traffic });
    implements!(Outcome: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_simulation() {
    implements!(Simulation: Debug + Unpin);
    let _: fn(Simulation, Box<dyn Subject<Simulated>>, _, Stage<'_>, &mut Record) -> Result<(), _> =
        Simulation::run_trial;
    let _: fn(&Machine, u64) -> Simulation = Simulation::timed;
    let _: fn(u64) -> Simulation = Simulation::perturbed;
    let _: fn() -> Simulation = Simulation::steady;
    let _: fn(Simulation, u64) -> Simulation = Simulation::patience;
    let _: fn(Simulation, u64) -> Simulation = Simulation::warm;
}

fn pin_simulation_run<'env>(
    it: &Simulation,
    spawn: impl FnOnce(&mut Threads<'env>),
) -> Result<Outcome, Failure> {
    Simulation::run(it, spawn)
}

fn pin_threads<'env>() {
    implements!(Threads<'env>: Unpin);
}

fn pin_threads_spawn<'env>(
    it: &mut Threads<'env>,
    name: impl Into<String>,
    body: impl FnOnce() + 'env,
) {
    Threads::spawn(it, name, body)
}

fn pin_traffic() {
    fields!(Traffic { accesses: u64, memory_reads: u64, lines: BTreeMap<&'static str, Transfers> });
    implements!(Traffic: Clone + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(&Traffic) -> Transfers = Traffic::transfers;
}

fn pin_transfers() {
    fields!(Transfers { lines: u64, count: u64, cross_socket: u64, time: Nanos });
    implements!(Transfers: Clone + Copy + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
}
