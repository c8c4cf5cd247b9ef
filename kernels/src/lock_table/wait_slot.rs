//! Each locker's wait slot: the state that other threads read and change to learn what it waits
//! for, to wake it, and to make it abort.
//!
//! Every wait, for a lock or for a hot row, is published here. So one deadlock detector sees all of
//! them, and one mechanism can interrupt any of them.
//!
//! A thread cannot roll back another's transaction. It *dooms* it instead, by setting a cause in
//! the wait slot. The owner finds the cause in its current wait or at its next request, and fails
//! with it.

use std::fmt;
use std::ops::Index;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

use super::{Age, Denied, LockKey};
use crate::Platform;
use crate::platform::{Atomic, AtomicInt, Moment, Nanos, Parker};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LockerId(pub(super) u16);

impl LockerId {
    pub(super) fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for LockerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A transaction's rank: its position in the order in which the updaters of hot rows commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CommitRank(pub(crate) u64);

impl CommitRank {
    /// The rank of a transaction that has updated no hot row. It comes after all others.
    pub(crate) const NONE: Self = Self(u64::MAX);
}

/// What a locker waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum WaitKind {
    /// For a lock in the table.
    Lock = 1,
    /// For admission from a hot row's own queue.
    Admission,
    /// For earlier updaters of a hot row to commit or end.
    EarlierUpdates,
    /// For later updaters of a hot row to finish an update or a rollback, which never blocks.
    LaterUpdates,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Wait {
    pub(crate) kind: WaitKind,
    pub(crate) key: LockKey,
}

/// How another thread ended a wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    /// The waiter has what it asked for.
    Granted,
    /// The request was not granted, and the waiter must take another route: from the lock table to
    /// a hot row's queue, or from that queue to the row lock, as a group's leader.
    Diverted,
}

/// The state word of a wait slot.
///
/// | Bits | Field | Set by | Cleared by |
/// |---|---|---|---|
/// | 0-2 | the [`WaitKind`], or 0 | the owner, under the latch of what it waits for | anyone, under that latch |
/// | 3 | the reply is [`Reply::Diverted`] | whoever replies | the owner |
/// | 4-5 | why it must abort, or 0 | anyone; the first cause stays | the owner, once it holds nothing |
/// | 6- | how many waits it has begun | the owner | |
///
/// If two reads of the word are equal and show a wait, the locker was therefore in the same wait
/// throughout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct WaitState(u64);

const KIND: u64 = 0b111;
const DIVERTED: u64 = 1 << 3;
const DOOM_SHIFT: u32 = 4;
const DOOM: u64 = 0b11 << DOOM_SHIFT;
const WAIT_COUNT_UNIT: u64 = 1 << 6;

impl WaitState {
    fn kind(self) -> Option<WaitKind> {
        use WaitKind::{Admission, EarlierUpdates, LaterUpdates, Lock};
        let mut kinds = [Lock, Admission, EarlierUpdates, LaterUpdates].into_iter();
        kinds.find(|&kind| kind as u64 == self.0 & KIND)
    }

    #[inline]
    pub(super) fn doom(self) -> Option<Denied> {
        (self.0 & DOOM != 0).then(|| self.cause_of_doom())
    }

    #[cold]
    fn cause_of_doom(self) -> Denied {
        match (self.0 & DOOM) >> DOOM_SHIFT {
            1 => Denied::Deadlock,
            2 => Denied::Wounded,
            _ => Denied::Cascade,
        }
    }

    fn doomed_by(self, cause: Denied) -> Self {
        let code = match cause {
            Denied::Deadlock => 1,
            Denied::Cascade => 3,
            _ => 2,
        };
        Self(self.0 | code << DOOM_SHIFT)
    }
}

/// What may end a wait, other than a reply.
#[derive(Clone, Copy)]
pub(crate) enum WaitLimit {
    /// Only a reply ends the wait.
    Uninterruptible,
    /// The wait also ends if the locker is doomed, or after this timeout if there is one.
    Interruptible(Option<Nanos>),
}

/// The part of a locker's state that other threads use.
pub(crate) struct WaitSlot<P: Platform> {
    state: P::AtomicU64,
    /// The key of the current wait. Written before `state` announces it.
    key: P::AtomicU64,
    age: P::AtomicU64,
    rank: P::AtomicU64,
    /// How many other waiters this one blocks, as the detector last computed it.
    weight: P::AtomicU32,
    /// 1 while a [`Locker`](super::Locker) owns this slot, else 0.
    claimed: P::AtomicU32,
    parker: P::Parker,
}

impl<P: Platform> WaitSlot<P> {
    #[inline]
    pub(super) fn state(&self) -> WaitState {
        WaitState(self.state.load(Acquire))
    }

    /// Whether the locker is waiting. The load is `SeqCst`, and pairs with the add in
    /// [`begin_wait`](Self::begin_wait): if several waiters close a cycle at the same time, the
    /// last of them sees that its blocker waits.
    pub(super) fn is_waiting(&self) -> bool {
        self.state.load(SeqCst) & KIND != 0
    }

    /// The current wait. The key can be trusted only if a later read finds the state unchanged.
    pub(super) fn wait(&self) -> Option<(Wait, WaitState)> {
        let state = self.state();
        state.kind().map(|kind| (Wait { kind, key: LockKey(self.key.load(Acquire)) }, state))
    }

    pub(super) fn age(&self) -> Age {
        Age(self.age.load(Relaxed))
    }

    #[inline]
    pub(super) fn set_age(&self, age: Age) {
        self.age.store(age.0, Relaxed);
    }

    pub(super) fn rank(&self) -> CommitRank {
        CommitRank(self.rank.load(Relaxed))
    }

    pub(crate) fn set_rank(&self, rank: CommitRank) {
        self.rank.store(rank.0, Relaxed);
    }

    pub(super) fn weight(&self) -> u32 {
        self.weight.load(Relaxed)
    }

    pub(super) fn set_weight(&self, weight: u32) {
        if self.weight() != weight {
            self.weight.store(weight, Relaxed);
        }
    }

    /// Begins a wait. The owner calls it under the latch of what it waits for.
    pub(crate) fn begin_wait(&self, kind: WaitKind, key: LockKey) {
        self.set_weight(0);
        self.key.store(key.0, Release);
        self.state.fetch_add(WAIT_COUNT_UNIT + kind as u64, SeqCst);
    }

    /// Spins for up to `spin`, but not past a timeout. Returns whether there is any need to park.
    pub(super) fn spin(&self, spin: Nanos, limit: WaitLimit) -> bool {
        let interrupts = if matches!(limit, WaitLimit::Uninterruptible) { 0 } else { DOOM };
        let waiting = |state: u64| state & KIND != 0 && state & interrupts == 0;
        let spin = match limit {
            WaitLimit::Interruptible(Some(timeout)) => spin.min(timeout),
            _ => spin,
        };
        if spin == Nanos::ZERO {
            return waiting(self.state().0);
        }
        self.state.spin_while_for(Relaxed, spin, waiting).is_none()
    }

    /// Sleeps through the wait that began at `start`. After an error, the wait still stands until
    /// it is [cancelled](Self::cancel_wait).
    pub(super) fn park(&self, start: Moment, limit: WaitLimit) -> Result<Reply, Denied> {
        loop {
            let state = self.state();
            if let Some(reply) = self.take_reply(state) {
                return Ok(reply);
            }
            match (limit, state.doom()) {
                (WaitLimit::Interruptible(_), Some(cause)) => return Err(cause),
                (WaitLimit::Interruptible(Some(span)), None) => {
                    if !self.parker.park_until(start + span) {
                        return Err(Denied::Timeout);
                    }
                }
                _ => self.parker.park(),
            }
        }
    }

    /// Cancels the wait. The caller holds the latch of the queue that it waits in. Returns the
    /// reply if one came first.
    pub(crate) fn cancel_wait(&self) -> Option<Reply> {
        self.take_reply(WaitState(self.state.fetch_and(!KIND, AcqRel)))
    }

    fn take_reply(&self, state: WaitState) -> Option<Reply> {
        if state.0 & KIND != 0 {
            None
        } else if state.0 & DIVERTED == 0 {
            Some(Reply::Granted)
        } else {
            self.state.fetch_and(!DIVERTED, Relaxed);
            Some(Reply::Diverted)
        }
    }

    /// Dooms the owner only if it is still in the wait that `state` was read in.
    pub(super) fn doom_waiter(&self, state: WaitState, cause: Denied) -> bool {
        let doomed = self.doom_from(state, cause).is_ok();
        if doomed {
            self.parker.unpark();
        }
        doomed
    }

    fn doom_from(&self, state: WaitState, cause: Denied) -> Result<u64, u64> {
        self.state.compare_exchange(state.0, state.doomed_by(cause).0, AcqRel, Acquire)
    }

    /// Clears the doom at the end of a transaction. The owner holds nothing, so no other thread can
    /// be dooming it now.
    #[inline]
    pub(super) fn clear_doom(&self) {
        if self.state().doom().is_some() {
            self.state.fetch_and(!DOOM, Relaxed);
        }
    }

    pub(super) fn unclaim(&self) {
        self.claimed.store(0, Release);
    }
}

/// A wait slot for each locker, each on its own cache line.
pub(crate) struct WaitSlots<P: Platform>(Box<[CachePadded<WaitSlot<P>>]>);

impl<P: Platform> WaitSlots<P> {
    pub(super) fn new(lockers: usize) -> Self {
        let wait_slot = |_| WaitSlot {
            state: Default::default(),
            key: Default::default(),
            age: Default::default(),
            rank: Atomic::new(CommitRank::NONE.0),
            weight: Default::default(),
            claimed: Default::default(),
            parker: Default::default(),
        };
        let wait_slots: Box<[_]> = (0..lockers).map(wait_slot).map(CachePadded::new).collect();
        P::label(&*wait_slots, "waiter's state");
        Self(wait_slots)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = LockerId> + use<P> {
        (0..self.0.len() as u16).map(LockerId)
    }

    pub(super) fn claim(&self, index: usize) -> LockerId {
        assert!(self.0[index].claimed.swap(1, Acquire) == 0, "locker {index} is in use");
        LockerId(index as u16)
    }
}

impl<P: Platform> Index<LockerId> for WaitSlots<P> {
    type Output = WaitSlot<P>;
    #[inline]
    fn index(&self, locker: LockerId) -> &WaitSlot<P> {
        &self.0[locker.index()]
    }
}

/// A batch of wake-ups. It changes other lockers' wait states at once, and unparks their threads
/// when it is dropped. Declare it before taking a latch, so that no system call is made under the
/// latch.
pub(crate) struct Wakeups<'a, P: Platform> {
    pub(super) wait_slots: &'a WaitSlots<P>,
    to_unpark: SmallVec<[LockerId; 8]>,
}

impl<'a, P: Platform> Wakeups<'a, P> {
    pub(crate) fn new(wait_slots: &'a WaitSlots<P>) -> Self {
        Self { wait_slots, to_unpark: SmallVec::new() }
    }

    /// Ends the wait of `locker`, under the latch of what it waits for.
    pub(crate) fn reply(&mut self, locker: LockerId, reply: Reply) {
        let state = &self.wait_slots[locker].state;
        if reply == Reply::Diverted {
            state.fetch_or(DIVERTED, Relaxed);
        }
        state.fetch_and(!KIND, Release);
        self.to_unpark.push(locker);
    }

    /// If the calling locker's own wait has just been answered, returns the reply and drops its
    /// wake-up from the batch.
    pub(crate) fn take_own(&mut self, locker: LockerId) -> Option<Reply> {
        self.to_unpark.retain(|to_unpark| *to_unpark != locker);
        let wait_slot = &self.wait_slots[locker];
        wait_slot.take_reply(wait_slot.state())
    }

    /// Tells `locker` to abort. The caller holds a latch that `locker` needs in order to end its
    /// transaction, so the doom cannot hit a later transaction of the same locker.
    pub(crate) fn doom(&mut self, locker: LockerId, cause: Denied) {
        let wait_slot = &self.wait_slots[locker];
        let mut state = wait_slot.state();
        while state.doom().is_none() {
            match wait_slot.doom_from(state, cause) {
                Ok(_) => return self.to_unpark.push(locker),
                Err(now) => state = WaitState(now),
            }
        }
    }
}

impl<P: Platform> Drop for Wakeups<'_, P> {
    fn drop(&mut self) {
        for &locker in &self.to_unpark {
            self.wait_slots[locker].parker.unpark();
        }
    }
}
