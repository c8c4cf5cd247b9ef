//! The sizes that every design of read view is built with.

use crate::trx_table;

/// The sizes of a [`Visibility`](super::Visibility).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The most handles alive at a time, a cleaner's included.
    pub workers: usize,
    /// The table that [`Variant::HashWalk`](super::Variant::HashWalk) walks. The other variants
    /// have their own.
    pub table: trx_table::Variant,
    /// The finished transactions that each worker may leave in the hash, under a variant with a
    /// cleaner. A view that holds back half as many is converted to a copy.
    pub backlog: usize,
}

impl Config {
    /// The defaults for `workers` handles: a split-ordered table, and a backlog of 1,024.
    pub fn new(workers: usize) -> Self {
        Self { workers, table: trx_table::Variant::SplitOrdered, backlog: 1_024 }
    }
}
