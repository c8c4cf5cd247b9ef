//! The current attempt's latest write of each item, which its own later reads must see.

use super::Item;
use super::write::{Write, WriteId};
use crate::graph::NONE;

/// A hash table with linear probing. It is probed once for each operation, so it is kept sparse and
/// is never cleared. Attempts are visited in order, and a slot that holds an earlier attempt's
/// write counts as empty.
pub(super) struct OwnWrites {
    slots: Vec<WriteId>,
    first: WriteId,
}

impl OwnWrites {
    /// A table for attempts of at most `writes` writes.
    pub(super) fn new(writes: usize) -> Self {
        Self { slots: vec![NONE; (4 * writes).next_power_of_two().max(1024)], first: 0 }
    }

    /// Moves on to the attempt whose writes start at `first`.
    pub(super) fn begin(&mut self, first: WriteId) {
        self.first = first;
    }

    #[inline]
    pub(super) fn get(&self, item: Item, writes: &[Write]) -> Option<WriteId> {
        self.find(item, writes).1
    }

    /// Records a write, and returns the attempt's previous write of the same item.
    #[inline]
    pub(super) fn insert(&mut self, item: Item, id: WriteId, writes: &[Write]) -> Option<WriteId> {
        let (slot, earlier) = self.find(item, writes);
        self.slots[slot] = id;
        earlier
    }

    #[inline]
    fn find(&self, item: Item, writes: &[Write]) -> (usize, Option<WriteId>) {
        let mut slot = item.mixed_hash();
        loop {
            slot &= self.slots.len() - 1;
            match self.slots[slot] {
                id if !(self.first..NONE).contains(&id) => return (slot, None),
                id if writes[id as usize].item() == item => return (slot, Some(id)),
                _ => slot += 1,
            }
        }
    }
}
