//! How the real protocols dealt with small anomalous histories.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A table with a row for each history and a column for each protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct AnomalyMatrix {
    /// Each protocol's name and declared isolation level, in the order to show them.
    pub protocols: Vec<(String, String)>,
    /// The histories.
    pub rows: Vec<AnomalyRow>,
    /// The command that repeats it.
    pub replay: String,
}

/// One history under each protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct AnomalyRow {
    /// The history as it was asked for.
    pub history: String,
    /// The anomaly that it holds, if it runs as written.
    pub anomaly: Option<String>,
    /// What became of it, by protocol.
    pub protocols: BTreeMap<String, Handled>,
}

/// What one protocol did with one history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Handled {
    /// The outcome.
    pub outcome: Handling,
    /// The cause of the first abort, or the anomalies that occurred.
    pub detail: Option<String>,
    /// How it broke its declared level, hung or panicked, if it did.
    pub fault: Option<String>,
}

/// What became of a history. If several of these apply, the last in this list is recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Handling {
    /// Every step ran in its turn, and the result was serializable.
    #[default]
    Avoided,
    /// A step had to wait for a later one.
    Blocked,
    /// The protocol aborted a transaction.
    Aborted,
    /// What committed was not serializable.
    Occurred,
    /// It did not run to its end.
    Hung,
}

impl Handling {
    /// Its name, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Avoided => "avoided",
            Self::Blocked => "blocked",
            Self::Aborted => "aborted",
            Self::Occurred => "occurred",
            Self::Hung => "hung",
        }
    }
}
