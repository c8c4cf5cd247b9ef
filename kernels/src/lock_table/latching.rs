//! The array of hash cells, and the latches that guard them.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};

use crossbeam_utils::CachePadded;

use super::cell::Cell;
use super::{Latching, LockKey};
use crate::platform::{Access, Mutex, MutexGuard, Platform, SpinLatch};

/// A cell and, under [`Latching::Bucket`], its latch.
#[repr(C, align(64))]
struct Line<P: Platform> {
    latch: SpinLatch<P>,
    cell: UnsafeCell<Cell>,
}

// SAFETY: the cell is reached only through `Cells::latch_cell`, which takes its one latch.
unsafe impl<P: Platform> Sync for Line<P> {}

/// The number of a cell.
#[derive(Clone, Copy, Default)]
pub(super) struct Place(u32);

pub(super) struct Cells<P: Platform> {
    lines: Box<[Line<P>]>,
    /// Empty if each cell has its own latch.
    shards: Box<[CachePadded<Mutex<P, ()>>]>,
    /// A cell's index times this, over 2^32, is its shard's.
    shard_scale: u64,
    /// If present, it is used instead of the lines.
    #[cfg(feature = "peers")]
    map: Option<super::mapped::Map>,
}

impl<P: Platform> Cells<P> {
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
        let line = |_| Line { latch: SpinLatch::new(), cell: UnsafeCell::default() };
        let this = Self {
            lines: (0..cells).map(line).collect(),
            shards: (0..shards).map(|_| CachePadded::default()).collect(),
            shard_scale: ((shards as u64) << 32) / cells as u64,
            #[cfg(feature = "peers")]
            map: super::mapped::Map::for_latching(latching),
        };
        P::label(&*this.lines, "lock hash cell");
        P::label(&*this.shards, shard_name);
        this
    }

    #[inline]
    pub(super) fn prefetch(&self, key: LockKey) {
        P::prefetch(self.lines.as_ptr().wrapping_add(self.place(key).0 as usize).cast());
    }

    #[inline]
    pub(super) fn place(&self, key: LockKey) -> Place {
        Place(key.slot(self.lines.len()) as u32)
    }

    /// Latches the key's cell.
    #[inline]
    pub(super) fn latch(&self, key: LockKey) -> Latched<'_, P> {
        self.latch_at(key, self.place(key))
    }

    /// The same, given the key's [`place`](Self::place).
    #[inline]
    pub(super) fn latch_at(&self, _key: LockKey, place: Place) -> Latched<'_, P> {
        #[cfg(feature = "peers")]
        if let Some(map) = &self.map {
            return Latched(Hold::Mapped(map.latch(_key)));
        }
        self.latch_cell(place.0 as usize)
    }

    pub(super) fn entries(&self) -> usize {
        #[cfg(feature = "peers")]
        if let Some(map) = &self.map {
            return map.len();
        }
        (0..self.lines.len()).map(|index| self.latch_cell(index).entries()).sum()
    }

    #[inline]
    fn latch_cell(&self, index: usize) -> Latched<'_, P> {
        let line = &self.lines[index];
        if self.shards.is_empty() {
            line.latch.acquire();
            return Latched(Hold::Line(line, None));
        }
        let shard = self.shards[((index as u64 * self.shard_scale) >> 32) as usize].lock();
        P::touch(&line.cell, Access::Write);
        Latched(Hold::Line(line, Some(shard)))
    }
}

/// A cell, latched until this is dropped.
pub(super) struct Latched<'a, P: Platform>(Hold<'a, P>);

enum Hold<'a, P: Platform> {
    /// The line's own latch, or else its shard's.
    Line(&'a Line<P>, Option<MutexGuard<'a, P, ()>>),
    #[cfg(feature = "peers")]
    Mapped(super::mapped::Entry<'a>),
}

impl<P: Platform> Deref for Latched<'_, P> {
    type Target = Cell;
    #[inline]
    fn deref(&self) -> &Cell {
        match &self.0 {
            // SAFETY: the cell's latch is held.
            Hold::Line(line, _) => unsafe { &*line.cell.get() },
            #[cfg(feature = "peers")]
            Hold::Mapped(entry) => entry.cell(),
        }
    }
}

impl<P: Platform> DerefMut for Latched<'_, P> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Cell {
        match &mut self.0 {
            // SAFETY: the cell's latch is held, and the guard is borrowed exclusively.
            Hold::Line(line, _) => unsafe { &mut *line.cell.get() },
            #[cfg(feature = "peers")]
            Hold::Mapped(entry) => entry.cell_mut(),
        }
    }
}

impl<P: Platform> Drop for Latched<'_, P> {
    #[inline]
    fn drop(&mut self) {
        if let Hold::Line(line, None) = self.0 {
            line.latch.release();
        }
    }
}

const _: () = assert!(size_of::<Line<crate::platform::Native>>() == 64);
