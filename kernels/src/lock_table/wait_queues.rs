//! The interface through which the deadlock detector inspects the queues that lockers wait in.

use super::wait_slot::{LockerId, Wait};

/// A set of queues that lockers wait in: the lock table's, or those of a layer on top of it, such
/// as hot-row locking.
pub(crate) trait WaitQueues {
    /// Appends to `blockers` the lockers that must make progress before `wait` can end.
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>);

    /// Moves `locker` to the front of the queue of `wait`, if it is still in one.
    fn expedite(&self, wait: Wait, locker: LockerId);

    /// Does periodic housekeeping, on the detector's thread.
    fn tick(&self);
}

/// The empty layer, for a table that is used on its own.
impl WaitQueues for () {
    fn blockers(&self, _: Wait, _: &mut Vec<LockerId>) {}
    fn expedite(&self, _: Wait, _: LockerId) {}
    fn tick(&self) {}
}
