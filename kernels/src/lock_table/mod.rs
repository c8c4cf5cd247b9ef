//! A lock table: shared and exclusive locks on keys, held until their owner releases them.
//!
//! A lock starts *thin*: one word that names up to four holders. The word sits in a hash cell, or
//! in the row itself as a [`LockWord`]. A request that has to wait *inflates* the lock into a queue
//! in the key's hash cell, and the last holder to leave deflates it. A release hands the lock
//! straight to the next waiter, so a new request cannot take it first. Under [`Config::read_bias`],
//! the readers of a row that many transactions read at once record their locks in per-locker slots
//! instead of a queue.
//!
//! The [`Latching`] variants follow section 3.3.2 of "TDSQL: Tencent Distributed Database System"
//! (VLDB 2024), which splits InnoDB's one lock-system mutex into shards and moves deadlock
//! detection to a thread of its own. They share every line of code but the latch.
//!
//! # Invariants
//!
//! - A key has one exclusive holder, or any number of shared ones.
//! - A queue with waiters has a holder, and its next waiter cannot be granted.
//! - Upgrades wait ahead of all other requests, which could never be granted before them.
//! - Nothing allocates once each locker and cell has grown to its peak size.
//!
//! # Example
//!
//! ```
//! use lockbench_kernels::lock_table::{Config, Denied, LockKey, LockTable, Mode, OnConflict};
//! use lockbench_kernels::platform::Native;
//!
//! let mut config = Config::new(2);
//! config.on_conflict = OnConflict::Refuse;
//! let table = LockTable::<Native>::new(config);
//! let (mut reader, mut writer) = (table.locker(0), table.locker(1));
//!
//! reader.acquire(LockKey(7).into(), Mode::Shared)?;
//! assert_eq!(writer.acquire(LockKey(7).into(), Mode::Exclusive), Err(Denied::Conflict));
//! reader.release_all();
//! writer.acquire(LockKey(7).into(), Mode::Exclusive)?;
//! # Ok::<(), Denied>(())
//! ```

mod bias;
mod cell;
mod config;
#[cfg(feature = "peers")]
mod dashmap_cells;
mod detector;
mod latching;
mod locker;
#[cfg(test)]
mod models;
mod queue;
mod request;
mod resource;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod thin;
mod wait_queues;
pub(crate) mod wait_slot;

pub use config::{Config, GrantOrder, Latching, MAX_LOCKERS, OnConflict, Verdict};
pub use detector::DetectorStats;
pub use locker::{Locker, Waits};
pub use request::{Age, Denied, LockKey, Mode};
pub use resource::Resource;
pub use table::LockTable;
pub use thin::LockWord;
// These expose the thin lock without our lock queue, for a protocol that needs queues of its own.
#[doc(hidden)]
pub use {bias::ReadBias, bias::ThinLocker, thin::Answer, thin::Thin};

pub(crate) use wait_queues::WaitQueues;
