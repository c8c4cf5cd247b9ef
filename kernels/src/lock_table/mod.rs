//! A lock table: shared and exclusive locks on keys, held until their owner releases them.
//!
//! A lock starts *thin*: one word that names up to four holders. The word sits in a hash cell, or
//! in the row itself as a [`LockWord`]. A request that has to wait *inflates* the lock into a queue
//! in the key's hash cell, and the last holder to leave deflates it. A release hands the lock
//! straight to the next waiter, so nobody barges. Under [`Config::read_bias`], a row that many
//! read at once gives its readers slots of their own instead of a queue.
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
//! - Nothing allocates once each locker and cell has seen its busiest moment.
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
mod detector;
mod latching;
mod locker;
#[cfg(feature = "peers")]
mod mapped;
#[cfg(test)]
mod models;
mod queue;
pub(crate) mod seat;
#[cfg(test)]
pub(crate) mod tests;
mod thin;

pub use config::{Config, GrantOrder, Latching, MAX_LOCKERS, OnConflict, Verdict};
pub use detector::DetectorStats;
pub use locker::{Locker, Waits};
pub use thin::LockWord;
// The word in the row, without its queue, for a protocol whose queues hold more than ours.
#[doc(hidden)]
pub use {bias::ReadBias, bias::ThinLocker, thin::Answer, thin::Thin};

pub(crate) use detector::Layer;

use crate::platform::Platform;
use detector::Detector;
use latching::Cells;
use seat::{LockerId, Seats, Wait, WaitKind, Wakeups};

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
    /// Beside other shared holders.
    #[default]
    Shared,
    /// Alone.
    Exclusive,
}

/// When a transaction first started: the lower, the older. Keep it across retries, so that every
/// transaction becomes the oldest in the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Age(pub u64);

/// A key, and where its lock is kept. Everybody must keep a given key in the same place.
pub struct Resource<'a, P: Platform> {
    pub(crate) key: LockKey,
    word: Option<&'a LockWord<P>>,
}

impl<'a, P: Platform> Resource<'a, P> {
    /// A lock kept in `word`. It uses the hash table only while it is inflated.
    #[inline]
    pub fn embedded(key: LockKey, word: &'a LockWord<P>) -> Self {
        Self { key, word: Some(word) }
    }
}

/// A lock kept in the hash table.
impl<P: Platform> From<LockKey> for Resource<'_, P> {
    #[inline]
    fn from(key: LockKey) -> Self {
        Self { key, word: None }
    }
}

impl<P: Platform> Clone for Resource<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Resource<'_, P> {}

/// Why a request failed. The transaction should roll back and release its locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denied {
    /// The lock is taken, and [`OnConflict`] forbids waiting for it.
    #[error("the lock is taken")]
    Conflict,
    /// The wait outlasted [`Config::timeout`].
    #[error("the wait timed out")]
    Timeout,
    /// The detector chose this transaction to break a cycle.
    #[error("chosen as a deadlock victim")]
    Deadlock,
    /// A transaction with precedence needs something that this one holds.
    #[error("wounded by a transaction with precedence")]
    Wounded,
    /// An uncommitted value that this transaction saw is being taken back.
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

/// The shared part of a lock manager. Each thread works through its own [`Locker`].
pub struct LockTable<P: Platform> {
    config: Config,
    cells: Cells<P>,
    bias: ReadBias<P>,
    pub(crate) seats: Seats<P>,
    detector: Box<Detector<P>>,
}

impl<P: Platform> LockTable<P> {
    /// An empty table.
    ///
    /// # Panics
    ///
    /// If `config` asks for more than [`MAX_LOCKERS`] lockers, or for 2^32 cells or more.
    pub fn new(config: Config) -> Self {
        assert!(config.lockers <= MAX_LOCKERS, "a lock table serves {MAX_LOCKERS} lockers at most");
        Self {
            cells: Cells::new(config.latching, config.cells),
            bias: ReadBias::new(config.lockers, config.read_bias),
            seats: Seats::new(config.lockers),
            detector: Detector::new(),
            config,
        }
    }

    /// The handle of locker number `index`.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`Config::lockers`], or that handle is in use.
    pub fn locker(&self, index: usize) -> Locker<'_, P> {
        Locker::new(self, self.seats.occupy(index))
    }

    /// Starts fetching the hash cell of a key that will soon be locked.
    #[inline]
    pub fn prefetch(&self, key: LockKey) {
        self.cells.prefetch(key);
    }

    /// Breaks deadlocks, and weighs waiters for [`GrantOrder::Cats`], until
    /// [`stop_detector`](Self::stop_detector). Give it a thread of its own.
    pub fn run_detector(&self) {
        self.run_detector_under(&());
    }

    /// Makes [`run_detector`](Self::run_detector) return.
    pub fn stop_detector(&self) {
        self.detector.stop();
    }

    /// What the detector has done so far.
    pub fn detector_stats(&self) -> DetectorStats {
        self.detector.stats()
    }

    /// Who waits for what, a line for each thing waited for.
    pub fn describe_waits(&self) -> String {
        detector::describe(self, &())
    }

    /// How many keys have an entry in the hash table. It is 0 once every lock is released.
    pub fn entries(&self) -> usize {
        self.cells.entries()
    }

    pub(crate) fn run_detector_under(&self, layer: &dyn Layer) {
        self.detector.run(self, layer);
    }

    pub(crate) fn describe_waits_under(&self, layer: &dyn Layer) -> String {
        detector::describe(self, layer)
    }

    /// Wakes the detector if `blocker` waits too, since only then can waiting for it close a cycle.
    pub(crate) fn suspect(&self, blocker: LockerId) {
        if self.seats[blocker].is_waiting() {
            self.detector.ring();
        }
    }

    /// Sends the writers that wait for `key`, and agreed to it, back empty-handed.
    pub(crate) fn divert_writers(&self, key: LockKey) {
        let mut wakeups = Wakeups::new(&self.seats);
        if let Some(queue) = self.cells.latch(key).queue::<P>(key) {
            queue.divert(&mut wakeups);
            queue.grant(self.config.order, &mut wakeups);
        }
    }

    /// Moves `locker` to the front of the queue of `wait`, if it is still in one.
    fn expedite(&self, layer: &dyn Layer, wait: Wait, locker: LockerId) {
        let mut wakeups = Wakeups::new(&self.seats);
        if wait.kind != WaitKind::Lock {
            layer.expedite(wait, locker);
        } else if let Some(queue) = self.cells.latch(wait.key).queue::<P>(wait.key) {
            queue.expedite(locker);
            queue.grant(self.config.order, &mut wakeups);
        }
    }

    /// Adds those who must move before `wait` can end.
    fn blockers(&self, layer: &dyn Layer, wait: Wait, blockers: &mut Vec<LockerId>) {
        if wait.kind != WaitKind::Lock {
            layer.blockers(wait, blockers);
        } else if let Some(queue) = self.cells.latch(wait.key).queue::<P>(wait.key) {
            blockers.extend(queue.holders());
        }
    }
}
