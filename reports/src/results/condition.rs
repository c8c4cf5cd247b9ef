//! The conditions that a trial ran under, such as its thread count, its parameters and its pin
//! policy, and the order in which their values are shown.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use lockbench_harness::record::{ParamValue, Record};
use lockbench_input::names;
use lockbench_input::units::{parse_count, parse_duration, parse_number};

/// The name of the condition that counts clients.
pub(crate) const THREADS: &str = "threads";
pub(crate) const RATE: &str = "--rate";

/// One value of a condition. Words come first, then amounts in ascending order.
#[derive(Clone, Debug)]
pub(crate) struct ConditionValue {
    pub(crate) label: String,
    pub(crate) amount: Option<f64>,
}

/// The value of each condition, by its name.
pub(crate) type Conditions = BTreeMap<String, ConditionValue>;

impl ConditionValue {
    pub(crate) fn word(label: impl Into<String>) -> Self {
        Self { label: label.into(), amount: None }
    }

    fn count(count: usize) -> Self {
        Self { label: count.to_string(), amount: Some(count as f64) }
    }
}

impl From<&ParamValue> for ConditionValue {
    fn from(value: &ParamValue) -> Self {
        let amount = match value {
            ParamValue::Count(count) => Some(*count as f64),
            ParamValue::Number(number) => Some(*number),
            ParamValue::Text(text) => parse_duration(text).ok().map(|span| span.as_nanos() as f64),
        };
        Self { label: value.to_string(), amount }
    }
}

impl Ord for ConditionValue {
    fn cmp(&self, other: &Self) -> Ordering {
        let amount = |value: &Self| value.amount.unwrap_or(f64::NEG_INFINITY);
        amount(self).total_cmp(&amount(other)).then_with(|| self.label.cmp(&other.label))
    }
}

impl PartialOrd for ConditionValue {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ConditionValue {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ConditionValue {}

/// Whether a trial ran with the parameter `name` at `typed`, or was asked to.
pub(crate) fn is_set_to(record: &Record, name: &str, typed: &str) -> bool {
    [&record.params, &record.asked]
        .iter()
        .filter_map(|it| it.get(name))
        .any(|it| is_value(it, typed))
}

/// Whether `typed` is a way to write `value`.
fn is_value(value: &ParamValue, typed: &str) -> bool {
    match value {
        ParamValue::Count(count) => parse_count(typed) == Ok(*count),
        ParamValue::Number(number) => parse_number(typed) == Ok(*number),
        ParamValue::Text(text) => {
            names::same(text, typed)
                || parse_duration(text).is_ok_and(|s| parse_duration(typed) == Ok(s))
        }
    }
}

/// The conditions that the user chose for a trial. Trials that differ in one of them are never on
/// one curve, unless it is the horizontal axis. An option of `run` that changes results belongs
/// here.
pub(crate) fn chosen(record: &Record) -> Conditions {
    let mut conditions: Conditions =
        record.params.iter().map(|(name, value)| (name.clone(), value.into())).collect();
    conditions.insert(THREADS.to_owned(), ConditionValue::count(record.threads));
    if !record.pin.is_empty() {
        conditions.insert("--pin".to_owned(), ConditionValue::word(&record.pin));
    }
    conditions.extend(
        record.memory.as_ref().map(|memory| ("--memory".to_owned(), ConditionValue::word(memory))),
    );
    conditions.extend(record.rate.map(|rate| (RATE.to_owned(), (&ParamValue::Count(rate)).into())));
    conditions
}

/// The conditions that may differ along a curve, but never among the repeats of one point. The
/// length of the window is not one of them: a run with a budget adapts it between rounds, and the
/// results are rates.
pub(crate) fn incidental(record: &Record) -> Conditions {
    let cpus: Vec<_> = record.cpus.iter().map(usize::to_string).collect();
    Conditions::from([("CPUs".to_owned(), ConditionValue::word(cpus.join(",")))])
}

/// One condition in words: `8 threads`, `theta=0.9`, `--pin compact`.
pub(crate) fn phrase(name: &str, value: &ConditionValue) -> String {
    match (name, &*value.label) {
        (THREADS, "1") => "1 thread".to_owned(),
        (THREADS, count) => format!("{count} threads"),
        (option, value) if option.starts_with("--") => format!("{option} {value}"),
        (name, value) => format!("{name}={value}"),
    }
}

/// Several conditions in words.
pub(crate) fn describe<'a>(
    conditions: impl IntoIterator<Item = (&'a String, &'a ConditionValue)>,
) -> String {
    let mut conditions: Vec<_> = conditions.into_iter().collect();
    conditions.sort_by_key(|(name, _)| (name.starts_with("--"), *name != THREADS));
    conditions.iter().map(|(name, value)| phrase(name, value)).collect::<Vec<_>>().join(", ")
}
