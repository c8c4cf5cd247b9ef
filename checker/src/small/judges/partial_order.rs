//! An order on transactions that grows an edge at a time, and notices when an edge closes a cycle.

use super::inline_vec::{InlineVec, filled};
use crate::small::members;

/// A strict partial order on transactions, kept transitively closed.
#[derive(Clone)]
pub(super) struct Precedence {
    /// For each transaction, the set of the transactions that precede it.
    before: InlineVec<u64>,
}

impl Precedence {
    pub(super) fn new(txns: usize) -> Self {
        Self { before: filled(0, txns) }
    }

    pub(super) fn holds(&self, first: usize, second: usize) -> bool {
        self.before[second] >> first & 1 == 1
    }

    /// Puts the set `earlier` before `txn`, and tells whether that leaves the order without a cycle.
    #[must_use]
    pub(super) fn put(&mut self, earlier: u64, txn: usize) -> bool {
        let before = &mut self.before[..];
        let fresh = earlier & !before[txn];
        if fresh == 0 {
            return true;
        }
        let all = members(fresh).fold(fresh, |all, other| all | before[other]);
        for set in before.iter_mut().filter(|set| **set >> txn & 1 == 1) {
            *set |= all;
        }
        before[txn] |= all;
        all >> txn & 1 == 0
    }
}
