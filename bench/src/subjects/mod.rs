//! Every kernel that can be run, a file each, and the subject that runs any workload.

mod hot_row;
mod interval_timer;
pub(crate) mod latch;
pub(crate) mod lock_hash;
mod open_rows;
pub(crate) mod purge_queue;
pub(crate) mod range_registry;
mod ratio;
#[cfg(test)]
mod trials;
pub(crate) mod trx_table;
mod violation;
pub(crate) mod visibility;
pub(crate) mod workload;

use crate::definition::Entry;

/// The kernels, in the order that `list` shows them.
pub(crate) fn kernels() -> Vec<Entry> {
    vec![
        Entry::new(lock_hash::LockHash),
        Entry::new(hot_row::HotRow),
        Entry::new(trx_table::TrxTables),
        Entry::new(visibility::Views),
        Entry::new(range_registry::Registries),
        Entry::new(purge_queue::PurgeQueues),
        Entry::new(latch::Latches),
    ]
}
