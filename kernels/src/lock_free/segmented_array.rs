//! An array that grows without moving its items, and without a lock.
//!
//! The items lie in segments whose lengths double: 4, 8, 16 and so on. A segment is allocated when
//! one of its items is first needed, and is published by compare-and-swap. A thread that loses that
//! race frees its own copy. A reference to an item stays valid for as long as the array lives.

use std::marker::PhantomData;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::Platform;
use crate::cache_line::AlignedSlice;
use crate::platform::Atomic;

/// The length of the first segment. Each of the others is twice the one before.
const FIRST_SEGMENT_LEN: usize = 4;
const SEGMENTS: usize = 30;

pub(crate) struct SegmentedArray<P: Platform, T> {
    starts: [P::AtomicPtr<T>; SEGMENTS],
    owns: PhantomData<T>,
}

impl<P: Platform, T: Send + Sync> SegmentedArray<P, T> {
    pub(crate) fn new() -> Self {
        Self { starts: std::array::from_fn(|_| Atomic::new(null_mut())), owns: PhantomData }
    }

    /// The item at `index`. If its segment is new, `make` builds each item from its index.
    #[inline]
    pub(crate) fn get(&self, index: usize, make: impl Fn(usize) -> T) -> &T {
        let segment = (index / FIRST_SEGMENT_LEN + 1).ilog2() as usize;
        let first_index = (FIRST_SEGMENT_LEN << segment) - FIRST_SEGMENT_LEN;
        let mut start = self.starts[segment].load(Acquire);
        if start.is_null() {
            start = self.grow(segment, |offset| make(first_index + offset));
        }
        // SAFETY: the segment holds `FIRST_SEGMENT_LEN << segment` items from `first_index` on,
        // which include `index`, and lives as long as `self`.
        unsafe { &*start.add(index - first_index) }
    }

    /// The first `len` items, a segment at a time. It stops at a segment that has not been
    /// allocated.
    #[inline]
    pub(crate) fn chunks(&self, len: usize) -> impl Iterator<Item = &[T]> {
        self.starts.iter().enumerate().map_while(move |(segment, start)| {
            let left = len
                .checked_sub((FIRST_SEGMENT_LEN << segment) - FIRST_SEGMENT_LEN)
                .filter(|&left| left > 0)?;
            let start = NonNull::new(start.load(Acquire))?;
            // SAFETY: the segment holds `FIRST_SEGMENT_LEN << segment` items, and lives as long as
            // `self`.
            Some(unsafe {
                std::slice::from_raw_parts(start.as_ptr(), left.min(FIRST_SEGMENT_LEN << segment))
            })
        })
    }

    #[cold]
    fn grow(&self, segment: usize, make: impl Fn(usize) -> T) -> *mut T {
        let len = FIRST_SEGMENT_LEN << segment;
        P::compute(len);
        let ours = AlignedSlice::new(len, make).into_raw();
        match self.starts[segment].compare_exchange(null_mut(), ours, AcqRel, Acquire) {
            Ok(_) => ours,
            Err(theirs) => {
                // SAFETY: ours was never published.
                drop(unsafe { AlignedSlice::from_raw(NonNull::new_unchecked(ours), len) });
                theirs
            }
        }
    }
}

impl<P: Platform, T> Drop for SegmentedArray<P, T> {
    fn drop(&mut self) {
        for (segment, start) in self.starts.iter().enumerate() {
            if let Some(start) = NonNull::new(start.load(Relaxed)) {
                // SAFETY: `grow` made the segment with this length, and no borrow of it is left.
                drop(unsafe { AlignedSlice::from_raw(start, FIRST_SEGMENT_LEN << segment) });
            }
        }
    }
}
