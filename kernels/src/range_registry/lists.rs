//! The one part in which the built-in variants differ: the lists that writers register in.

use std::ops::Range;

use super::descriptors::RecordNo;
use super::{Conflict, RangeId};
use crate::Platform;

/// A list's state at one instant.
#[derive(Clone, Copy, Debug)]
pub(super) struct ListHead {
    /// The number of registrations so far, which is also the next position. The paper calls it the
    /// version.
    pub(super) version: u64,
    /// How many of them had not finished. Always 0 if [scans meet
    /// locks](super::Config::scans_meet_locks).
    pub(super) unfinished: u32,
}

/// What a variant supplies: lists of descriptors, in order of registration.
pub(super) trait WriterLists: Send + Sync + 'static {
    type Platform: Platform;

    /// The list that `range` registers with. It never decreases as `range` increases.
    fn list_of(range: RangeId) -> usize;

    /// Takes the list's next position and calls `set_position` with it. Only then does it store
    /// `first` in the slot, where validators can find it. Returns the position.
    fn append(&self, list: usize, first: RecordNo, set_position: impl FnOnce(u64)) -> u64;

    /// Starts fetching the list's head, if that helps.
    #[inline]
    fn prefetch(&self, _list: usize) {}

    /// Starts fetching the list's next slot, if that helps. It has to load the head to find that
    /// slot.
    #[inline]
    fn prefetch_slot(&self, _list: usize) {}

    /// Counts one of the list's registrations as finished.
    fn mark_finished(&self, list: usize);

    fn head(&self, list: usize) -> ListHead;

    /// Appends to `slots` what the list holds at `positions`, as far as those have been taken.
    fn read(
        &self,
        list: usize,
        positions: Range<u64>,
        slots: &mut Vec<RecordNo>,
    ) -> Result<(), Conflict>;
}
