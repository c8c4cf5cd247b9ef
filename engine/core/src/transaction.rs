//! The operations of a transaction, as a workload sees them.

use std::fmt;
use std::ops::RangeInclusive;

use lockbench_kernels::lock_table::{Denied, LockKey};

const KEY_BITS: u32 = 56;

/// A table, by its place in the workload's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId(pub u8);

impl TableId {
    /// The row of this table with `key`, which is at most [`RowId::LAST_KEY`].
    #[inline]
    pub const fn row(self, key: u64) -> RowId {
        debug_assert!(key <= RowId::LAST_KEY);
        RowId((self.0 as u64) << KEY_BITS | key)
    }

    #[inline]
    #[doc(hidden)]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A table and a key. Rows are ordered by table, then by key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u64);

impl RowId {
    /// The largest key.
    pub const LAST_KEY: u64 = (1 << KEY_BITS) - 1;

    /// Its table.
    #[inline]
    pub const fn table(self) -> TableId {
        TableId((self.0 >> KEY_BITS) as u8)
    }

    /// Its key within the table.
    #[inline]
    pub const fn key(self) -> u64 {
        self.0 & Self::LAST_KEY
    }

    /// Maps it evenly onto `0..slots`.
    #[inline]
    #[doc(hidden)]
    pub fn slot(self, slots: usize) -> usize {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let hash = (self.0 ^ self.0 >> 32).wrapping_mul(GOLDEN_RATIO);
        ((u128::from(hash) * slots as u128) >> 64) as usize
    }
}

impl fmt::Debug for RowId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {} of table {}", self.key(), self.table().0)
    }
}

impl From<RowId> for LockKey {
    #[inline]
    fn from(row: RowId) -> Self {
        Self(row.0)
    }
}

/// Why an attempt ends without committing. Pass it on with `?`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort(&'static str);

impl Abort {
    /// The transaction chose to roll back, and is not retried.
    pub const USER: Self = Self("user");

    /// A protocol's abort, which is retried. `cause` is the name that it is counted under, and must
    /// not be `"user"`.
    pub const fn because(cause: &'static str) -> Self {
        Self(cause)
    }

    /// The name that it is counted under.
    pub fn cause(self) -> &'static str {
        self.0
    }
}

impl From<Denied> for Abort {
    fn from(denied: Denied) -> Self {
        Self::because(denied.name())
    }
}

/// One attempt at a transaction. A row is a fixed number of 64-bit fields.
///
/// Finding a row absent is a read like any other, and is protected like one. An attempt that will
/// abort may see rows that do not agree with each other, so code must not panic or loop on them.
pub trait Transaction {
    /// Copies a row, or finds it absent.
    fn read(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort>;

    /// As [`read`](Self::read), for a row that will be written later.
    fn read_for_update(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort>;

    /// Reads and changes a row in one statement. Returns false if it is absent.
    ///
    /// `change` must not block: others may be waiting for their turn at the row.
    fn update(&mut self, row: RowId, change: &mut dyn FnMut(&mut [u64])) -> Result<bool, Abort>;

    /// Sets a row without reading it, whether or not it is present.
    fn write(&mut self, row: RowId, fields: &[u64]) -> Result<(), Abort>;

    /// Adds a row. Returns false, and changes nothing, if it is present.
    fn insert(&mut self, row: RowId, fields: &[u64]) -> Result<bool, Abort>;

    /// Removes a row. Returns false if it is absent.
    fn delete(&mut self, row: RowId) -> Result<bool, Abort>;

    /// Shows `visit` the first `limit` rows with keys in a range, in order, each with its key.
    fn scan(
        &mut self,
        table: TableId,
        keys: RangeInclusive<u64>,
        limit: usize,
        visit: &mut dyn FnMut(u64, &[u64]),
    ) -> Result<(), Abort>;
}
