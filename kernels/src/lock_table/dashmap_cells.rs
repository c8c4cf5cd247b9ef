//! The lock table's cells in a `DashMap`: what one would write with a library's concurrent map.

use dashmap::{DashMap, OccupiedEntry};
use rustc_hash::FxBuildHasher;

use super::cell::HashCell;
use super::{Latching, LockKey};

/// A cell for each key that is locked.
pub(super) struct DashMapCells(DashMap<LockKey, HashCell, FxBuildHasher>);

impl DashMapCells {
    pub(super) fn for_latching(latching: Latching) -> Option<Self> {
        /// Room enough that a shard seldom has to grow.
        const KEYS_PER_SHARD: usize = 7;
        let Latching::DashMap(shards) = latching else { return None };
        let shards = shards.next_power_of_two().max(2);
        let capacity = shards * KEYS_PER_SHARD;
        Some(Self(DashMap::with_capacity_and_hasher_and_shard_amount(
            capacity,
            FxBuildHasher,
            shards,
        )))
    }

    #[inline]
    pub(super) fn latch(&self, key: LockKey) -> EntryGuard<'_> {
        EntryGuard(Some(match self.0.entry(key) {
            dashmap::Entry::Occupied(entry) => entry,
            dashmap::Entry::Vacant(entry) => entry.insert_entry(HashCell::default()),
        }))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}

/// A key's cell, with its shard locked. The option is `None` only while the guard is being dropped.
pub(super) struct EntryGuard<'a>(Option<OccupiedEntry<'a, LockKey, HashCell>>);

impl EntryGuard<'_> {
    #[inline]
    pub(super) fn cell(&self) -> &HashCell {
        self.0.as_ref().expect("it has not been dropped").get()
    }

    #[inline]
    pub(super) fn cell_mut(&mut self) -> &mut HashCell {
        self.0.as_mut().expect("it has not been dropped").get_mut()
    }
}

impl Drop for EntryGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(unlocked) = self.0.take_if(|entry| entry.get().entries() == 0) {
            unlocked.remove();
        }
    }
}
