//! The items of `lockbench_profiles`.

mod claims;

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::path::Path;
use std::time::Duration;

use lockbench_input::names::UnknownName;
use lockbench_input::text::ReadError;
use lockbench_profiles::claims::Paper;
use lockbench_profiles::counters::{Encoding, Event, Group, Processor, select};
use lockbench_profiles::experiment::{Experiment, Options, STEP, Step, Sweep, Typed};
use lockbench_profiles::machine::{Constant, MOST_CORES, Machine};
use lockbench_profiles::{Place, ProfileError};
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: &str = STEP;
const _: usize = MOST_CORES;

fn pin_functions() {
    let _: fn(&str, &Processor) -> Result<Vec<Event>, ProfileError> = select;
}

fn pin_processor() {
    implements!(Processor: Clone + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(&str, u32, u32) -> Processor = Processor::new;
}

fn pin_encoding() {
    all_fields!(Encoding { kind: u32, config: u64 });
    implements!(Encoding: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_event() {
    fields!(Event { name: String, encoding: Option<Encoding> });
    implements!(Event: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_group() {
    fields!(Group { name: String, description: String, events: Vec<Event> });
    implements!(Group: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(&Processor) -> Result<Vec<Group>, ProfileError> = Group::built_in;
}

fn pin_typed() {
    all_fields!(Typed { text: String, place: String });
    implements!(Typed: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_options() {
    fields! { Options {
        threads: Option<Typed>, pin: Option<Typed>, repeats: Option<Typed>, duration: Option<Typed>,
        min_duration: Option<Typed>, warmup: Option<Typed>, seed: Option<Typed>,
        simulate: Option<Typed>, effort: Option<Typed>, memory: Option<Typed>,
        counters: Option<Typed>, rate: Option<Typed>,
    }}
    implements!(Options: Clone + Debug + Default + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(Options, &Options) -> Options = Options::or;
}

fn pin_step() {
    all_fields!(Step { name: String, set: BTreeMap<String, String> });
    implements!(Step: Clone + Debug + Default + PartialEq + Eq + Serialize + Send + Sync + Unpin);
}

fn pin_step_2()
where
    Step: Default,
{
    implements!(Step: DeserializeOwned);
}

fn pin_sweep() {
    fields! { Sweep {
        name: String, title: String, question: String, explained_by: Option<Typed>, subject: Typed,
        variants: Option<Typed>, x: Option<Typed>, set: Vec<(String, Typed)>, steps: Vec<Step>,
        options: Options,
    }}
    implements!(Sweep: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(Typed) -> Sweep = Sweep::of;
    let _: fn(&Sweep, &Sweep) -> bool = Sweep::is_part_of;
}

fn pin_experiment() {
    fields! { Experiment {
        name: String, title: String, question: String, default: bool, anomalies: bool, order: u64,
        budget: Option<Duration>, shrink: bool, sweeps: Vec<Sweep>, papers: Vec<Paper>,
    }}
    implements!(Experiment: Clone + Debug + PartialEq + Send + Sync + Unpin);
    let _: fn() -> Result<Vec<Experiment>, ProfileError> = Experiment::built_in;
    let _: fn(&Path) -> Result<Experiment, ProfileError> = Experiment::read;
    let _: fn(&str, &str) -> Result<Experiment, ProfileError> = Experiment::parse;
}

fn pin_constant() {
    fields!(Constant { value: f64, source: String });
    implements!(Constant: Clone + Debug + PartialEq + Send + Sync + Unpin);
}

fn pin_machine() {
    fields! { Machine {
        name: String, description: String, constants: BTreeMap<String, Constant>, sockets: usize,
        cores_per_socket: usize, threads_per_core: usize, private_cache_kib: usize,
        shared_cache_kib: usize, step_ns: f64, hit_ns: f64, atomic_ns: f64, clock_ns: f64,
        pause_ns: f64, library_call_ns: f64, sibling_slowdown: f64, sibling_transfer_ns: f64,
        socket_transfer_ns: f64, cross_transfer_ns: f64, socket_service_ns: f64,
        cross_service_ns: f64, copy_service_ns: f64, shared_cache_ns: f64, memory_ns: f64,
        remote_memory_ns: f64, parallel_misses: usize, yield_ns: f64, wake_call_ns: f64,
        wake_latency_ns: f64, switch_ns: f64, timer_slack_ns: f64, time_slice_ns: f64,
    }}
    implements!(Machine: Clone + Debug + PartialEq + Send + Sync + Unpin);
    let _: fn() -> Result<Vec<Machine>, ProfileError> = Machine::built_in;
    let _: fn(&str) -> Result<Machine, ProfileError> = Machine::find;
    let _: fn(&str, &str) -> Result<Machine, ProfileError> = Machine::parse;
    let _: fn(&Machine) -> usize = Machine::cores;
    let _: fn(&Machine) -> usize = Machine::threads;
}

fn pin_place() {
    implements!(Place: Clone + Debug + PartialEq + Eq + Display + Send + Sync + Unpin);
}

fn pin_profile_error() {
    let _: fn(ReadError) -> ProfileError = ProfileError::Read;
    let _: fn(UnknownName) -> ProfileError = ProfileError::Unknown;
    let _: fn(String) -> ProfileError = ProfileError::Counters;
    let _ = |place: Place, problem: String| ProfileError::Invalid { place, problem };
    implements!(ProfileError: Debug + Error + Display + From<ReadError> + Send + Sync + Unpin);
}
