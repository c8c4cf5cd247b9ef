//! Heap memory that starts on a cache line, so that what shares a line never depends on the
//! allocator.

use std::alloc::{self, Layout};
use std::ops::Deref;
use std::ptr::NonNull;

use crossbeam_utils::CachePadded;

use crate::Platform;

/// Boxes `value` on cache lines of its own, and labels them `name` for the simulator's reports of
/// contention.
pub(crate) fn padded_box<P: Platform, T>(value: T, name: &'static str) -> Box<CachePadded<T>> {
    let boxed = Box::new(CachePadded::new(value));
    P::label::<T>(&boxed, name);
    boxed
}

/// Allocates `count` values, each on cache lines of its own, and labels them `name` for the
/// simulator's reports of contention.
pub(crate) fn padded_slice<P: Platform, T>(
    count: usize,
    name: &'static str,
    make: impl Fn() -> T,
) -> Box<[CachePadded<T>]> {
    let values: Box<[_]> = (0..count).map(|_| CachePadded::new(make())).collect();
    P::label(&*values, name);
    values
}

/// A boxed slice that shares no cache line with any other allocation.
pub(crate) struct AlignedSlice<T> {
    start: NonNull<T>,
    len: usize,
}

// SAFETY: it owns its items, as a `Box<[T]>` does.
unsafe impl<T: Send> Send for AlignedSlice<T> {}
// SAFETY: it lends only shared references to its items.
unsafe impl<T: Sync> Sync for AlignedSlice<T> {}

impl<T> AlignedSlice<T> {
    pub(crate) fn new(len: usize, mut make: impl FnMut(usize) -> T) -> Self {
        let layout = Self::layout(len);
        // SAFETY: the layout is never empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) }.cast::<T>())
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        for index in 0..len {
            // SAFETY: the allocation has room for `len` items.
            unsafe { start.add(index).write(make(index)) };
        }
        Self { start, len }
    }

    /// Gives up ownership, until [`from_raw`](Self::from_raw).
    pub(crate) fn into_raw(self) -> *mut T {
        std::mem::ManuallyDrop::new(self).start.as_ptr()
    }

    /// # Safety
    ///
    /// `start` came from [`into_raw`](Self::into_raw) of `len` items, and is not used again.
    pub(crate) unsafe fn from_raw(start: NonNull<T>, len: usize) -> Self {
        Self { start, len }
    }

    fn layout(len: usize) -> Layout {
        let bytes = size_of::<T>().saturating_mul(len).max(1);
        let layout = Layout::from_size_align(bytes, align_of::<CachePadded<T>>());
        layout.expect("the array fits in the address space").pad_to_align()
    }
}

impl<T> Deref for AlignedSlice<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `new` wrote all `len` items.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> std::ops::DerefMut for AlignedSlice<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: `new` wrote all `len` items, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for AlignedSlice<T> {
    fn drop(&mut self) {
        // SAFETY: the items are ours, and `new` allocated them with this layout.
        unsafe {
            std::ptr::drop_in_place::<[T]>(&raw mut **self);
            alloc::dealloc(self.start.as_ptr().cast(), Self::layout(self.len));
        }
    }
}
