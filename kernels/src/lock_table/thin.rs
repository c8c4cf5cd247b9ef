//! The thin lock: a lock with no waiters, in one word.
//!
//! Most locks are never waited for, so they need only a mode and the names of a few holders.
//! [`Thin`] is that value and its transitions. A hash cell stores it as plain data under the cell's
//! latch, and a [`LockWord`] stores it as an atomic in the row. A request that the word cannot
//! grant inflates the lock into a queue.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::Mode;
use super::wait_slot::LockerId;
use crate::Platform;
use crate::platform::{Atomic, AtomicInt};

const ID_BITS: u32 = 15;
const ID_MASK: u64 = (1 << ID_BITS) - 1;
const SHIFTS: [u32; 4] = [0, ID_BITS, 2 * ID_BITS, 3 * ID_BITS];
const EXCLUSIVE: u64 = 1 << 60;
const INFLATED: u64 = 1 << 61;
const BIASED: u64 = 1 << 62;

/// The holders of a lock: four fields of 15 bits, each a locker's number plus one, or 0.
///
/// | `INFLATED` | `EXCLUSIVE` | Fields | Meaning |
/// |---|---|---|---|
/// | 0 | 0 | none set | free |
/// | 0 | 0 | any set | shared by those named |
/// | 0 | 1 | the first; the rest hold a [note](Self::note) | held exclusively |
/// | 1 | 0 | none set | see the queue in the key's cell; only in a [`LockWord`] |
///
/// A [`LockWord`] that no writer holds or awaits may also be `BIASED`: it then has further readers,
/// in [their own slots](super::ReadBias). That bit changes only while the lock is inflated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Thin(u64);

/// The result of trying a request on a thin lock, without waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Granted to a locker that did not hold the lock.
    Acquired,
    /// The locker already held it, and now holds it in at least the mode asked for.
    Held,
    /// Others hold it in a conflicting mode.
    Conflict,
    /// The request must go to the lock queue, because the lock has one, is biased, or has no room
    /// for another holder.
    NeedsQueue,
}

impl Thin {
    pub(super) const FREE: Self = Self(0);
    pub(super) const MAX_HOLDERS: usize = SHIFTS.len();

    #[inline]
    pub(super) fn held_by(locker: LockerId, mode: Mode) -> Self {
        Self(field(locker) | if mode == Mode::Exclusive { EXCLUSIVE } else { 0 })
    }

    #[inline]
    pub(super) fn noted(locker: LockerId, note: u32) -> Self {
        Self(Self::held_by(locker, Mode::Exclusive).0 | u64::from(note) << ID_BITS)
    }

    /// The mode of all its holders.
    pub fn mode(self) -> Mode {
        if self.0 & EXCLUSIVE == 0 { Mode::Shared } else { Mode::Exclusive }
    }

    /// A value that the exclusive holder has stored in the word, for the thread that inflates the
    /// lock to read. It starts as 0.
    pub fn note(self) -> u32 {
        if self.mode() == Mode::Exclusive { (self.0 >> ID_BITS) as u32 } else { 0 }
    }

    /// The numbers of the lockers that it names.
    pub fn holders(self) -> impl Iterator<Item = usize> {
        let named = if self.mode() == Mode::Exclusive { 1 } else { Self::MAX_HOLDERS };
        let fields = SHIFTS.into_iter().take(named).map(move |shift| self.0 >> shift & ID_MASK);
        fields.filter_map(|field| (field as usize).checked_sub(1))
    }

    pub(super) fn is_held_by(self, locker: LockerId) -> bool {
        self.without(locker) != self
    }

    #[inline]
    pub(super) fn is_inflated(self) -> bool {
        self.0 & INFLATED != 0
    }

    #[inline]
    pub(super) fn is_biased(self) -> bool {
        self.0 & BIASED != 0
    }

    /// The answer to a request, and the word that results.
    pub(super) fn request(self, locker: LockerId, mode: Mode) -> (Answer, Self) {
        if self == Self::FREE {
            return (Answer::Acquired, Self::held_by(locker, mode));
        }
        if self.is_inflated() || self.is_biased() && mode == Mode::Exclusive {
            return (Answer::NeedsQueue, self);
        }
        let others = self.without(locker);
        if others != self && mode <= self.mode() {
            (Answer::Held, self)
        } else if others == Self::FREE {
            (Answer::Held, Self::held_by(locker, mode))
        } else if mode.max(self.mode()) == Mode::Exclusive {
            (Answer::Conflict, self)
        } else if let Some(shift) = self.shift_of(0) {
            (Answer::Acquired, Self(self.0 | field(locker) << shift))
        } else {
            (Answer::NeedsQueue, self)
        }
    }

    #[inline]
    pub(super) fn without(self, locker: LockerId) -> Self {
        if self.0 == field(locker) || self.0 & (EXCLUSIVE | ID_MASK) == EXCLUSIVE | field(locker) {
            return Self::FREE;
        } else if self.0 & EXCLUSIVE != 0 {
            return self;
        }
        self.shift_of(field(locker)).map_or(self, |shift| Self(self.0 & !(ID_MASK << shift)))
    }

    fn shift_of(self, field: u64) -> Option<u32> {
        SHIFTS.into_iter().find(|shift| self.0 >> shift & ID_MASK == field)
    }
}

#[inline]
fn field(locker: LockerId) -> u64 {
    u64::from(locker.0) + 1
}

/// A lock to embed in a row, so that locking touches no other cache line. All-zero bytes are a
/// free lock. Pass it in a [`Resource`](super::Resource).
#[repr(transparent)]
pub struct LockWord<P: Platform>(P::AtomicU64);

impl<P: Platform> Default for LockWord<P> {
    fn default() -> Self {
        Self(P::AtomicU64::default())
    }
}

impl<P: Platform> LockWord<P> {
    /// Whether nobody holds the lock. Under [`read_bias`](super::Config::read_bias), a lock that
    /// has had many readers does not count as free until a writer has had it.
    pub fn is_free(&self) -> bool {
        self.load() == Thin::FREE
    }

    #[inline]
    pub(super) fn load(&self) -> Thin {
        Thin(self.0.load(Acquire))
    }

    /// Reads the word with a read-modify-write, so that whoever takes the lock later sees this
    /// thread's earlier writes.
    #[inline]
    pub(super) fn load_and_publish(&self) -> Thin {
        Thin(self.0.fetch_add(0, AcqRel))
    }

    #[inline]
    pub(super) fn replace(&self, from: Thin, to: Thin) -> bool {
        self.0.compare_exchange(from.0, to.0, AcqRel, Relaxed).is_ok()
    }

    /// Takes the lock if it is free. Otherwise it returns the word's current value.
    ///
    /// The compare-exchange also has release ordering: a thread that finds the locker's number here
    /// goes on to read its age or its status, and must see those of the current attempt.
    #[inline]
    pub(super) fn take(&self, locker: LockerId, mode: Mode) -> Result<Answer, Thin> {
        let taken = self.0.compare_exchange(0, Thin::held_by(locker, mode).0, AcqRel, Relaxed);
        taken.map(|_| Answer::Acquired).map_err(Thin)
    }

    /// Tries a request. It guesses that the lock is free, so that the cache line is fetched only
    /// once.
    #[inline]
    pub(super) fn request(&self, locker: LockerId, mode: Mode) -> Answer {
        self.take(locker, mode).unwrap_or_else(|seen| {
            self.try_request(seen, locker, mode, usize::MAX).unwrap_or(Answer::NeedsQueue)
        })
    }

    /// Tries a request, starting from the value `seen`. Returns `None` if `tries` compare-exchanges
    /// all failed because the word had changed.
    pub(super) fn try_request(
        &self,
        mut seen: Thin,
        locker: LockerId,
        mode: Mode,
        tries: usize,
    ) -> Option<Answer> {
        for _ in 0..tries {
            let (answer, next) = seen.request(locker, mode);
            if next == seen {
                return Some(answer);
            }
            match self.0.compare_exchange(seen.0, next.0, AcqRel, Relaxed) {
                Ok(_) => return Some(answer),
                Err(now) => seen = Thin(now),
            }
        }
        None
    }

    /// Releases a thin lock, guessing that it is held alone in `mode`. False if it is inflated.
    #[inline]
    pub(super) fn release(&self, locker: LockerId, mode: Mode) -> bool {
        let mut seen = Thin::held_by(locker, mode);
        let mut next = Thin::FREE;
        loop {
            match self.0.compare_exchange(seen.0, next.0, Release, Relaxed) {
                Ok(_) => return true,
                Err(now) if Thin(now).is_inflated() => return false,
                Err(now) => (seen, next) = (Thin(now), Thin(now).without(locker)),
            }
        }
    }

    /// Hands the lock over to the key's cell, which the caller has latched and found without a
    /// queue. Returns the holders, who will each find the word inflated when they release.
    #[doc(hidden)]
    pub fn inflate(&self) -> Thin {
        let mut seen = self.0.swap(INFLATED, AcqRel);
        if seen & BIASED != 0 {
            // A reader that sees the word before the bias is restored just takes the slow path.
            self.set_bias(true);
            seen &= !BIASED;
        }
        Thin(seen)
    }

    /// Takes the lock back from an empty queue, under the same latch.
    #[doc(hidden)]
    pub fn deflate(&self) {
        self.0.store(self.0.load(Relaxed) & BIASED, Release);
    }

    /// Changes the bias of an inflated lock, under the same latch.
    pub(super) fn set_bias(&self, biased: bool) {
        self.0.store(INFLATED | if biased { BIASED } else { 0 }, Release);
    }
}
