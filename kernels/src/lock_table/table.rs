//! The part of the lock manager that all threads share: the hash cells, the lockers' wait slots and
//! the deadlock detector. Requests and releases are in [`locker`](super::locker).

use super::detector::{self, Detector};
use super::latching::HashCells;
use super::wait_slot::{LockerId, Wait, WaitKind, WaitSlots, Wakeups};
use super::{Config, DetectorStats, GrantOrder, LockKey, MAX_LOCKERS, ReadBias, WaitQueues};
use crate::Platform;

/// The shared part of a lock manager. Each thread works through its own [`Locker`](super::Locker).
pub struct LockTable<P: Platform> {
    pub(super) config: Config,
    pub(super) cells: HashCells<P>,
    pub(super) bias: ReadBias<P>,
    pub(crate) wait_slots: WaitSlots<P>,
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
            cells: HashCells::new(config.latching, config.cells),
            bias: ReadBias::new(config.lockers, config.read_bias),
            wait_slots: WaitSlots::new(config.lockers),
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
        self.run_detector_with(&());
    }

    /// Makes [`run_detector`](Self::run_detector) return.
    pub fn stop_detector(&self) {
        self.detector.stop();
    }

    /// What the detector has done so far.
    pub fn detector_stats(&self) -> DetectorStats {
        self.detector.stats()
    }

    /// Describes the current waits, with a line for each lock that is waited for.
    pub fn describe_waits(&self) -> String {
        self.describe_waits_with(&())
    }

    /// How many keys have an entry in the hash table. It is 0 once every lock is released.
    pub fn entries(&self) -> usize {
        self.cells.entries()
    }

    /// As [`run_detector`](Self::run_detector), and also covers the waits in `layer`.
    pub(crate) fn run_detector_with(&self, layer: &dyn WaitQueues) {
        let needs_weights = self.config.order == GrantOrder::Cats;
        self.detector.run(&self.wait_slots, &AllQueues { table: self, layer }, needs_weights);
    }

    pub(crate) fn describe_waits_with(&self, layer: &dyn WaitQueues) -> String {
        detector::describe(&self.wait_slots, &AllQueues { table: self, layer })
    }

    /// Wakes the detector if `blocker` waits too, since only then can waiting for it close a cycle.
    pub(crate) fn wake_detector_if_waiting(&self, blocker: LockerId) {
        if self.wait_slots[blocker].is_waiting() {
            self.detector.wake();
        }
    }

    /// Ends the wait of every divertible request for `key` without granting it, so that those
    /// writers retry in the hot row's own queue.
    pub(crate) fn divert_writers(&self, key: LockKey) {
        let mut wakeups = Wakeups::new(&self.wait_slots);
        if let Some(queue) = self.cells.latch(key).queue::<P>(key) {
            queue.divert(&mut wakeups);
            queue.grant(self.config.order, &mut wakeups);
        }
    }
}

/// Every queue that a locker can wait in: the table's own lock queues, and those of a layer on top.
struct AllQueues<'a, P: Platform> {
    table: &'a LockTable<P>,
    layer: &'a dyn WaitQueues,
}

impl<P: Platform> WaitQueues for AllQueues<'_, P> {
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>) {
        if wait.kind != WaitKind::Lock {
            self.layer.blockers(wait, blockers);
        } else if let Some(queue) = self.table.cells.latch(wait.key).queue::<P>(wait.key) {
            blockers.extend(queue.holders());
        }
    }

    fn expedite(&self, wait: Wait, locker: LockerId) {
        let mut wakeups = Wakeups::new(&self.table.wait_slots);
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
