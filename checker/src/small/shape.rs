//! The size of the histories to generate.

use std::ops::RangeInclusive;
use std::str::FromStr;

use lockbench_input::names::{self, UnknownName};

use super::{MAX_ACCESSES, MAX_ITEMS, MAX_TXNS};

/// Where commits and aborts may stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endings {
    /// After all the accesses.
    Tail,
    /// Anywhere after their transaction's last access.
    Anywhere,
}

impl FromStr for Endings {
    type Err = UnknownName;

    fn from_str(typed: &str) -> Result<Self, UnknownName> {
        let all = [("tail", Self::Tail), ("anywhere", Self::Anywhere)];
        names::find("place for endings", typed, all, |entry| entry.0).map(|entry| entry.1)
    }
}

/// What generated histories look like. None has the same access twice in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Exactly this many transactions.
    pub txns: usize,
    /// At most this many items.
    pub items: usize,
    /// Exactly this many reads and writes.
    pub ops: usize,
    /// Whether transactions may abort.
    pub aborts: bool,
    /// Where they end.
    pub endings: Endings,
}

/// A request for histories that cannot be met.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ShapeError(pub(super) String);

impl Shape {
    pub(super) fn validate(self) -> Result<Self, ShapeError> {
        let within = |name, value, range: RangeInclusive<usize>, why| {
            let (least, most) = (*range.start(), *range.end());
            let problem = format!("{name} is {value}; choose {least} to {most}, since {why}");
            if range.contains(&value) { Ok(()) } else { Err(ShapeError(problem)) }
        };
        within("txns", self.txns, 1..=MAX_TXNS, "these are small histories")?;
        within("items", self.items, 1..=MAX_ITEMS, "each item is a letter")?;
        within("ops", self.ops, self.txns..=MAX_ACCESSES, "each transaction needs an access")?;
        Ok(self)
    }
}
