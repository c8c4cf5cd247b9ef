//! The part of the lock manager that all threads share.

use super::detector::{self, Detector};
use super::latching::Cells;
use super::seat::{LockerId, Seats, Wait, WaitKind, Wakeups};
use super::{Config, DetectorStats, GrantOrder, Layer, LockKey, MAX_LOCKERS, ReadBias};
use crate::platform::Platform;

/// The shared part of a lock manager. Each thread works through its own [`Locker`](super::Locker).
pub struct LockTable<P: Platform> {
    pub(super) config: Config,
    pub(super) cells: Cells<P>,
    pub(super) bias: ReadBias<P>,
    pub(crate) seats: Seats<P>,
    pub(super) detector: Box<Detector<P>>,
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
        self.describe_waits_under(&())
    }

    /// How many keys have an entry in the hash table. It is 0 once every lock is released.
    pub fn entries(&self) -> usize {
        self.cells.entries()
    }

    pub(crate) fn run_detector_under(&self, layer: &dyn Layer) {
        let needs_weights = self.config.order == GrantOrder::Cats;
        self.detector.run(&self.seats, &AllQueues { table: self, layer }, needs_weights);
    }

    pub(crate) fn describe_waits_under(&self, layer: &dyn Layer) -> String {
        detector::describe(&self.seats, &AllQueues { table: self, layer })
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
}

/// Every queue that a locker can wait in: the table's own lock queues, and those of a layer on top.
struct AllQueues<'a, P: Platform> {
    table: &'a LockTable<P>,
    layer: &'a dyn Layer,
}

impl<P: Platform> Layer for AllQueues<'_, P> {
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>) {
        if wait.kind != WaitKind::Lock {
            self.layer.blockers(wait, blockers);
        } else if let Some(queue) = self.table.cells.latch(wait.key).queue::<P>(wait.key) {
            blockers.extend(queue.holders());
        }
    }

    fn expedite(&self, wait: Wait, locker: LockerId) {
        let mut wakeups = Wakeups::new(&self.table.seats);
        if wait.kind != WaitKind::Lock {
            self.layer.expedite(wait, locker);
        } else if let Some(queue) = self.table.cells.latch(wait.key).queue::<P>(wait.key) {
            queue.expedite(locker);
            queue.grant(self.table.config.order, &mut wakeups);
        }
    }

    fn tick(&self) {
        self.layer.tick();
    }
}
