//! Read views: which writers' rows may a snapshot read see?
//!
//! A writer puts its id on the rows that it writes, and gets a commit number when it finishes. A
//! view has a number too. Every variant keeps the same promise:
//!
//! - A view sees exactly the writers whose commit number is below its own. So it never changes its
//!   answer, and all views agree on one order of commits.
//! - It sees every writer that finished before it was opened, and none that had not yet called
//!   `finish`.
//! - Every open and future view sees the writers below the [`horizon`](Visibility::horizon), so the
//!   versions that those writers replaced can be [purged](crate::purge_queue).
//!
//! A view knows nothing of its owner: test for a transaction's own id before asking. A rollback
//! ends with `finish` too, once its rows are restored.
//!
//! ```
//! use lockbench_kernels::platform::Native;
//! use lockbench_kernels::visibility::{Config, Variant};
//!
//! let visibility = Variant::CopyFree.build::<Native>(Config::new(2));
//! let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
//!
//! let trx = writer.begin();
//! let id = trx.id();
//! reader.open_view();
//! let number = writer.finish(trx);
//! assert!(!reader.sees(id) && visibility.horizon() <= number);
//!
//! reader.open_view();
//! assert!(reader.sees(id) && visibility.horizon() > number);
//! ```

mod config;
mod copy;
mod copy_free;
mod hash_walk;
mod interface;
mod open_views;
mod sequence;
mod stamped;

pub use config::Config;
pub use interface::{CLEANING_INTERVAL, Tally, ViewWorker, Visibility};

use crate::Platform;

/// The designs of a read view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// InnoDB's: a view copies the sorted array of active ids, under its mutex.
    Copy,
    /// MariaDB's: a view walks a lock-free table, and sorts what it finds.
    HashWalk,
    /// TXSQL's: a view is a clock value and two bounds, and a check looks its writer up.
    CopyFree,
    /// TDSQL's global sequence: views draw numbers, and readers wait for prepared writers.
    Sequence,
}

impl Variant {
    /// Every variant, the baseline first.
    pub const ALL: &[Self] = &[Self::Copy, Self::HashWalk, Self::CopyFree, Self::Sequence];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Copy => "copy",
            Self::HashWalk => "hash-walk",
            Self::CopyFree => "copy-free",
            Self::Sequence => "sequence",
        }
    }

    /// Whether a background thread should call [`ViewWorker::clean`].
    pub const fn has_cleaner(self) -> bool {
        matches!(self, Self::CopyFree | Self::Sequence)
    }

    /// A database with no transactions yet.
    pub fn build<P: Platform>(self, config: Config) -> Box<dyn Visibility> {
        use stamped::StampedVisibility;
        match self {
            Self::Copy => Box::new(copy::CopyVisibility::<P>::new(config.workers)),
            Self::HashWalk => Box::new(hash_walk::HashWalk::<P>::new(config, hash_walk::HISTORY)),
            Self::CopyFree => Box::new(StampedVisibility::<P, _>::new(config, copy_free::CopyFree)),
            Self::Sequence => Box::new(StampedVisibility::new(
                config,
                sequence::Sequence::<P>::new(config.workers),
            )),
        }
    }
}

#[cfg(test)]
mod models;
#[cfg(test)]
mod tests;
