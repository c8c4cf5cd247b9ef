//! A list for each range, each under its own mutex: ROCC's partitioning without its lock-free
//! arrays, to show what each of the two is worth.

use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::descriptors::CellNo;
use super::lists::{Head, Lists};
use super::locked_list::LockedList;
use super::{Config, Conflict, RangeId};
use crate::cache_line::padded;
use crate::platform::Platform;

pub(super) struct MutexRanges<P: Platform>(Box<[CachePadded<LockedList<P>>]>);

impl<P: Platform> MutexRanges<P> {
    pub(super) fn new(config: Config) -> Self {
        Self(padded::<P, _>(config.ranges, "range mutexes", || {
            LockedList::new(config.ring, config)
        }))
    }
}

impl<P: Platform> Lists for MutexRanges<P> {
    type Platform = P;

    #[inline]
    fn list_of(range: RangeId) -> usize {
        range.0 as usize
    }

    #[inline]
    fn append(&self, list: usize, first: CellNo, place: impl FnOnce(u64)) -> u64 {
        self.0[list].append(first, place)
    }

    #[inline]
    fn prefetch(&self, list: usize) {
        P::prefetch_for_write((&raw const self.0[list]).cast());
    }

    #[inline]
    fn leave(&self, list: usize) {
        self.0[list].leave();
    }

    #[inline]
    fn head(&self, list: usize) -> Head {
        self.0[list].head()
    }

    #[inline]
    fn read(&self, list: usize, at: Range<u64>, slots: &mut Vec<CellNo>) -> Result<(), Conflict> {
        self.0[list].read(at, slots)
    }
}
