//! One configuration of a subject, and which of its repeats are still to run.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::record::{Check, Disturbance, FORMAT, Flag, Precision, Record};
use lockbench_input::params::{Params, Value};
use lockbench_subjects::definition::{Entry, Setup, Variant};

use super::conditions::Conditions;
use super::footprint::Footprint;
use super::inputs;
use crate::prices::Payer;

/// One variant at one thread count and one value of each parameter.
pub(super) struct Point<'a> {
    pub(super) entry: &'a Entry,
    pub(super) variant: &'a Variant,
    /// The first variant of its group, if that has several.
    pub(super) baseline: Option<&'static str>,
    pub(super) threads: usize,
    pub(super) params: Params,
    /// The value that was asked for, of each parameter that `params` gives another.
    pub(super) asked: Vec<(&'static str, Value)>,
    /// Operations a second, in an open loop.
    pub(super) rate: Option<u64>,
    pub(super) memory_bytes: u64,
    /// The size of its structures before it runs, which a simulation's caches start warm with.
    pub(super) loaded_bytes: u64,
    pub(super) footprint: Footprint,
    pub(super) how: Arc<Conditions>,
    /// The turn at which its first repeat is dealt to a shard.
    pub(super) first_turn: usize,
    /// The planned repeats that an earlier run finished, rising. They are all this shard's.
    pub(super) done: Vec<u32>,
    /// Every trial that an earlier run finished, with retakes and added repeats.
    pub(super) earlier: Vec<Outcome>,
}

/// As much of a trial as it takes to decide what to run next. Whole records would be inherited by
/// every later trial's process.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcome {
    pub(super) repeat: u32,
    pub(super) retake: u32,
    /// `None` if it failed its check.
    pub(super) throughput: Option<f64>,
    pub(super) disturbance: Disturbance,
}

impl Outcome {
    pub(super) fn of(record: &Record) -> Self {
        Self {
            repeat: record.repeat,
            retake: record.retake,
            throughput: (record.check == Check::Passed).then_some(record.throughput),
            disturbance: Disturbance::of(record),
        }
    }
}

impl Point<'_> {
    pub(super) fn payer(&self) -> Payer<'_> {
        Payer { entry: self.entry, variant: self.variant.name, params: &self.params }
    }

    /// Notes a trial of an earlier run.
    pub(super) fn remember(&mut self, record: &Record) {
        self.earlier.push(Outcome::of(record));
        if record.repeat < self.how.repetition.planned
            && let Err(at) = self.done.binary_search(&record.repeat)
        {
            self.done.insert(at, record.repeat);
        }
    }

    /// Whether `repeat` can be one of its trials, and falls to this shard.
    pub(super) fn owns(&self, repeat: u32) -> bool {
        let turn = self.first_turn + repeat as usize;
        repeat < self.how.repetition.most && self.how.shard.turns_within(turn, turn + 1) > 0
    }

    /// How many of its trials are still to run, from `repeat` on.
    pub(super) fn due_from(&self, repeat: u32) -> u32 {
        let [first, end] =
            [repeat, self.how.repetition.planned].map(|at| self.first_turn + at as usize);
        let done = self.done.len() - self.done.partition_point(|&done| done < repeat);
        (self.how.shard.turns_within(first, end) - done) as u32
    }

    /// What the records of all its trials have in common.
    pub(super) fn blank_record(&self) -> Record {
        let (how, target) = (&self.how, &self.how.target);
        let (experiment, sweep) = how.origin.clone().unzip();
        let flags = [how.verify.then_some(Flag::Verified), how.perturb.then_some(Flag::Perturbed)];
        let simulated = target.profile.is_some();
        let mut record = Record {
            format: FORMAT,
            subject: self.entry.about.name.to_owned(),
            variant: self.variant.name.to_owned(),
            threads: self.threads,
            source: target.source,
            pin: how.pin.to_string(),
            machine_id: target.machine.id.clone(),
            simulated_machine: target.profile.as_ref().map(|_| target.machine.id.clone()),
            known_error: target.profile.as_ref().map(|(profile, _)| profile.known_error),
            flags: flags.into_iter().flatten().collect(),
            memory: how.memory.map(|memory| memory.to_string()),
            rate: self.rate,
            precision: (how.repetition.precision)
                .map(|target| Precision { target, baseline: self.baseline.map(str::to_owned) }),
            inputs: inputs::contents(self.entry, if simulated { &[] } else { &how.counters }),
            asked: self
                .asked
                .iter()
                .map(|&(name, value)| (name.to_owned(), value.into()))
                .collect(),
            experiment,
            sweep,
            ..Record::default()
        };
        record.set_params(&self.params);
        record
    }

    /// The point as its subject sees it, in a trial of this seed and length that runs on for as long
    /// as it may.
    pub(super) fn setup<'s>(&'s self, seed: u64, length: Duration, scratch: &'s Path) -> Setup<'s> {
        let mut setup = Setup::new(self.variant.name, &self.params);
        let how = &self.how;
        (setup.threads, setup.cpus) = (self.threads, how.cpus);
        setup.headroom = self.footprint.headroom;
        setup.sockets = how.target.topology.sockets();
        (setup.verify, setup.keep_history) = (how.verify, how.keep_history);
        (setup.seed, setup.length, setup.effort, setup.scratch) =
            (seed, length, how.effort.map(|effort| effort.most), scratch);
        setup
    }
}
