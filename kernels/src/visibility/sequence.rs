//! TDSQL's global transaction sequence (VLDB 2024, section 3.3.6).
//!
//! Every begin, view and commit draws a number from one sequence. In a distributed commit the
//! number arrives some time after the prepare, so a reader that meets a prepared writer cannot yet
//! tell whether it sees that writer, and sleeps until it can. A writer also records the sequence's
//! value at prepare. If that is already at or past the view's number, the reader need not wait,
//! since the commit number will be no smaller.
//!
//! The sequence is a counter in memory here. In TDSQL it is a service across the network.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::Tally;
use super::stamped::{ACTIVE, AWAITED, PREPARED, StampingRule, VisibilityCheck, is_undecided};
use crate::Platform;
use crate::cache_line::padded_slice;
use crate::lock_free::{Clock, MapHandle};
use crate::platform::{Atomic, Mutex, Nanos, Parker};
use crate::trx_table::WRONG_WORKER;

/// How long a reader spins before it sleeps. It is long enough for a commit that has no second
/// phase to wait for.
const SPIN: Nanos = Nanos::from_micros(2);

type WaitList<P> = Mutex<P, Vec<VisibilityCheck>>;

pub(super) struct Sequence<P: Platform> {
    /// The checks of the sleeping readers, partitioned by the id of the writer that they wait for.
    waiters: Box<[CachePadded<WaitList<P>>]>,
    parkers: Box<[CachePadded<P::Parker>]>,
}

impl<P: Platform> Sequence<P> {
    pub(super) fn new(workers: usize) -> Self {
        Self {
            waiters: padded_slice::<P, _>(workers, "readers of prepared rows", Mutex::default),
            parkers: padded_slice::<P, _>(workers, "reader wake-ups", P::Parker::default),
        }
    }

    fn wait_list_of(&self, writer: u64) -> &WaitList<P> {
        &self.waiters[(writer % self.waiters.len() as u64) as usize]
    }

    /// Sleeps until the writer's word may have changed from `prepared`. Returns whether it slept.
    #[cold]
    fn sleep(&self, map: &mut MapHandle<'_, P>, check: VisibilityCheck, prepared: u64) -> bool {
        // The flag is set under the lock, so the writer that sees it finds us in the list.
        let mut waiters = self.wait_list_of(check.writer).lock();
        let flag = |word: &P::AtomicU64| {
            word.compare_exchange(prepared, prepared | AWAITED, Relaxed, Relaxed).is_ok()
        };
        if map.with(check.writer, flag) != Some(true) {
            return false;
        }
        waiters.push(check);
        drop(waiters);
        self.parkers[check.worker].park();
        true
    }

    #[cold]
    fn wake(&self, writer: u64) {
        let mut waiters = self.wait_list_of(writer).lock();
        let woken: Vec<_> = waiters.extract_if(.., |check| check.writer == writer).collect();
        drop(waiters);
        for check in woken {
            self.parkers[check.worker].unpark();
        }
    }
}

#[inline]
fn mark_prepared<P: Platform>(word: &P::AtomicU64, number: impl FnOnce() -> u64) {
    // Only its owner changes an active word.
    if word.load(Relaxed) == ACTIVE {
        word.store(PREPARED | number(), Release);
    }
}

impl<P: Platform> StampingRule<P> for Sequence<P> {
    #[inline]
    fn view_number(clock: &Clock<P>) -> u64 {
        clock.draw()
    }

    #[inline]
    fn prepare(clock: &Clock<P>, map: &mut MapHandle<'_, P>, id: u64) {
        map.with(id, |word| mark_prepared::<P>(word, || clock.read())).expect(WRONG_WORKER);
    }

    #[inline]
    fn stamp(&self, clock: &Clock<P>, map: &mut MapHandle<'_, P>, id: u64) -> u64 {
        let commit = |word: &P::AtomicU64| {
            // A writer that has not prepared uses its id as the lower bound. With no second phase,
            // a reader's wait is too short to be worth reading the clock for a tighter one.
            mark_prepared::<P>(word, || id);
            let stamp = clock.draw();
            (stamp, word.swap(stamp, AcqRel))
        };
        let (stamp, prepared) = map.with(id, commit).expect(WRONG_WORKER);
        if prepared & AWAITED != 0 {
            self.wake(id);
        }
        stamp
    }

    #[inline]
    fn look_up(
        &self,
        _: &Clock<P>,
        map: &mut MapHandle<'_, P>,
        check: VisibilityCheck,
        tally: &mut Tally,
    ) -> Option<u64> {
        let undecided = |state| is_undecided(state, check.view);
        loop {
            let state = map.with(check.writer, |word| {
                let state = word.load(Acquire);
                let spin = || word.spin_while_for(Acquire, SPIN, undecided);
                if undecided(state) { spin().unwrap_or(state) } else { state }
            })?;
            if !undecided(state) {
                return Some(state);
            }
            let start = P::now();
            tally.waits += u64::from(self.sleep(map, check, state));
            tally.waited += P::now() - start;
        }
    }
}
