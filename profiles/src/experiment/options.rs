//! The options of `run`, as an experiment file gives them.

use crate::document::{Node, Table};
use crate::{Place, ProfileError};

pub(super) const OPTION_KEYS: [&str; 15] = [
    "precision",
    "max-repeats",
    "retakes",
    "threads",
    "pin",
    "repeats",
    "duration",
    "min-duration",
    "warmup",
    "seed",
    "simulate",
    "effort",
    "memory",
    "counters",
    "rate",
];

/// Text as it was typed, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Typed {
    /// The text. A list is joined by commas, as on the command line.
    pub text: String,
    /// The file and line, or the option, to name in an error.
    pub place: String,
}

/// How to run a sweep. Each is the `run` option of the same name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Thread counts, such as `1..cpus`.
    pub threads: Option<Typed>,
    /// The pin policy.
    pub pin: Option<Typed>,
    /// Repeats of each point.
    pub repeats: Option<Typed>,
    /// The length of the measurement window. Without it, the length follows from the budget.
    pub duration: Option<Typed>,
    /// The shortest window that the budget may give. Only files have it.
    pub min_duration: Option<Typed>,
    /// The warm-up.
    pub warmup: Option<Typed>,
    /// The seed of the first repeat.
    pub seed: Option<Typed>,
    /// The machine to simulate.
    pub simulate: Option<Typed>,
    /// About how many steps a simulated trial takes, or a range within which it may grow.
    pub effort: Option<Typed>,
    /// The NUMA placement.
    pub memory: Option<Typed>,
    /// Counter groups and raw events.
    pub counters: Option<Typed>,
    /// Operations a second, for an open loop.
    pub rate: Option<Typed>,
    /// How tight each ratio should be, such as `5%`.
    pub precision: Option<Typed>,
    /// The most repeats that may be spent on that.
    pub max_repeats: Option<Typed>,
    /// How many times a disturbed round may be taken again.
    pub retakes: Option<Typed>,
}

impl Options {
    /// These options, with the gaps filled from `defaults`.
    #[must_use]
    pub fn or(self, defaults: &Self) -> Self {
        let defaults = defaults.clone();
        Self {
            threads: self.threads.or(defaults.threads),
            pin: self.pin.or(defaults.pin),
            repeats: self.repeats.or(defaults.repeats),
            duration: self.duration.or(defaults.duration),
            min_duration: self.min_duration.or(defaults.min_duration),
            warmup: self.warmup.or(defaults.warmup),
            seed: self.seed.or(defaults.seed),
            simulate: self.simulate.or(defaults.simulate),
            effort: self.effort.or(defaults.effort),
            memory: self.memory.or(defaults.memory),
            counters: self.counters.or(defaults.counters),
            rate: self.rate.or(defaults.rate),
            precision: self.precision.or(defaults.precision),
            max_repeats: self.max_repeats.or(defaults.max_repeats),
            retakes: self.retakes.or(defaults.retakes),
        }
    }

    pub(super) fn from_table(table: &Table<'_>) -> Result<Self, ProfileError> {
        Ok(Self {
            threads: table.optional("threads", list)?,
            pin: table.optional("pin", list)?,
            repeats: table.optional("repeats", single)?,
            duration: table.optional("duration", single)?,
            min_duration: table.optional("min-duration", single)?,
            warmup: table.optional("warmup", single)?,
            seed: table.optional("seed", single)?,
            simulate: table.optional("simulate", single)?,
            effort: table.optional("effort", single)?,
            memory: table.optional("memory", single)?,
            counters: table.optional("counters", list)?,
            rate: table.optional("rate", list)?,
            precision: table.optional("precision", single)?,
            max_repeats: table.optional("max-repeats", single)?,
            retakes: table.optional("retakes", single)?,
        })
    }
}

pub(super) fn typed(text: String, place: &Place) -> Typed {
    Typed { text, place: place.to_string() }
}

pub(super) fn single(node: Node<'_>) -> Result<Typed, ProfileError> {
    Ok(typed(node.text()?, &node.place()))
}

pub(super) fn list(node: Node<'_>) -> Result<Typed, ProfileError> {
    let items = node.items()?.into_iter().map(Node::text).collect::<Result<Vec<_>, _>>()?;
    Ok(typed(items.join(","), &node.place()))
}
