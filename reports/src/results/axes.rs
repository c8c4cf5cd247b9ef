//! Finds the conditions that vary among the trials of a sweep, and picks the horizontal axis.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Record, SweepInfo, default_has_changed};
use lockbench_profiles::experiment::{STEP, Step};

use super::condition::{self, ConditionValue, Conditions, THREADS};
use super::setup::{Origin, Trial};

/// A trial, with the conditions that decide where it is drawn.
pub(super) struct PlacedTrial<'a> {
    pub(super) origin: Origin,
    pub(super) record: &'a Record,
    pub(super) conditions: Conditions,
}

/// Gives each trial its conditions. An incidental condition is included only if it differs between
/// trials that would otherwise form one point.
pub(super) fn place(trials: Vec<Trial>) -> Vec<PlacedTrial> {
    let with = |conditions: fn(&Record) -> Conditions| -> Vec<_> {
        let place =
            |&(origin, record)| PlacedTrial { origin, record, conditions: conditions(record) };
        trials.iter().map(place).collect()
    };
    let (mut placed, incidental) = (with(condition::chosen), with(condition::incidental));
    let splitting =
        differing(&incidental, |t| (t.origin, &t.record.variant, condition::chosen(t.record)));
    for (trial, extra) in placed.iter_mut().zip(&incidental) {
        trial.conditions.extend(only(&extra.conditions, |name| splitting.contains(name)));
    }
    placed
}

/// Replaces the parameters that the steps set by the name of each trial's step. It changes nothing,
/// and returns false, if some trial is at no step.
pub(super) fn name_steps(steps: &[Step], trials: &mut [PlacedTrial]) -> bool {
    let step_of = |trial: &PlacedTrial| {
        let is_set =
            |(name, typed): (&String, &String)| condition::is_set_to(trial.record, name, typed);
        steps.iter().position(|step| step.set.iter().all(is_set))
    };
    let Some(places) = trials.iter().map(step_of).collect::<Option<Vec<_>>>() else { return false };
    for (trial, at) in trials.iter_mut().zip(places) {
        let value = ConditionValue { label: steps[at].name.clone(), amount: Some(at as f64) };
        trial.conditions.retain(|name, _| !steps[at].set.contains_key(name));
        trial.conditions.insert(STEP.to_owned(), value);
    }
    true
}

/// Relabels each step that follows a missing one, since its change includes that of both.
pub(super) fn marking_gaps(mut steps: Vec<ConditionValue>) -> Vec<ConditionValue> {
    for at in 1..steps.len() {
        if steps[at].amount > steps[at - 1].amount.map(|before| before + 1.0) {
            steps[at].label = format!("all up to {}", steps[at].label);
        }
    }
    steps
}

/// The conditions that take two values among trials with the same `key`.
pub(super) fn differing<'t, 'a, K: Ord>(
    trials: &'t [PlacedTrial<'a>],
    key: impl Fn(&'t PlacedTrial<'a>) -> K,
) -> BTreeSet<&'t str> {
    let mut seen = BTreeMap::<K, BTreeMap<&str, &ConditionValue>>::new();
    let mut names = BTreeSet::new();
    for trial in trials {
        let seen = seen.entry(key(trial)).or_default();
        for (name, value) in &trial.conditions {
            if *seen.entry(name).or_insert(value) != value {
                names.insert(&**name);
            }
        }
    }
    names
}

pub(super) type ValuesByName<'t> = BTreeMap<&'t str, BTreeSet<&'t ConditionValue>>;

pub(super) fn values_by_name<'t>(trials: &'t [PlacedTrial]) -> ValuesByName<'t> {
    let mut values = ValuesByName::new();
    for (name, value) in trials.iter().flat_map(|trial| &trial.conditions) {
        values.entry(name).or_default().insert(value);
    }
    values
}

/// The conditions that some series has in only some of its trials. A parameter that only some
/// variants take is not among them, so those variants still share a chart with the others.
pub(super) fn sometimes_missing<'t>(
    trials: &[PlacedTrial],
    values: &ValuesByName<'t>,
) -> Vec<&'t str> {
    let is_sometimes_missing = |name: &&str| {
        let mut seen = BTreeMap::new();
        trials.iter().any(|trial| {
            let has = trial.conditions.contains_key(*name);
            *seen.entry((trial.origin, &trial.record.variant)).or_insert(has) != has
        })
    };
    values.keys().copied().filter(is_sometimes_missing).collect()
}

/// Picks the horizontal axis. It is the planned one if there is one, or else threads if they vary,
/// or else the parameter with the most values.
pub(super) fn horizontal_axis(plan: Option<&SweepInfo>, trials: &[PlacedTrial]) -> String {
    let values = values_by_name(trials);
    let planned = plan.map(|plan| &*plan.x).filter(|x| values.contains_key(x));
    let series = plan.and_then(|plan| plan.series.as_deref());
    // A parameter that differs only because two releases have different defaults was not swept.
    let within_a_build = differing(trials, |trial| trial.origin.overlay);
    let chosen = |name: &str| !default_has_changed(name) || within_a_build.contains(name);
    let swept = values
        .iter()
        .filter(|(name, values)| values.len() > 1 && Some(**name) != series && chosen(name));
    let swept = swept.max_by_key(|(name, values)| (**name == THREADS, values.len()));
    planned.or(swept.map(|(name, _)| *name)).unwrap_or(THREADS).to_owned()
}

pub(super) fn only(conditions: &Conditions, keep: impl Fn(&str) -> bool) -> Conditions {
    let kept = conditions.iter().filter(|(name, _)| keep(name));
    kept.map(|(name, value)| (name.clone(), value.clone())).collect()
}
