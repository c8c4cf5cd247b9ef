//! What the checker knows about each write: whether it counts, and which version follows it.

use super::{Item, TableId};
use crate::graph::{NONE, Node};

/// A write's place in [`Index::writes`](super::index::Index::writes).
pub(super) type WriteId = u32;

/// What became of a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WriteStatus {
    /// Its attempt aborted.
    Aborted,
    /// Its attempt committed, but wrote the item again.
    Intermediate,
    /// Its attempt committed, and this was its last write of the item. Only these writes have a
    /// place in the item's version order. `direct` is set once the write has been linked to the
    /// very version that it replaced, with no aborted or intermediate one in between.
    Final { direct: bool },
}

/// The version that follows another in its item's order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Successor {
    pub(super) write: WriteId,
    /// The write's owner, repeated here to save a cache miss on each read.
    pub(super) owner: Node,
}

impl Successor {
    pub(super) const NONE: Self = Self { write: NONE, owner: NONE };
}

/// One write of a history.
#[derive(Clone, Copy, Debug)]
pub(super) struct Write {
    pub(super) key: u64,
    pub(super) table: TableId,
    pub(super) owner: Node,
    pub(super) next: Successor,
    /// Whether it leaves a row, and not a tombstone.
    pub(super) present: bool,
    pub(super) status: WriteStatus,
}

impl Write {
    #[inline]
    pub(super) fn is_final(&self) -> bool {
        matches!(self.status, WriteStatus::Final { .. })
    }

    #[inline]
    pub(super) fn item(&self) -> Item {
        Item { table: self.table, key: self.key }
    }
}
