//! The judges: each accepts or rejects a history by its own rule.

mod inline_vec;
mod partial_order;
mod precedence;
mod serial;
mod validation;

use std::fmt;
use std::str::FromStr;

use lockbench_input::names::{self, UnknownName};

use super::History;
pub(super) use precedence::first_cycle;

/// A definition of correctness, or a protocol's validation rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Judge {
    /// Some serial order has the same outcome, where a read sees the newest unaborted write.
    SerialRu,
    /// The same, where a read sees the newest committed write.
    SerialRc,
    /// The same, where a read sees a snapshot from its transaction's first access.
    SerialSi,
    /// The committed transactions' precedence graph has no cycle.
    Conflict,
    /// A graph over all transactions, with edges for endings too, has no cycle.
    Dli,
    /// Backward validation: no committer read an item written by one that committed since it began.
    Bocc,
    /// Write-snapshot isolation: as `Bocc`, but read-only transactions always pass.
    Wsi,
    /// Forward validation: no committer wrote an item that an active transaction has read.
    Focc,
    /// Serializable snapshot isolation: the first committer wins, and no committed transaction has
    /// read-write edges both in and out.
    Ssi,
}

/// A judge's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ruling {
    /// Whether the history may stand as written.
    pub accepts: bool,
    /// The commits that were turned into aborts. It is 0 for a judge that is not a protocol.
    pub rollbacks: u32,
}

impl Judge {
    /// Every judge.
    pub const ALL: &[Self] = &[
        Self::SerialRu,
        Self::SerialRc,
        Self::SerialSi,
        Self::Conflict,
        Self::Dli,
        Self::Bocc,
        Self::Wsi,
        Self::Focc,
        Self::Ssi,
    ];

    /// The name that commands use.
    pub fn name(self) -> &'static str {
        match self {
            Self::SerialRu => "serial-ru",
            Self::SerialRc => "serial-rc",
            Self::SerialSi => "serial-si",
            Self::Conflict => "conflict",
            Self::Dli => "dli",
            Self::Bocc => "bocc",
            Self::Wsi => "wsi",
            Self::Focc => "focc",
            Self::Ssi => "ssi",
        }
    }

    /// Whether it is a protocol, which rolls transactions back and carries on.
    pub fn rolls_back(self) -> bool {
        matches!(self, Self::Bocc | Self::Wsi | Self::Focc | Self::Ssi)
    }

    /// Judges a history.
    pub fn rule(self, history: &History) -> Ruling {
        let without_rollbacks = |accepts| Ruling { accepts, rollbacks: 0 };
        let validates = |rule| {
            let rollbacks = validation::rollbacks(history, rule);
            Ruling { accepts: rollbacks == 0, rollbacks }
        };
        match self {
            Self::SerialRu => {
                without_rollbacks(serial::accepts(history, serial::Visibility::Uncommitted))
            }
            Self::SerialRc => {
                without_rollbacks(serial::accepts(history, serial::Visibility::Committed))
            }
            Self::SerialSi => {
                without_rollbacks(serial::accepts(history, serial::Visibility::Snapshot))
            }
            Self::Conflict => without_rollbacks(precedence::conflict_serializable(history)),
            Self::Dli => without_rollbacks(precedence::first_cycle(history).is_none()),
            Self::Bocc => validates(validation::ValidationRule::Backward),
            Self::Wsi => validates(validation::ValidationRule::WriteSnapshot),
            Self::Focc => validates(validation::ValidationRule::Forward),
            Self::Ssi => validates(validation::ValidationRule::SerializableSnapshot),
        }
    }
}

impl fmt::Display for Judge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Judge {
    type Err = UnknownName;

    fn from_str(typed: &str) -> Result<Self, UnknownName> {
        names::find("judge", typed, Self::ALL.iter().copied(), |judge| judge.name())
    }
}
