//! The concurrent structures of a transaction manager, each beside the design it replaces.
//!
//! Every structure is written once, over a [`Platform`]. Use [`platform::Native`] for
//! real threads; the same code also runs on simulated cores and under a model checker.

mod cache_line;
mod cost;
pub mod hot_row;
pub mod latch;
mod lock_free;
pub mod lock_table;
pub mod platform;
pub mod purge_queue;
pub mod range_registry;
pub mod trx_table;
pub mod visibility;
mod worker_slot;

pub use platform::definition::Platform;
