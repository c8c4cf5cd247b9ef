//! The choices that make one lock table differ from another.

use super::Age;
use crate::platform::Nanos;

/// The most lockers that one table serves.
pub const MAX_LOCKERS: usize = (1 << 15) - 1;

/// How to build a [`LockTable`](super::LockTable).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How many lockers there can be.
    pub lockers: usize,
    /// Hash cells. Each is one cache line and holds three thin locks before it overflows.
    pub cells: usize,
    /// What guards the cells.
    pub latching: Latching,
    /// Who gets a lock next.
    pub order: GrantOrder,
    /// What a request does when the lock is taken.
    pub on_conflict: OnConflict,
    /// How long a request may wait.
    pub timeout: Option<Nanos>,
    /// How long a waiter spins before it parks. Spinning pays only if each locker has a CPU.
    pub spin: Nanos,
    /// Whether a [`LockWord`](super::LockWord) with more than four readers lets further ones hold
    /// it without writing to it. The next writer then looks at a slot of every locker to find them.
    pub read_bias: bool,
}

impl Config {
    /// A latch per cell, and first-come waits that park at once and never time out.
    pub fn new(lockers: usize) -> Self {
        Self {
            lockers,
            cells: 8_000,
            latching: Latching::Bucket,
            order: GrantOrder::Fifo,
            on_conflict: OnConflict::Wait,
            timeout: None,
            spin: Nanos::ZERO,
            read_bias: false,
        }
    }
}

/// What guards the hash cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Latching {
    /// One mutex over all cells.
    Global,
    /// This many mutexes, each over a range of cells and on a cache line of its own.
    Sharded(usize),
    /// A latch inside each cell, so that an uncontended lock touches one cache line.
    Bucket,
    /// A `DashMap` of at least this many shards, with a cell for each locked key. Its locks are
    /// real ones, so it is for [`Native`](crate::platform::Native) only.
    #[cfg(feature = "peers")]
    DashMap(usize),
}

/// Which waiter gets a lock next. Upgrades always come first. After them comes a waiter that was
/// waiting for a deadlock's victim, which the detector moves to the front.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GrantOrder {
    /// In order of arrival. A reader does not pass a waiting writer.
    Fifo,
    /// Contention-aware transaction scheduling, as in InnoDB: the waiter that blocks the most
    /// others, transitively. Each release walks the queue, and each sleep wakes the detector, which
    /// computes the weights. To prevent starvation, the first waiter goes next once the grants
    /// since its arrival reach twice the queue's length.
    Cats,
    /// The oldest first.
    Oldest,
}

/// What a request does when the lock is taken.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum OnConflict {
    /// Waits. Deadlocks need the detector or a timeout.
    Wait,
    /// Fails at once.
    Refuse,
    /// Asks this rule about each holder, and each waiter ahead, that is in the way. Its arguments
    /// are the ages of the requester and of the other. No two lockers may have the same age.
    ByAge(fn(Age, Age) -> Verdict),
    /// As `ByAge`, but asks only about the holders, so a request does not walk the queue. It is for
    /// a rule that would wait for any waiter ahead, as wound-wait does under
    /// [`GrantOrder::Oldest`].
    ByHolderAge(fn(Age, Age) -> Verdict),
}

/// What a requester does about one transaction in its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Waits for it.
    Wait,
    /// Fails with [`Denied::Conflict`](super::Denied::Conflict).
    Die,
    /// Makes its next request or current wait fail, and waits for it to leave.
    Wound,
}
