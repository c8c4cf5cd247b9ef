//! The parts of a lock request (its key, its mode and the age of its transaction), and the reasons
//! for which one can fail.

/// What a lock protects. Keys of different tables must differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LockKey(pub u64);

impl LockKey {
    /// Maps the key evenly onto `0..slots`.
    #[inline]
    pub(crate) fn slot(self, slots: usize) -> usize {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let hash = (self.0 ^ self.0 >> 32).wrapping_mul(GOLDEN_RATIO);
        ((u128::from(hash) * slots as u128) >> 64) as usize
    }
}

/// How a lock is held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    /// Other transactions may hold it shared at the same time.
    #[default]
    Shared,
    /// No other transaction may hold it.
    Exclusive,
}

/// When a transaction first started: the lower, the older. Keep it across retries, so that every
/// transaction becomes the oldest in the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Age(pub u64);

/// Why a request failed. The transaction should roll back and release its locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denied {
    /// The lock is taken, and [`OnConflict`](super::OnConflict) forbids waiting for it.
    #[error("the lock is taken")]
    Conflict,
    /// The wait outlasted [`Config::timeout`](super::Config::timeout).
    #[error("the wait timed out")]
    Timeout,
    /// The detector chose this transaction to break a cycle.
    #[error("chosen as a deadlock victim")]
    Deadlock,
    /// A transaction with precedence needs something that this one holds.
    #[error("wounded by a transaction with precedence")]
    Wounded,
    /// An uncommitted value that this transaction saw is being rolled back.
    #[error("an update that it depends on is being rolled back")]
    Cascade,
}

impl Denied {
    /// A one-word name, for counting aborts by cause.
    pub fn name(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::Timeout => "timeout",
            Self::Deadlock => "deadlock",
            Self::Wounded => "wounded",
            Self::Cascade => "cascade",
        }
    }
}
