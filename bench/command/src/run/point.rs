//! One configuration of a subject, and which of its repeats are still to run.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::record::{FORMAT, Flag, Record};
use lockbench_input::params::Params;
use lockbench_subjects::definition::{Entry, Setup, Variant};

use super::conditions::Conditions;

/// One variant at one thread count and one value of each parameter.
pub(super) struct Point<'a> {
    pub(super) entry: &'a Entry,
    pub(super) variant: &'a Variant,
    pub(super) threads: usize,
    pub(super) params: Params,
    /// Operations a second, in an open loop.
    pub(super) rate: Option<u64>,
    pub(super) memory_bytes: u64,
    /// The part of that which set-up fills. The rest is room to grow into.
    pub(super) loaded_bytes: u64,
    pub(super) how: Arc<Conditions>,
    /// The turn at which its first repeat is dealt to a shard.
    pub(super) first_turn: usize,
    /// The repeats that an earlier run finished. They are all this shard's.
    pub(super) done: BTreeSet<u32>,
}

impl Point<'_> {
    /// Whether `repeat` is one of its trials, and falls to this shard.
    pub(super) fn owns(&self, repeat: u32) -> bool {
        let turn = self.first_turn + repeat as usize;
        repeat < self.how.repeats && self.how.shard.turns_within(turn, turn + 1) > 0
    }

    /// How many of its trials are still to run, from `repeat` on.
    pub(super) fn due_from(&self, repeat: u32) -> u32 {
        let [first, end] = [repeat, self.how.repeats].map(|at| self.first_turn + at as usize);
        (self.how.shard.turns_within(first, end) - self.done.range(repeat..).count()) as u32
    }

    /// What the records of all its trials have in common.
    pub(super) fn blank_record(&self) -> Record {
        let (how, target) = (&self.how, &self.how.target);
        let (experiment, sweep) = how.origin.clone().unzip();
        let flags = [how.verify.then_some(Flag::Verified), how.perturb.then_some(Flag::Perturbed)];
        let mut record = Record {
            format: FORMAT,
            subject: self.entry.about.name.to_owned(),
            variant: self.variant.name.to_owned(),
            threads: self.threads,
            source: target.source,
            pin: how.pin.to_string(),
            machine_id: target.machine.id.clone(),
            simulated_machine: target.profile.as_ref().map(|_| target.machine.id.clone()),
            flags: flags.into_iter().flatten().collect(),
            memory: how.memory.map(|memory| memory.to_string()),
            rate: self.rate,
            experiment,
            sweep,
            ..Record::default()
        };
        record.set_params(&self.params);
        record
    }

    /// The point as its subject sees it, in a trial of this seed and length.
    pub(super) fn setup<'s>(&'s self, seed: u64, length: Duration, scratch: &'s Path) -> Setup<'s> {
        let mut setup = Setup::new(self.variant.name, &self.params);
        let how = &self.how;
        (setup.threads, setup.cpus) = (self.threads, how.cpus);
        setup.sockets = how.target.topology.sockets();
        (setup.verify, setup.keep_history) = (how.verify, how.keep_history);
        (setup.seed, setup.length, setup.effort, setup.scratch) =
            (seed, length, how.effort, scratch);
        setup
    }
}
