//! The array of hash cells, and the latches that guard them.
//!
//! This is the only place where the [`Latching`] variants differ. A cell is guarded by a spin latch
//! in its own cache line, or by the mutex of the shard that it belongs to; a global mutex is a
//! single shard. Callers get a [`CellGuard`] either way.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};

use crossbeam_utils::CachePadded;

use super::cell::HashCell;
use super::{Latching, LockKey};
use crate::Platform;
use crate::platform::{Access, Mutex, MutexGuard, SpinLatch};

/// A cell and, under [`Latching::Bucket`], its latch.
#[repr(C, align(64))]
struct CellLine<P: Platform> {
    latch: SpinLatch<P>,
    cell: UnsafeCell<HashCell>,
}

// SAFETY: the cell is reached only through `HashCells::latch_cell`, which takes its one latch.
unsafe impl<P: Platform> Sync for CellLine<P> {}

/// The number of a cell.
#[derive(Clone, Copy, Default)]
pub(super) struct CellIndex(u32);

pub(super) struct HashCells<P: Platform> {
    lines: Box<[CellLine<P>]>,
    /// The shards' mutexes. It is empty if each cell has its own latch.
    shards: Box<[CachePadded<Mutex<P, ()>>]>,
    /// A cell's index times this, divided by 2^32, is the index of its shard.
    shard_scale: u64,
    /// If present, it is used instead of the lines.
    #[cfg(feature = "peers")]
    map: Option<super::dashmap_cells::DashMapCells>,
}

impl<P: Platform> HashCells<P> {
    pub(super) fn new(latching: Latching, cells: usize) -> Self {
        let (shards, shard_name) = match latching {
            Latching::Global => (1, "global latch"),
            Latching::Sharded(shards) => (shards.max(1), "shard latch"),
            Latching::Bucket => (0, ""),
            #[cfg(feature = "peers")]
            Latching::DashMap(_) => (0, ""),
        };
        let cells = cells.max(shards).max(1);
        assert!(u32::try_from(cells).is_ok(), "a lock table has fewer than 2^32 cells");
        let line = |_| CellLine { latch: SpinLatch::new(), cell: UnsafeCell::default() };
        let this = Self {
            lines: (0..cells).map(line).collect(),
            shards: (0..shards).map(|_| CachePadded::default()).collect(),
            shard_scale: ((shards as u64) << 32) / cells as u64,
            #[cfg(feature = "peers")]
            map: super::dashmap_cells::DashMapCells::for_latching(latching),
        };
        P::label(&*this.lines, "lock hash cell");
        P::label(&*this.shards, shard_name);
        this
    }

    #[inline]
    pub(super) fn prefetch(&self, key: LockKey) {
        P::prefetch(self.lines.as_ptr().wrapping_add(self.cell_index(key).0 as usize).cast());
    }

    #[inline]
    pub(super) fn cell_index(&self, key: LockKey) -> CellIndex {
        CellIndex(key.slot(self.lines.len()) as u32)
    }

    /// Latches the key's cell.
    #[inline]
    pub(super) fn latch(&self, key: LockKey) -> CellGuard<'_, P> {
        self.latch_at(key, self.cell_index(key))
    }

    /// Latches the key's cell, given its [index](Self::cell_index).
    #[inline(always)]
    pub(super) fn latch_at(&self, _key: LockKey, cell_index: CellIndex) -> CellGuard<'_, P> {
        #[cfg(feature = "peers")]
        if let Some(map) = &self.map {
            return CellGuard(HeldLatch::Mapped(map.latch(_key)));
        }
        self.latch_cell(cell_index.0 as usize)
    }

    pub(super) fn entries(&self) -> usize {
        #[cfg(feature = "peers")]
        if let Some(map) = &self.map {
            return map.len();
        }
        (0..self.lines.len()).map(|index| self.latch_cell(index).entries()).sum()
    }

    #[inline(always)]
    fn latch_cell(&self, index: usize) -> CellGuard<'_, P> {
        let line = &self.lines[index];
        if self.shards.is_empty() {
            line.latch.acquire();
            return CellGuard(HeldLatch::Line(line, None));
        }
        let shard = self.shards[((index as u64 * self.shard_scale) >> 32) as usize].lock();
        P::touch(&line.cell, Access::Write);
        CellGuard(HeldLatch::Line(line, Some(shard)))
    }
}

/// A cell, latched until this is dropped.
pub(super) struct CellGuard<'a, P: Platform>(HeldLatch<'a, P>);

enum HeldLatch<'a, P: Platform> {
    /// The cell's own latch is held, or its shard's mutex if there is a guard.
    Line(&'a CellLine<P>, Option<MutexGuard<'a, P, ()>>),
    #[cfg(feature = "peers")]
    Mapped(super::dashmap_cells::EntryGuard<'a>),
}

impl<P: Platform> Deref for CellGuard<'_, P> {
    type Target = HashCell;
    #[inline]
    fn deref(&self) -> &HashCell {
        match &self.0 {
            // SAFETY: the cell's latch is held.
            HeldLatch::Line(line, _) => unsafe { &*line.cell.get() },
            #[cfg(feature = "peers")]
            HeldLatch::Mapped(entry) => entry.cell(),
        }
    }
}

impl<P: Platform> DerefMut for CellGuard<'_, P> {
    #[inline]
    fn deref_mut(&mut self) -> &mut HashCell {
        match &mut self.0 {
            // SAFETY: the cell's latch is held, and the guard is borrowed exclusively.
            HeldLatch::Line(line, _) => unsafe { &mut *line.cell.get() },
            #[cfg(feature = "peers")]
            HeldLatch::Mapped(entry) => entry.cell_mut(),
        }
    }
}

impl<P: Platform> Drop for CellGuard<'_, P> {
    #[inline]
    fn drop(&mut self) {
        if let HeldLatch::Line(line, None) = self.0 {
            line.latch.release();
        }
    }
}

const _: () = assert!(size_of::<CellLine<crate::platform::Native>>() == 64);
