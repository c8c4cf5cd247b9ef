//! One table: rows of one size, side by side in a region and found by their key. Rows never move,
//! and a deleted row stays as a tombstone.

use std::io;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::AtomicU64;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Native;

use super::hash::HashIndex;
use super::region::Region;
use super::row::{Header, Row};
use super::sim_hooks::SimHooks;
use super::slots::{Slot, Slots};
use super::spec::{Index, LINE_BYTES, RowLayout, TableSpec, WORD_BYTES};
use super::tree::TreeIndex;
use crate::{RowId, TableId};

impl TableSpec {
    /// The memory that its expected rows and their index take.
    #[doc(hidden)]
    pub fn memory_bytes(&self, header_bytes: usize) -> u64 {
        self.expected_rows.saturating_mul(self.row_bytes(header_bytes) as u64 + self.index_bytes())
    }

    /// The memory that it is likely to take after this many transactions.
    pub(crate) fn likely_bytes(&self, header_bytes: usize, transactions: u64) -> u64 {
        let (row, index) = (self.row_bytes(header_bytes) as u64, self.index_bytes());
        // An absent row takes memory only under the protocols that mark what they read. Half of it
        // is within a factor of two of either kind.
        let absent = self.overhang.saturating_mul(row / 2 + index);
        self.rows_after(transactions).saturating_mul(row + index).saturating_add(absent)
    }

    /// The address space that it takes, touched or not.
    pub(crate) fn reserved_bytes(&self, header_bytes: usize) -> u64 {
        let slots = Slots::end_for(self);
        let (places, index) = match self.index {
            Index::Array => (self.capacity, 0),
            Index::Hash => (slots, HashIndex::reserved_bytes(self.expected_rows, slots)),
            Index::Tree => (slots, slots * TreeIndex::BYTES_PER_ROW as u64),
        };
        let rows = places.saturating_mul(self.row_bytes(header_bytes) as u64);
        Region::reserved_bytes(rows).saturating_add(Region::reserved_bytes(index))
    }

    fn index_bytes(&self) -> u64 {
        match self.index {
            Index::Array => 0,
            Index::Hash => HashIndex::BYTES_PER_ROW as u64,
            Index::Tree => TreeIndex::BYTES_PER_ROW as u64,
        }
    }
}

enum Lookup {
    Array,
    Hash(Box<(HashIndex, Slots)>),
    Tree(Box<(TreeIndex, Slots)>),
}

pub(super) struct Table<H> {
    pub(super) spec: TableSpec,
    id: TableId,
    /// From one row to the next.
    row_bytes: usize,
    /// The part of that which the header and the image take.
    used: Range<usize>,
    /// The rows that the region has room for.
    places: u64,
    region: Region,
    lookup: Lookup,
    header: PhantomData<fn() -> H>,
}

impl<H: Header> Table<H> {
    pub(super) fn new<P: Platform>(
        id: TableId,
        spec: TableSpec,
        layout: RowLayout,
    ) -> io::Result<Self> {
        // The offsets of rows are computed without checks, so they must not overflow.
        if spec.fields > TableSpec::MOST_FIELDS {
            let (name, most) = (spec.name, TableSpec::MOST_FIELDS);
            return Err(io::Error::other(format!("a row of `{name}` has over {most} fields")));
        }
        let hooks = SimHooks::new::<P>();
        let (places, lookup) = match spec.index {
            Index::Array => (spec.capacity, Lookup::Array),
            Index::Hash => {
                let slots = Slots::new(&spec, hooks)?;
                let index = HashIndex::new::<P>(spec.expected_rows, slots.end(), hooks)?;
                (slots.end(), Lookup::Hash(Box::new((index, slots))))
            }
            Index::Tree => {
                let slots = Slots::new(&spec, hooks)?;
                let index = TreeIndex::new::<P>(slots.end(), hooks)?;
                (slots.end(), Lookup::Tree(Box::new((index, slots))))
            }
        };
        let (header, room) =
            (size_of::<H>().next_multiple_of(WORD_BYTES), layout.header_room(size_of::<H>()));
        let start = if layout == RowLayout::SameLines { room - header } else { 0 };
        let used = start..start + header + (1 + spec.fields) * WORD_BYTES;
        let row_bytes = spec.row_bytes(room);
        let bytes = usize::try_from(places).unwrap_or(usize::MAX).saturating_mul(row_bytes);
        let region = Region::new::<P>(bytes)?;
        // SAFETY: the region has that many bytes, and nobody is writing them yet.
        P::label(unsafe { std::slice::from_raw_parts(region.start().as_ptr(), bytes) }, spec.name);
        Ok(Self { spec, id, row_bytes, used, places, region, lookup, header: PhantomData })
    }

    #[inline(always)]
    fn row_at(&self, place: u64, id: RowId) -> Row<'_, H> {
        assert!(place < self.places, "{id:?} is beyond the table's capacity");
        // SAFETY: the row lies inside the region and is aligned to a word. Its header and words
        // began as zeros, which is valid for both, and are only ever used through shared references.
        unsafe {
            let start = self.region.start().add(place as usize * self.row_bytes + self.used.start);
            let image = start.add(size_of::<H>().next_multiple_of(WORD_BYTES)).cast::<AtomicU64>();
            let image = std::slice::from_raw_parts(image.as_ptr(), 1 + self.spec.fields);
            Row { id, header: start.cast::<H>().as_ref(), image }
        }
    }

    /// # Panics
    ///
    /// If the key is beyond the table's capacity.
    #[inline(always)]
    pub(super) fn row(&self, id: RowId) -> Row<'_, H> {
        let place = match self.lookup {
            Lookup::Array => id.key(),
            _ => self.place_by_index(id.key()),
        };
        self.row_at(place, id)
    }

    fn place_by_index(&self, key: u64) -> u64 {
        self.place(key).unwrap_or_else(|| self.add(key, false))
    }

    /// The row, unless the index has never met its key.
    #[inline]
    pub(super) fn find(&self, id: RowId) -> Option<Row<'_, H>> {
        self.place(id.key()).map(|place| self.row_at(place, id))
    }

    /// The row, for the one thread that loads or restores it while no transaction runs.
    #[inline]
    pub(super) fn row_to_load(&self, id: RowId) -> Row<'_, H> {
        self.row_at(self.add(id.key(), true), id)
    }

    #[inline]
    fn place(&self, key: u64) -> Option<u64> {
        match &self.lookup {
            Lookup::Array => Some(key),
            Lookup::Hash(hash) => hash.0.find(key).map(u64::from),
            Lookup::Tree(_) if key == RowId::LAST_KEY => Some(0),
            Lookup::Tree(tree) => tree.0.find(key).map(u64::from),
        }
    }

    fn add(&self, key: u64, loading: bool) -> u64 {
        /// Loaders go up through the keys, and would otherwise wait for a bucket at each.
        const LOOK_AHEAD: u64 = 16;
        assert!(key < self.spec.key_end(), "key {key} is beyond the table `{}`", self.spec.name);
        let set_aside = |slots: &Slots| slots.set_aside(key).filter(|_| loading);
        match &self.lookup {
            Lookup::Array => key,
            Lookup::Hash(hash) => {
                let (index, slots) = &**hash;
                if loading {
                    index.prefetch::<Native>(key + LOOK_AHEAD);
                }
                index.find_or_add(key, || set_aside(slots).unwrap_or_else(|| slots.take())).into()
            }
            Lookup::Tree(tree) => {
                let (index, slots) = &**tree;
                let own = set_aside(slots);
                let near = own.map(|slot| slot - 1);
                let slot = index.find_or_add(key, near, || own.unwrap_or_else(|| slots.take()));
                if loading {
                    index.settle(slot);
                }
                slot.into()
            }
        }
    }

    /// The last row of a tree whose key is at most `key`, or else its head. `None` for other tables.
    #[inline]
    pub(super) fn floor(&self, key: u64) -> Option<Link<'_, H>> {
        let Lookup::Tree(tree) = &self.lookup else { return None };
        Some(Link { table: self, index: &tree.0, slot: tree.0.floor(key) })
    }

    /// As [`row`](Self::row), in a table that guards its gaps. `None` for other tables.
    #[inline]
    pub(super) fn guarded(&self, key: u64) -> Option<Link<'_, H>> {
        match &self.lookup {
            Lookup::Tree(tree) if self.spec.guards_gaps() => {
                Some(Link { table: self, index: &tree.0, slot: self.place_by_index(key) as Slot })
            }
            _ => None,
        }
    }

    /// Starts fetching a row, or else its hash bucket, in which case it returns true. A search of
    /// a tree would cost more than it saves.
    #[inline]
    pub(super) fn prefetch<P: Platform>(&self, key: u64) -> bool {
        match &self.lookup {
            Lookup::Array => self.prefetch_place::<P>(key),
            Lookup::Hash(hash) => hash.0.prefetch::<P>(key),
            Lookup::Tree(_) => {}
        }
        matches!(self.lookup, Lookup::Hash(_))
    }

    /// Starts fetching a row whose hash bucket is on its way, and returns it.
    #[inline(always)]
    pub(super) fn prefetch_through_bucket<P: Platform>(&self, id: RowId) -> Option<Row<'_, H>> {
        let Lookup::Hash(hash) = &self.lookup else { return None };
        let place = hash.0.find(id.key())?.into();
        self.prefetch_place::<P>(place);
        Some(self.row_at(place, id))
    }

    /// The hardware follows on from the first lines of a longer row.
    #[inline]
    fn prefetch_place<P: Platform>(&self, place: u64) {
        const MOST_LINES: usize = 6;
        let start = self.region.start().as_ptr().wrapping_add(place as usize * self.row_bytes);
        P::prefetch(start);
        for line in 1..MOST_LINES {
            if line * LINE_BYTES >= self.used.end {
                break;
            }
            P::prefetch(start.wrapping_add(line * LINE_BYTES));
        }
    }
}

/// A row of a tree table, and the way to its neighbours. The first is the *head*, an absent row
/// with the key [`RowId::LAST_KEY`].
pub struct Link<'a, H> {
    table: &'a Table<H>,
    index: &'a TreeIndex,
    slot: Slot,
}

impl<H> Clone for Link<'_, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Link<'_, H> {}

impl<'a, H: Header> Link<'a, H> {
    #[inline]
    pub(crate) fn key(self) -> u64 {
        self.index.key(self.slot)
    }

    #[inline(always)]
    pub(crate) fn row(self) -> Row<'a, H> {
        self.table.row_at(self.slot.into(), self.table.id.row(self.key()))
    }

    /// The row that follows it now.
    #[inline]
    pub(crate) fn next(self) -> Option<Self> {
        self.index.next(self.slot).map(|slot| Self { slot, ..self })
    }

    /// The row that precedes it now. It must not be the head.
    pub(crate) fn before(self) -> Self {
        Self { slot: self.index.before(self.slot), ..self }
    }

    /// Whether it was loaded, or has been [settled](Self::settle). The head always is.
    #[inline]
    pub(crate) fn is_settled(self) -> bool {
        self.index.is_settled(self.slot)
    }

    /// Notes that every scan which missed this row is ordered before a committed write of it.
    pub(crate) fn settle(self) {
        self.index.settle(self.slot);
    }
}
