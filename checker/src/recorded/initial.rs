//! The initial version of each item: the row that was loaded before the run, or the absence of one.
//!
//! No write produced these versions, so the [`Index`](super::index::Index) has no entry for them.
//! They are kept in a hash table instead. It is probed each time that anyone reads or replaces a
//! loaded version, so it is our own: a probe reads one slot, whose address needs no other load, and
//! a batch of slots can be prefetched.

use std::hint::black_box;

use rustc_hash::FxHashSet;

use super::index::BATCH;
use super::log::Op;
use super::write::Successor;
use super::{Item, TableId, Version};

/// An item as it was loaded, with the first write that replaced it.
#[derive(Clone, Copy, Debug)]
pub(super) struct InitialVersion {
    key: u64,
    table: TableId,
    pub(super) present: bool,
    pub(super) next: Successor,
}

impl InitialVersion {
    #[inline]
    pub(super) fn item(&self) -> Item {
        Item { table: self.table, key: self.key }
    }
}

/// The start of each item's order. The rest is in [`Write::next`](super::write::Write::next).
#[derive(Debug)]
pub(super) struct InitialVersions {
    /// Open addressing, at most half full.
    slots: Vec<Option<InitialVersion>>,
    filled: usize,
    /// The items whose versions have no single valid order. An anomaly has been reported for each.
    pub(super) unordered: FxHashSet<Item>,
}

impl InitialVersions {
    pub(super) fn with_capacity(items: usize) -> Self {
        let slots = vec![None; (2 * items + 2).next_power_of_two()];
        Self { slots, filled: 0, unordered: FxHashSet::default() }
    }

    #[inline]
    pub(super) fn get(&self, item: Item) -> Option<&InitialVersion> {
        self.slots[self.find(item)].as_ref()
    }

    /// An item's initial version, which is added if it is new. A new one has no successor, and is a
    /// row if `present`.
    #[inline]
    pub(super) fn entry(&mut self, item: Item, present: bool) -> &mut InitialVersion {
        if 2 * self.filled >= self.slots.len() {
            self.grow();
        }
        let slot = self.find(item);
        self.slots[slot].get_or_insert_with(|| {
            self.filled += 1;
            InitialVersion { key: item.key, table: item.table, present, next: Successor::NONE }
        })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = InitialVersion> {
        self.slots.iter().flatten().copied()
    }

    /// As [`Index::prefetch`](super::index::Index::prefetch), for the operations that met a loaded
    /// version.
    pub(super) fn prefetch<'a>(&self, ops: impl Iterator<Item = &'a Op>) {
        let (mut slots, mut count) = ([0; BATCH], 0);
        for op in ops.take(BATCH) {
            slots[count] = self.home_slot(op.item());
            count += usize::from(op.version == Version::LOADED);
        }
        black_box(slots[..count].iter().filter(|&&slot| self.slots[slot].is_some()).count());
    }

    #[inline]
    fn home_slot(&self, item: Item) -> usize {
        item.mixed_hash() & (self.slots.len() - 1)
    }

    #[inline]
    fn find(&self, item: Item) -> usize {
        let mut slot = self.home_slot(item);
        while self.slots[slot].is_some_and(|loaded| loaded.item() != item) {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }

    #[cold]
    fn grow(&mut self) {
        let doubled = vec![None; 2 * self.slots.len()];
        for loaded in std::mem::replace(&mut self.slots, doubled).into_iter().flatten() {
            let slot = self.find(loaded.item());
            self.slots[slot] = Some(loaded);
        }
    }
}
