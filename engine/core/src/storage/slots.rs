//! The numbering of the rows of a table that has a hash or tree index.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use lockbench_kernels::platform::{Access, Work};

use super::sim_hooks::SimHooks;
use super::spec::TableSpec;

/// The place of a row in an indexed table. No key has slot 0.
pub(super) type Slot = u32;

/// Hands out slots, which are never given back.
pub(super) struct Slots {
    table: &'static str,
    first_rows: u64,
    spacing_bits: u32,
    end: u64,
    next: CachePadded<AtomicU64>,
    hooks: SimHooks,
}

impl Slots {
    pub(super) fn new(spec: &TableSpec, hooks: SimHooks) -> io::Result<Self> {
        let most = TableSpec::MOST_INDEXED_ROWS;
        if spec.expected_rows > most {
            return Err(io::Error::other(format!("an index holds at most {most} rows")));
        }
        Ok(Self {
            table: spec.name,
            first_rows: spec.first_rows,
            spacing_bits: spec.spacing_bits.unwrap_or(0),
            end: Self::end_for(spec),
            next: AtomicU64::new(1 + spec.first_rows).into(),
            hooks,
        })
    }

    /// The [`end`](Self::end) of the slots of such a table.
    pub(super) fn end_for(spec: &TableSpec) -> u64 {
        /// Whoever loses a race to add a key wastes a slot.
        const SPARE: u64 = 1 << 16;
        spec.first_rows.saturating_add(spec.capacity).min(TableSpec::MOST_INDEXED_ROWS) + SPARE
    }

    /// Slots are below this.
    pub(super) fn end(&self) -> u64 {
        self.end
    }

    /// The slot set aside for the loader of `key`, if it has one.
    #[inline]
    pub(super) fn set_aside(&self, key: u64) -> Option<Slot> {
        let number = key >> self.spacing_bits;
        (number < self.first_rows && number << self.spacing_bits == key).then(|| number as Slot + 1)
    }

    /// # Panics
    ///
    /// If the table is full.
    pub(super) fn take(&self) -> Slot {
        self.hooks.touch(Work::Access, &self.next, Access::Write);
        let slot = self.next.fetch_add(1, Relaxed);
        assert!(
            slot < self.end,
            "the table `{}` is full; use a shorter duration, or raise `ulimit -v` if it is set",
            self.table
        );
        slot as Slot
    }
}
