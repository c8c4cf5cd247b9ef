//! `--shard i/n`.
//!
//! Repeats are dealt to the shards in turn, each with all the variants of its point. So a ratio
//! between variants is always taken on one node, and a slow node widens every interval a little
//! instead of bending one part of a curve.

use std::fmt;
use std::str::FromStr;

const MOST_SHARDS: usize = 10_000;

/// One of several parts of a campaign. The default is the whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shard {
    index: usize,
    count: usize,
}

impl Default for Shard {
    fn default() -> Self {
        Self { index: 0, count: 1 }
    }
}

impl Shard {
    pub(super) fn new((index, count): (usize, usize)) -> Option<Self> {
        (index < count && count <= MOST_SHARDS).then_some(Self { index, count })
    }

    /// Its index and the count, as a run's description holds them.
    pub(super) fn stored(self) -> (usize, usize) {
        (self.index, self.count)
    }

    /// How many of the turns from `first` to just before `end` are its own.
    pub(super) fn turns_within(self, first: usize, end: usize) -> usize {
        let before = |turn: usize| turn.saturating_sub(self.index).div_ceil(self.count);
        before(end).saturating_sub(before(first))
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        let read = || {
            let (index, count) = typed.split_once('/')?;
            Self::new((index.trim().parse().ok()?, count.trim().parse().ok()?))
        };
        read().ok_or_else(|| {
            format!("write i/n, as in 0/4, with i from 0 to n-1 and n up to {MOST_SHARDS}")
        })
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}
