//! The baseline: one list of all recent writers, as in global write-set validation.
//!
//! A transaction registers once, however many ranges it writes. A validator examines every writer
//! since its first scan, wherever that wrote.

use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::descriptors::RecordNo;
use super::lists::{ListHead, WriterLists};
use super::locked_list::LockedList;
use super::{Config, Conflict, RangeId};
use crate::Platform;
use crate::cache_line::padded_box;

/// The list has the slots of all the ranges' rings together, up to a size that stays in cache.
pub(super) fn capacity(config: Config) -> usize {
    config.ranges.saturating_mul(config.ring).min(config.ring.max(1 << 16))
}

pub(super) struct GlobalList<P: Platform>(Box<CachePadded<LockedList<P>>>);

impl<P: Platform> GlobalList<P> {
    pub(super) fn new(config: Config) -> Self {
        Self(padded_box::<P, _>(LockedList::new(capacity(config), config), "writer list mutex"))
    }
}

impl<P: Platform> WriterLists for GlobalList<P> {
    type Platform = P;

    #[inline]
    fn list_of(_: RangeId) -> usize {
        0
    }

    #[inline]
    fn append(&self, _: usize, first: RecordNo, set_position: impl FnOnce(u64)) -> u64 {
        self.0.append(first, set_position)
    }

    #[inline]
    fn mark_finished(&self, _: usize) {
        self.0.mark_finished();
    }

    #[inline]
    fn head(&self, _: usize) -> ListHead {
        self.0.head()
    }

    #[inline]
    fn read(&self, _: usize, at: Range<u64>, slots: &mut Vec<RecordNo>) -> Result<(), Conflict> {
        self.0.read(at, slots)
    }
}
