//! Hands old versions to purge workers (TDSQL, VLDB 2024, section 3.3.2).
//!
//! Producers append undo records, each with its transaction's commit number. In each round the
//! coordinator divides the records below the [horizon](crate::visibility::Visibility::horizon) into
//! at most one task for each purge worker, wakes the workers, and waits for them, as InnoDB does.
//! The variants differ only in how tasks reach the workers, and how those are woken. For a design
//! of your own, implement [`Dispatch`] and pass it to [`Handles::new`].
//!
//! A record is purged at most once, and only in a round whose horizon is past its number. Records
//! in different tasks are purged in no particular order. Those left when the last handle is dropped
//! are dropped unpurged.
//!
//! ```
//! use lockbench_kernels::platform::Native;
//! use lockbench_kernels::purge_queue::{Config, Handles, Variant};
//! use lockbench_kernels::trx_table::CommitNo;
//!
//! let Handles { mut producers, mut coordinator, mut purgers } =
//!     Variant::Partitioned.build::<Native, &str>(Config::new(1, 1));
//! let mut purger = purgers.remove(0);
//! let background = std::thread::spawn(move || {
//!     let mut purged = Vec::new();
//!     while purger.purge_next(|_, record| purged.push(record)) {}
//!     purged
//! });
//!
//! producers[0].append(CommitNo(1), "seen by no view");
//! producers[0].append(CommitNo(7), "still needed");
//! assert_eq!(coordinator.run_round(CommitNo(5)), 1);
//! drop(coordinator);
//! assert_eq!(background.join().unwrap(), ["seen by no view"]);
//! ```

mod config;
mod crossbeam;
mod dispatch;
mod global;
mod handles;
mod partitioned;

pub use config::Config;
pub use dispatch::Dispatch;
pub use handles::{Coordinator, Handles, Producer, Purger};

use crate::Platform;

/// The designs of the queue between the coordinator and the purge workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// InnoDB's: one lock for waking workers, and one for the queue of tasks.
    Global,
    /// TDSQL's: each worker has its own wake-up, and its own lock-free part of the queue.
    Partitioned,
    /// crossbeam's lock-free injector queue, with a wake-up for each worker.
    Crossbeam,
}

impl Variant {
    /// Every variant, the baseline first.
    pub const ALL: &[Self] = &[Self::Global, Self::Partitioned, Self::Crossbeam];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Global => "global",
            Self::Partitioned => "partitioned",
            Self::Crossbeam => "crossbeam",
        }
    }

    /// An empty queue of records of type `T`, as a handle for each of its threads.
    ///
    /// # Panics
    ///
    /// If a size is 0.
    pub fn build<P: Platform, T: Send>(self, config: Config) -> Handles<P, T> {
        let purgers = config.purgers;
        let dispatch: Box<dyn Dispatch> = match self {
            Self::Global => Box::new(global::Global::<P>::new(purgers)),
            Self::Partitioned => Box::new(partitioned::Partitioned::<P>::new(purgers)),
            Self::Crossbeam => Box::new(crossbeam::Crossbeam::<P>::new(purgers)),
        };
        Handles::new(config, dispatch)
    }
}

#[cfg(test)]
mod tests;
