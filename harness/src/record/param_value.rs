//! A parameter's value, as records store it.

use std::fmt;

use lockbench_input::params::Value;
use lockbench_input::units::show_count;
use serde::{Deserialize, Serialize};

/// The value of a parameter. Durations and words are text, as `--set` takes them.
#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(untagged, expecting = "a parameter's value must be a number or a text")]
pub enum ParamValue {
    /// A whole number.
    Count(u64),
    /// A decimal number.
    Number(f64),
    /// A duration or a word.
    Text(String),
}

impl From<Value> for ParamValue {
    fn from(value: Value) -> Self {
        match value {
            Value::Count(count) => Self::Count(count),
            Value::Number(number) => Self::Number(number),
            other => Self::Text(other.to_string()),
        }
    }
}

impl fmt::Display for ParamValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => f.pad(&show_count(*count)),
            Self::Number(number) => f.pad(&number.to_string()),
            Self::Text(text) => f.pad(text),
        }
    }
}
