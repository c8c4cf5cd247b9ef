//! An attempt's latest write of each item.

use super::Item;
use super::write::{Write, WriteId};
use crate::graph::NONE;

/// A hash table that is asked once for each operation, so it is sparse and never cleared: attempts
/// come in order, and a slot with an earlier attempt's write counts as empty.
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

    /// Notes a write, and returns the one before it.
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
