//! A list for each range, each under its own mutex: ROCC's partitioning without its lock-free
//! arrays, to show what each of the two is worth.

use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::descriptors::RecordNo;
use super::lists::{ListHead, WriterLists};
use super::locked_list::LockedList;
use super::{Config, Conflict, RangeId};
use crate::Platform;
use crate::cache_line::padded_slice;

pub(super) struct MutexRanges<P: Platform>(Box<[CachePadded<LockedList<P>>]>);

impl<P: Platform> MutexRanges<P> {
    pub(super) fn new(config: Config) -> Self {
        Self(padded_slice::<P, _>(config.ranges, "range mutexes", || {
            LockedList::new(config.ring, config)
        }))
    }
}

impl<P: Platform> WriterLists for MutexRanges<P> {
    type Platform = P;

    #[inline]
    fn list_of(range: RangeId) -> usize {
        range.0 as usize
    }

    #[inline]
    fn append(&self, list: usize, first: RecordNo, set_position: impl FnOnce(u64)) -> u64 {
        self.0[list].append(first, set_position)
    }

    #[inline]
    fn prefetch(&self, list: usize) {
        P::prefetch_for_write((&raw const self.0[list]).cast());
    }

    #[inline]
    fn mark_finished(&self, list: usize) {
        self.0[list].mark_finished();
    }

    #[inline]
    fn head(&self, list: usize) -> ListHead {
        self.0[list].head()
    }

    #[inline]
    fn read(&self, list: usize, at: Range<u64>, slots: &mut Vec<RecordNo>) -> Result<(), Conflict> {
        self.0[list].read(at, slots)
    }
}
