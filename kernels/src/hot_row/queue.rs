//! Queue locking: the writers of a hot row sleep in front of the lock table, and each release
//! admits one.
//!
//! The row's real lock queue stays short, so granting and deadlock detection stay cheap. Commits
//! are still one at a time, so it gains little when they are slow. A writer that times out is not
//! aborted: it goes on to the lock table without having been admitted.
//!
//! The queue only decides who asks the lock table next, so it cannot affect isolation. It follows
//! TXSQL, except that a wait in it is visible to the deadlock detector.

use std::collections::VecDeque;

use super::directory::{Directory, RowState};
use super::{Config, Tally};
use crate::Platform;
use crate::lock_table::wait_slot::{LockerId, Reply, Wait, WaitKind, WaitLimit, Wakeups};
use crate::lock_table::{Denied, LockKey, Locker, Mode, Resource, WaitQueues};
use crate::platform::Nanos;

/// The queue in front of one hot row's lock. Writers wait in it only while another is admitted.
#[derive(Default)]
pub(super) struct AdmissionQueue {
    /// The writer that holds the row's lock, or is on its way to it.
    admitted: Option<LockerId>,
    waiting: VecDeque<LockerId>,
}

impl RowState for AdmissionQueue {
    fn is_idle(&self) -> bool {
        self.admitted.is_none()
    }
}

/// The state of queue locking that all lockers share.
pub(super) struct QueueLocking<P: Platform> {
    pub(super) directory: Directory<P, AdmissionQueue>,
    timeout: Nanos,
}

impl<P: Platform> QueueLocking<P> {
    pub(super) fn new(config: Config) -> Self {
        Self { directory: Directory::new(config), timeout: config.queue_timeout }
    }
}

impl<P: Platform> WaitQueues for QueueLocking<P> {
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>) {
        blockers.extend(self.directory.find(wait.key).and_then(|admission| admission.admitted));
    }

    fn expedite(&self, wait: Wait, locker: LockerId) {
        if let Some(mut admission) = self.directory.find(wait.key)
            && let Some(at) = admission.waiting.iter().position(|&waiter| waiter == locker)
        {
            admission.waiting.remove(at);
            admission.waiting.push_front(locker);
        }
    }

    fn tick(&self) {
        self.directory.sweep();
    }
}

/// One locker's state under queue locking: the hot rows that it has been admitted to.
pub(super) struct QueueMember<'a, P: Platform> {
    rows: &'a QueueLocking<P>,
    admitted_to: Vec<LockKey>,
}

impl<'a, P: Platform> QueueMember<'a, P> {
    pub(super) fn new(rows: &'a QueueLocking<P>) -> Self {
        Self { rows, admitted_to: Vec::new() }
    }

    #[inline]
    pub(super) fn lock(
        &mut self,
        locker: &mut Locker<'a, P>,
        row: Resource<'a, P>,
        mode: Mode,
        tally: &mut Tally,
    ) -> Result<(), Denied> {
        let writes = mode == Mode::Exclusive;
        loop {
            let queued = writes
                && self.rows.directory.may_be_hot_for_writer(row.key)
                && self.enqueue(locker, row.key, tally)?;
            if locker.request(row, mode, writes && !queued)? == Reply::Granted {
                return Ok(());
            }
        }
    }

    #[inline]
    pub(super) fn release_all(&mut self, locker: &mut Locker<'a, P>) {
        self.rows.directory.release_all(locker);
        for key in self.admitted_to.drain(..) {
            let mut wakeups = Wakeups::new(&locker.table.wait_slots);
            let mut admission = self.rows.directory.find_in_use(key);
            admission.admitted = admission.waiting.pop_front();
            if let Some(next) = admission.admitted {
                wakeups.reply(next, Reply::Granted);
            }
        }
    }

    /// Waits in the row's admission queue. Returns false if the row is not hot, or this locker need
    /// not queue.
    fn enqueue(
        &mut self,
        locker: &mut Locker<'a, P>,
        key: LockKey,
        tally: &mut Tally,
    ) -> Result<bool, Denied> {
        // The admitted writer may be waiting for this locker's lock, so queueing behind it could
        // deadlock.
        if locker.holds(key) {
            return Ok(false);
        }
        let Some(mut admission) = self.rows.directory.find_for_writer(key) else {
            return Ok(false);
        };
        let ahead = *admission.admitted.get_or_insert(locker.id);
        if ahead != locker.id {
            admission.note_contention();
            admission.waiting.push_back(locker.id);
            locker.wait_slot.begin_wait(WaitKind::Admission, key);
            drop(admission);
            if locker.may_deadlock() {
                locker.table.wake_detector_if_waiting(ahead);
            }
            match self.await_admission(locker, key) {
                Ok(()) => {}
                Err(Denied::Timeout) => {
                    tally.fallbacks += 1;
                    return Ok(true);
                }
                Err(denied) => return Err(denied),
            }
        }
        tally.hot_updates += 1;
        self.admitted_to.push(key);
        Ok(true)
    }

    fn await_admission(&self, locker: &mut Locker<'a, P>, key: LockKey) -> Result<(), Denied> {
        let Err(denied) = locker.sleep(WaitLimit::Interruptible(Some(self.rows.timeout))) else {
            return Ok(());
        };
        let mut admission = self.rows.directory.find_in_use(key);
        if locker.wait_slot.cancel_wait().is_some() {
            return Ok(());
        }
        admission.waiting.retain(|&waiter| waiter != locker.id);
        Err(denied)
    }
}
