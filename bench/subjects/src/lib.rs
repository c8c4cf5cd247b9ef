//! Every kernel as a subject that the command can run: its load, its parameters and its checks.
//!
//! Depend on `lockbench`, which re-exports the part of this crate that stays compatible.

mod busy_delay;
pub mod definition;
mod hot_row;
mod interval_timer;
mod latch;
mod lock_hash;
mod open_rows;
mod purge_queue;
mod range_registry;
mod ratio;
#[cfg(test)]
mod trials;
mod trx_table;
#[doc(hidden)]
pub mod usage;
mod variant;
mod violation;
mod visibility;

use definition::Entry;
pub use latch::latch;
pub use lock_hash::lock_hash;
pub use lock_hash::manager::{Detector, LockClient, LockManager};
pub use purge_queue::purge_queue;
pub use range_registry::range_registry;
pub use trx_table::trx_table;
pub use variant::{KernelVariant, add_variant};
pub use visibility::visibility;

/// The kernels, in the order that `list` shows them.
pub fn kernels() -> Vec<Entry> {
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
