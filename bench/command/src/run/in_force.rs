//! Gives each point the values that its subject would really run with, and says where those are
//! not the values that were asked for.
//!
//! If one variant changes a value, every variant beside it gets the new value too. The points of a
//! group then still differ only in their variant, so they share a chart and a ratio is fair.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::time::Duration;

use lockbench_input::in_force::{Change, Exempt, InForce};
use lockbench_input::params::Value;

use super::point::Point;
use crate::text::{counted, listed};

/// One change can call for another, as rounding `shards` up can call for more `cells`. A subject
/// whose rules undo each other is not followed for ever.
const MOST_ROUNDS: usize = 8;

/// The changes that planning has made so far.
#[derive(Default)]
pub(super) struct Changes {
    by_rule: Vec<RuleUse>,
    /// Every group so far, and the place of the last rule that changed it.
    groups: HashMap<String, Option<usize>>,
}

/// What one rule did to one sweep.
struct RuleUse {
    sweep: String,
    name: &'static str,
    why: &'static str,
    asked: Vec<Value>,
    in_force: Vec<Value>,
    /// Some variant was given the value only because another needs it.
    shared: bool,
    /// The points that were left out for being the same as others.
    merged: usize,
}

impl Changes {
    /// Gives the points of `group` the values in force, and returns what each makes of them, or
    /// `None` if the group has become the same as an earlier one. `set` names the parameters that are
    /// not left at their defaults.
    pub(super) fn apply(&mut self, group: &mut [Point<'_>], set: &[&str]) -> Option<Vec<InForce>> {
        let mut last_rule = None;
        let mut readings = Vec::from_iter(group.iter().map(resolve));
        for _ in 0..MOST_ROUNDS {
            let is_new = |change: &Change| is_due(change, &group[0], set);
            let Some(change) = readings.iter().flat_map(InForce::changes).find(is_new) else {
                break;
            };
            let needs_it = |values: &InForce| values.changes().any(|it| it.name == change.name);
            let shared = readings.iter().any(|it| it.reads(change.name) && !needs_it(it));
            last_rule = Some(self.note(&group[0], change, shared));
            for Point { params, asked, .. } in &mut *group {
                if asked.iter().all(|&(name, _)| name != change.name) {
                    asked.extend(params.value(change.name).map(|value| (change.name, value)));
                }
                params.set(change.name, change.value);
            }
            readings = group.iter().map(resolve).collect();
        }
        match self.groups.entry(identity(group)) {
            Entry::Occupied(earlier) => {
                // Parts of a sweep that were the same as given are as their file wants them.
                let Some(rule) = last_rule.or(*earlier.get()) else { return Some(readings) };
                self.by_rule[rule].merged += group.len();
                None
            }
            Entry::Vacant(place) => {
                place.insert(last_rule);
                Some(readings)
            }
        }
    }

    /// Notes a change that `point` is about to get. Returns the place of its rule.
    fn note(&mut self, point: &Point<'_>, change: Change, shared: bool) -> usize {
        let (sweep, Change { name, value, why, .. }) = (sweep_name(point), change);
        let known = |rule: &RuleUse| (&rule.sweep, rule.name, rule.why) == (&sweep, name, why);
        let at = self.by_rule.iter().position(known).unwrap_or(self.by_rule.len());
        if at == self.by_rule.len() {
            let (asked, in_force) = (Vec::new(), Vec::new());
            self.by_rule.push(RuleUse { sweep, name, why, asked, in_force, shared, merged: 0 });
        }
        let rule = &mut self.by_rule[at];
        rule.asked.extend(point.params.value(name).filter(|asked| !rule.asked.contains(asked)));
        rule.in_force.extend((!rule.in_force.contains(&value)).then_some(value));
        rule.shared |= shared;
        at
    }

    /// A sentence on each rule that changed a sweep.
    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.by_rule.iter().map(|rule| {
            let RuleUse { sweep, name, why, .. } = rule;
            let [asked, in_force] = [&rule.asked, &rule.in_force].map(|all| match &all[..] {
                [first, _, _, _, .., last] => format!("{first} to {last}"),
                few => listed(few, "or"),
            });
            let whom = if rule.shared { " for all the variants" } else { "" };
            let merged = match rule.merged {
                0 => String::new(),
                count => format!(" (leaving out {})", counted(count, "duplicate point")),
            };
            format!(
                "{sweep}: `{name}` runs and is recorded as {in_force} instead of {asked}\
                 {whom}{merged}, because {why}"
            )
        })
    }
}

/// Whether `point` has another value than `change` gives, and one that is not exempt.
fn is_due(change: &Change, point: &Point<'_>, set: &[&str]) -> bool {
    let spec = point.entry.about.params.iter().find(|spec| spec.name == change.name);
    let Some((spec, given)) = spec.zip(point.params.value(change.name)) else { return false };
    given != change.value
        && match change.exempt {
            Exempt::Nothing => true,
            Exempt::Unset => set.contains(&change.name),
            Exempt::Default => spec.parse(spec.default) != Ok(given),
        }
}

/// What the variant of `point` makes of its parameters.
fn resolve(point: &Point<'_>) -> InForce {
    point.entry.resolve(&point.setup(point.how.seed, Duration::ZERO, Path::new("")))
}

/// The name of a point's sweep, or else of its subject.
pub(super) fn sweep_name(point: &Point<'_>) -> String {
    match &point.how.origin {
        Some((experiment, sweep)) => format!("{experiment}/{sweep}"),
        None => point.entry.about.name.to_owned(),
    }
}

/// What tells a group from all others of a campaign.
fn identity(group: &[Point<'_>]) -> String {
    let Point { how, params, threads, rate, .. } = &group[0];
    let variants = Vec::from_iter(group.iter().map(|point| point.variant.name));
    let values = Vec::from_iter(params.iter().map(|(_, value)| value.to_string()));
    let place = (&how.origin, &how.target.machine.id, threads, rate);
    format!("{place:?} {} {}", variants.join(","), values.join(","))
}
