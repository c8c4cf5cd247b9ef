//! An allocator under which simulated costs do not depend on where malloc puts things.
//!
//! The cost of an access depends on which other words share its cache line. So on a thread that
//! holds a [`Simulation`](super::Simulation), every allocation gets whole lines, and freeing it
//! discards those lines' cache state and labels. Which words share a line then follows from the
//! layout of their types alone.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::Range;

use super::context;
use super::line::LINE_BYTES;
use super::scope::{simulating, with_labels};

/// Discards the cache state and the labels of memory that is being freed.
pub(super) fn forget(bytes: Range<usize>) {
    with_labels(|labels| {
        labels.remove(bytes.clone());
        context::try_with(|scheduler| scheduler.forget(bytes));
    });
}

/// The system allocator, made fit for timed simulations.
///
/// A program must install it for timed runs to repeat exactly. Perturbed runs do not need it. On a
/// thread that is not simulating, it adds one test of a thread-local word to each call.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: lockbench_harness::sim::LineAllocator = lockbench_harness::sim::LineAllocator;
/// ```
#[derive(Clone, Copy, Debug)]
pub struct LineAllocator;

impl LineAllocator {
    #[cold]
    fn whole_lines(layout: Layout, allocate: impl Fn(Layout) -> *mut u8) -> *mut u8 {
        let Ok(lines) = layout.align_to(LINE_BYTES) else { return std::ptr::null_mut() };
        let block = allocate(lines.pad_to_align());
        if !block.is_null() {
            let bytes = block.addr()..block.addr() + layout.size();
            with_labels(|_| context::try_with(|scheduler| scheduler.allocated(bytes)));
        }
        block
    }
}

// SAFETY: every block comes from the system allocator, at least as large and as aligned as asked.
// On Unix that is malloc, whose `free` and `realloc` need no layout, so a widened block may be
// handed back under the caller's layout.
unsafe impl GlobalAlloc for LineAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero, by the caller's contract.
        let allocate = |layout| unsafe { System.alloc(layout) };
        if simulating() { Self::whole_lines(layout, allocate) } else { allocate(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero, by the caller's contract.
        let allocate = |layout| unsafe { System.alloc_zeroed(layout) };
        if simulating() { Self::whole_lines(layout, allocate) } else { allocate(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if simulating() {
            forget(block.addr()..block.addr() + layout.size());
        }
        // SAFETY: the block came from the system allocator.
        unsafe { System.dealloc(block, layout) };
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a live block, and a size that is valid for its alignment.
        unsafe {
            if !simulating() {
                return System.realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(not(unix))]
compile_error!("LineAllocator relies on a `free` that ignores the layout");
