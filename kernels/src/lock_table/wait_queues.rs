//! The interface through which the deadlock detector inspects the queues that lockers wait in.

use super::wait_slot::{LockerId, Wait};

/// Something built on the lock table that has waits of its own.
pub(crate) trait WaitQueues {
    /// Adds those who must move before `wait` can end.
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>);

    /// Moves `locker` to the front of the queue of `wait`, if it is still in one.
    fn expedite(&self, wait: Wait, locker: LockerId);

    /// Does the layer's periodic housekeeping.
    fn tick(&self);
}

/// The table alone.
impl WaitQueues for () {
    fn blockers(&self, _: Wait, _: &mut Vec<LockerId>) {}
    fn expedite(&self, _: Wait, _: LockerId) {}
    fn tick(&self) {}
}
