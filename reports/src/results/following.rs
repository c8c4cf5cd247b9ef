//! Keeps a curve whole when one of its parameters was raised to the thread count.

use std::collections::BTreeMap;

use super::axes::PlacedTrial;
use super::condition::{ConditionValue, THREADS};

/// Gives one label, such as `max(16, threads)`, to each parameter that varies and that this rule
/// describes in every trial. It would otherwise give each thread count a chart of its own.
pub(super) fn label_followers(trials: &mut [PlacedTrial]) {
    let mut values = BTreeMap::<String, Vec<(f64, f64)>>::new();
    for trial in &*trials {
        for (name, value) in trial.conditions.iter().filter(|(name, _)| *name != THREADS) {
            let pair = (value.amount.unwrap_or(f64::NAN), trial.record.threads as f64);
            values.entry(name.clone()).or_default().push(pair);
        }
    }
    for (name, pairs) in
        values.into_iter().filter(|(_, pairs)| pairs.len() == trials.len()).collect::<Vec<_>>()
    {
        let least = pairs.iter().map(|&(value, _)| value).fold(f64::INFINITY, f64::min);
        let follows = pairs.iter().all(|&(value, threads)| value == least.max(threads));
        if follows && pairs.iter().any(|&(value, _)| value > least) {
            let label = ConditionValue::word(format!("max({least}, {THREADS})"));
            trials.iter_mut().for_each(|it| _ = it.conditions.insert(name.clone(), label.clone()));
        }
    }
}
