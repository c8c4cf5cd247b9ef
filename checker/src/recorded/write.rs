//! Writes.

use super::{Item, TableId};
use crate::graph::{NONE, Node};

/// A write's place in [`Index::writes`].
pub(super) type WriteId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WriteStatus {
    Aborted,
    /// Its attempt committed, but wrote the item again.
    Intermediate,
    /// The only kind that has a place in the item's version order. It is `direct` once it has been
    /// linked to the very version that it replaced.
    Final {
        direct: bool,
    },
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

#[derive(Clone, Copy, Debug)]
pub(super) struct Write {
    pub(super) key: u64,
    pub(super) table: TableId,
    pub(super) owner: Node,
    pub(super) next: Successor,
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
