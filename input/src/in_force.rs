//! What becomes of a point's parameters: which are not read, and which run at another value.
//!
//! A subject that clamps or rounds a value, or reads it only sometimes, says so here. `run` then
//! records the value in force, and warns about settings that can have no effect.
//!
//! ```
//! use lockbench_input::in_force::InForce;
//! use lockbench_input::params::{Param, Params, Value};
//!
//! const SLOTS: Param<u64> = Param::count("slots", "64", 1..=1_024, "Slots in the cache");
//! const CACHE: Param<bool> = Param::switch("cache", true, "Whether there is a cache");
//!
//! fn in_force(params: &Params, values: &mut InForce) {
//!     values.only_with(SLOTS, "cache=on", params.get(CACHE));
//!     let slots = Value::Count(params.get(SLOTS).next_power_of_two());
//!     values.change(SLOTS, slots, "a slot is found with a mask; give a power of two");
//! }
//! ```

use crate::params::{Param, Spec, Value};

/// What one variant makes of the parameters of one point. Unless it is told otherwise, every
/// parameter is read, and at the value that was given.
#[derive(Clone, Debug, Default)]
pub struct InForce {
    ignored: Vec<&'static str>,
    conditions: Vec<Condition>,
    changes: Vec<Change>,
}

/// Something that must hold for a parameter to be read.
#[derive(Clone, Copy, Debug)]
struct Condition {
    name: &'static str,
    text: &'static str,
    holds: bool,
}

/// The value that a parameter runs at.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub name: &'static str,
    pub value: Value,
    /// The reason and the remedy.
    pub why: &'static str,
    pub exempt: Exempt,
}

/// What keeps its name in records, though a change applies to it. This is for a rule that the
/// parameter's help states and that its own default falls under, since stored results know that
/// default by its name.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Exempt {
    Nothing,
    /// A parameter that nobody set.
    Unset,
    /// The default value, even if it was set.
    Default,
}

impl InForce {
    /// The variant never reads these parameters.
    pub fn ignore(&mut self, specs: &[Spec]) {
        self.ignored.extend(specs.iter().map(|spec| spec.name));
    }

    /// The variant reads `param` only under a `condition`, which `holds` at this point or does not.
    /// The condition must fit after "only with", as `lock-table=sharded` does.
    pub fn only_with<T: Copy>(&mut self, param: Param<T>, condition: &'static str, holds: bool) {
        self.conditions.push(Condition { name: param.spec().name, text: condition, holds });
    }

    /// The variant runs with `param` at `value`, which must be one that the parameter takes. `why`
    /// gives the reason and the remedy, and is shown if the value is not the one that was given.
    pub fn change<T: Copy>(&mut self, param: Param<T>, value: Value, why: &'static str) {
        self.change_except(Exempt::Nothing, param, value, why);
    }

    /// As [`change`](Self::change), but what is `exempt` keeps its name.
    #[doc(hidden)]
    pub fn change_except<T: Copy>(
        &mut self,
        exempt: Exempt,
        param: Param<T>,
        value: Value,
        why: &'static str,
    ) {
        self.changes.push(Change { name: param.spec().name, value, why, exempt });
    }

    /// Whether the variant reads the parameter at this point.
    #[doc(hidden)]
    pub fn reads(&self, name: &str) -> bool {
        !self.ignores(name) && self.conditions(name).all(|(_, holds)| holds)
    }

    /// Whether the variant reads the parameter at no point.
    #[doc(hidden)]
    pub fn ignores(&self, name: &str) -> bool {
        self.ignored.contains(&name)
    }

    /// Each condition on the parameter, and whether it holds.
    #[doc(hidden)]
    pub fn conditions(&self, name: &str) -> impl Iterator<Item = (&'static str, bool)> {
        let own = self.conditions.iter().filter(move |condition| condition.name == name);
        own.map(|condition| (condition.text, condition.holds))
    }

    /// The values of the parameters that are read. Some may be the ones that were given.
    #[doc(hidden)]
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        self.changes.iter().copied().filter(|change| self.reads(change.name))
    }
}
