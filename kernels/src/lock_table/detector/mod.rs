//! Deadlock detection, on a thread of its own.
//!
//! A pass reads each locker's wait slot, and then each queue that is waited in, under that queue's
//! latch. The resulting waits-for graph is not a consistent snapshot, and may show a cycle that
//! never existed. A suspected cycle is therefore verified: each edge is read again under its latch,
//! and then each member must still be in the very wait that the pass first saw. A waiting
//! transaction releases nothing, so all the edges hold at once. TDSQL latches the cycle's shards
//! together instead. Our method needs no order among latches, and so also covers waits that are
//! kept outside the table.
//!
//! The victim is the member latest in the hot rows' commit order, since nobody in the cycle has
//! seen its updates, or else the youngest. The member that waited for the victim moves to the front
//! of its queue. Otherwise the victim's lock would go to whoever is next in line, and the same
//! deadlock would form again for each of them: on a few hot rows, a thousand aborts for one commit.

mod graph;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::wait_slot::{LockerId, Wait, WaitKind, WaitSlots};
use super::{Denied, WaitQueues};
use crate::Platform;
use crate::platform::{Atomic, AtomicInt, Nanos, Parker};
use graph::{WaitNode, WaitsForGraph};

/// The longest time between passes, and the period of [`WaitQueues::tick`].
const TICK: Nanos = Nanos::from_millis(20);

/// What a detector has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DetectorStats {
    /// Searches of the waits-for graph.
    pub passes: u64,
    /// Cycles that were verified and broken.
    pub deadlocks: u64,
    /// Suspected cycles that were gone when they were verified.
    pub false_alarms: u64,
}

/// What the detector's thread shares with the lockers: its wake-up, its stop flag and its counters.
pub(super) struct Detector<P: Platform> {
    wakeup: CachePadded<P::Parker>,
    stopped: P::AtomicU32,
    passes: P::AtomicU64,
    deadlocks: P::AtomicU64,
    false_alarms: P::AtomicU64,
}

impl<P: Platform> Detector<P> {
    pub(super) fn new() -> Box<Self> {
        let detector = Box::new(Self {
            wakeup: Default::default(),
            stopped: Default::default(),
            passes: Default::default(),
            deadlocks: Default::default(),
            false_alarms: Default::default(),
        });
        P::label(&*detector, "detector's bell");
        detector
    }

    /// Asks for a pass that starts after this call.
    pub(super) fn wake(&self) {
        self.wakeup.unpark();
    }

    pub(super) fn stop(&self) {
        self.stopped.store(1, Release);
        self.wake();
    }

    pub(super) fn stats(&self) -> DetectorStats {
        DetectorStats {
            passes: self.passes.load(Relaxed),
            deadlocks: self.deadlocks.load(Relaxed),
            false_alarms: self.false_alarms.load(Relaxed),
        }
    }

    /// Runs a pass whenever it is woken, and at least every `TICK`, until it is stopped. With
    /// `needs_weights`, each pass also computes the weights for contention-aware granting.
    pub(super) fn run(
        &self,
        wait_slots: &WaitSlots<P>,
        queues: &impl WaitQueues,
        needs_weights: bool,
    ) {
        let mut graph = WaitsForGraph::default();
        let mut next_tick = P::now() + TICK;
        loop {
            self.wakeup.park_until(next_tick);
            if self.stopped.load(Acquire) != 0 {
                return;
            }
            self.passes.fetch_add(1, Relaxed);
            graph.read(wait_slots, queues);
            graph.break_cycles(|cycle| self.resolve(wait_slots, queues, cycle));
            if needs_weights {
                graph.compute_weights(|locker, weight| wait_slots[locker].set_weight(weight));
            }
            if P::now() >= next_tick {
                queues.tick();
                next_tick = P::now() + TICK;
            }
        }
    }

    /// Verifies a cycle, in which each node waits for the next, and dooms a victim. Returns the
    /// position in `cycle` of a member to leave out of the rest of this pass.
    fn resolve(
        &self,
        wait_slots: &WaitSlots<P>,
        queues: &impl WaitQueues,
        cycle: &[WaitNode],
    ) -> usize {
        let wait_slot = |at: usize| &wait_slots[cycle[at].locker];
        let mut blockers = Vec::new();
        let edge_is_gone = |&at: &usize| {
            blockers.clear();
            queues.blockers(cycle[at].wait, &mut blockers);
            !blockers.contains(&cycle[(at + 1) % cycle.len()].locker)
        };
        let has_moved = |&at: &usize| wait_slot(at).state() != cycle[at].state;
        let positions = || 0..cycle.len();
        let stale = positions().find(edge_is_gone).or_else(|| positions().find(has_moved));

        let precedence =
            |&at: &usize| (wait_slot(at).rank(), wait_slot(at).age(), cycle[at].locker);
        let position = stale.or_else(|| positions().max_by_key(precedence)).unwrap_or(0);
        if stale.is_none() {
            let beneficiary = cycle[position.checked_sub(1).unwrap_or(cycle.len() - 1)];
            queues.expedite(beneficiary.wait, beneficiary.locker);
        }
        if stale.is_none()
            && wait_slot(position).doom_waiter(cycle[position].state, Denied::Deadlock)
        {
            self.deadlocks.fetch_add(1, Relaxed);
        } else {
            self.false_alarms.fetch_add(1, Relaxed);
            // The member left out may be in another cycle, a real one.
            self.wake();
        }
        position
    }
}

/// Describes the current waits, with a line for each lock or hot row that is waited for.
pub(super) fn describe<P: Platform>(wait_slots: &WaitSlots<P>, queues: &impl WaitQueues) -> String {
    let mut waiters = BTreeMap::<Wait, Vec<LockerId>>::new();
    for locker in wait_slots.ids() {
        if let Some((wait, _)) = wait_slots[locker].wait() {
            waiters.entry(wait).or_default().push(locker);
        }
    }
    let mut text = String::new();
    for (wait, waiters) in waiters {
        let what = match wait.kind {
            WaitKind::Lock => "the lock on",
            WaitKind::Admission => "admission to hot",
            WaitKind::EarlierUpdates => "earlier updaters of hot",
            WaitKind::LaterUpdates => "later updaters of hot",
        };
        let verb = if waiters.len() == 1 { "waits" } else { "wait" };
        let _ = write!(text, "{} {verb} for {what} key {:#x}", list(&waiters), wait.key.0);
        let mut blockers = Vec::new();
        queues.blockers(wait, &mut blockers);
        if !blockers.is_empty() {
            let _ = write!(text, ", held by {}", list(&blockers));
        }
        text.push('\n');
    }
    text
}

fn list(lockers: &[LockerId]) -> String {
    const MAX_NAMED: usize = 8;
    let named: Vec<_> = lockers.iter().take(MAX_NAMED).map(LockerId::to_string).collect();
    match lockers.len() {
        1 => format!("client {}", named[0]),
        ..=MAX_NAMED => format!("clients {}", named.join(", ")),
        all => format!("clients {} and {} more", named.join(", "), all - MAX_NAMED),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lock_table::LockKey;
    use crate::platform::Native;

    /// Says that the waiter for key `k` is blocked by locker `k`, the first few times it is asked.
    struct Fading(std::cell::Cell<u32>);

    impl WaitQueues for Fading {
        fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>) {
            if let Some(left) = self.0.get().checked_sub(1) {
                self.0.set(left);
                blockers.push(LockerId(wait.key.0 as u16));
            }
        }
        fn expedite(&self, _: Wait, _: LockerId) {}
        fn tick(&self) {}
    }

    #[test]
    fn only_a_cycle_that_survives_a_second_look_gets_a_victim() {
        for (answers, deadlocks) in [(2, 0), (3, 0), (4, 1)] {
            let (wait_slots, detector) = (WaitSlots::<Native>::new(2), Detector::new());
            wait_slots[LockerId(0)].begin_wait(WaitKind::Admission, LockKey(1));
            wait_slots[LockerId(1)].begin_wait(WaitKind::Admission, LockKey(0));
            let queues = Fading(answers.into());
            let mut graph = WaitsForGraph::default();
            graph.read(&wait_slots, &queues);
            graph.break_cycles(|cycle| detector.resolve(&wait_slots, &queues, cycle));

            let stats = detector.stats();
            assert_eq!((stats.deadlocks, stats.false_alarms), (deadlocks, 1 - deadlocks));
            let doomed = wait_slots.ids().filter_map(|id| wait_slots[id].state().doom());
            assert_eq!(doomed.count() as u64, deadlocks);
        }
    }
}
