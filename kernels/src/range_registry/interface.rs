//! The traits that every range registry implements, and the types in their signatures.

use std::ops::RangeInclusive;

/// Every key: the scope of a scan that covers its range (the paper's cover flag).
pub const WHOLE_RANGE: RangeInclusive<u64> = 0..=u64::MAX;

/// A logical range, counted from 0. Give each table ranges of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RangeId(pub u32);

/// An update, insert or delete of one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Write {
    /// The range that holds the key.
    pub range: RangeId,
    /// The key.
    pub key: u64,
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Its writes are installed.
    Committed,
    /// It wrote nothing.
    Aborted,
}

/// Why validation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Conflict {
    /// A committed or undecided writer has a key that was scanned.
    #[error("a concurrent writer has a key that was scanned")]
    Overlap,
    /// A registration made since the scan has been overwritten, or its descriptor reused.
    #[error("the list of writers wrapped around during the scan")]
    Overflow,
    /// A writer is still filling its slot, or has more keys than its descriptors hold.
    #[error("a concurrent writer's keys are not known")]
    Unknown,
}

/// The recent writers of each range, shared by its workers.
pub trait RangeRegistry: Send + Sync {
    /// A handle for one thread.
    ///
    /// # Panics
    ///
    /// If as many handles are alive as [`Config::workers`](super::Config::workers).
    fn worker(&self) -> Box<dyn RangeWorker + '_>;
}

/// One thread's access to a [`RangeRegistry`], for one transaction at a time. Its methods panic on
/// a range that the registry does not have. Dropping it finishes its transaction as committed,
/// which can only make other scans fail, never pass wrongly.
pub trait RangeWorker: Send {
    /// Notes that `keys` of `range` are about to be scanned.
    fn observe(&mut self, range: RangeId, keys: RangeInclusive<u64>);

    /// Replaces the keys of the latest `observe`, for a scan that learns its end by reaching it.
    fn narrow(&mut self, keys: RangeInclusive<u64>);

    /// Starts fetching what a registration with this range will need.
    fn prefetch(&self, _range: RangeId) {}

    /// Registers all the transaction's writes, in any order.
    ///
    /// # Panics
    ///
    /// If the transaction has registered writes already.
    fn register(&mut self, writes: &[Write]);

    /// Checks everything observed against the other writers.
    fn validate(&mut self) -> Result<(), Conflict>;

    /// Ends the transaction. After a commit, call it only once the writes are installed.
    fn finish(&mut self, outcome: Outcome);

    /// How many other writers' registrations this handle's validations have examined.
    fn examined(&self) -> u64;
}
