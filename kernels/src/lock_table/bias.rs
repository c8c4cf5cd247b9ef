//! Read bias: shared locks that write nothing to a row that many transactions read at once.
//!
//! A [`LockWord`] names four holders. A fifth reader inflates it, and also marks it *biased*. So
//! does a reader whose compare-and-swap on the word keeps failing, because short readers can
//! contend for the word without five of them ever holding it at once. From then on a reader puts
//! the word's address in a slot of its own, and only reads the word. A writer *revokes* the bias:
//! it clears the mark, looks at that slot of every locker, and *adopts* the readers that it finds
//! as holders in the queue. So the rules for conflicts still see every holder.
//!
//! ```text
//! reader                            writer, under the queue's latch
//! put the address in own slot       clear the mark
//! fence                             fence
//! mark still set? then it holds     empty each slot that has the address: its owner holds
//! ```
//!
//! The fences ensure that the reader sees the cleared mark, or the writer sees the filled slot, or
//! both. A reader that finds its slot emptied, then or when it releases, has been adopted and must
//! leave through the queue.
//!
//! PostgreSQL's fast-path locks work this way, and so does Dice and Kogan's BRAVO (USENIX ATC
//! 2019).

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};

use super::thin::{Answer, LockWord, Thin};
use super::wait_slot::LockerId;
use super::{LockKey, Mode};
use crate::Platform;
use crate::cache_line::AlignedSlice;
use crate::platform::Atomic;

/// The number of slots that each locker has. A key hashes to one of them. If that slot is in use
/// for another key, the reader takes the lock in the ordinary way.
const SLOTS: usize = 128;
const EMPTY: u64 = 0;
/// A reader asks for the bias once this many compare-and-swaps on a word have failed without its
/// meeting a writer. With a much lower limit, rows that are often written become biased too, and
/// their writers pay to revoke the bias.
const MAX_CAS_FAILURES: usize = 16;

/// The reader slots of all lockers. There are none if the bias is turned off.
pub struct ReadBias<P: Platform>(AlignedSlice<P::AtomicU64>);

impl<P: Platform> ReadBias<P> {
    /// Slots for `lockers`, if it is `enabled`.
    pub fn new(lockers: usize, enabled: bool) -> Self {
        let slots =
            AlignedSlice::new(if enabled { lockers * SLOTS } else { 0 }, |_| Atomic::new(EMPTY));
        P::label(&*slots, "readers' slots");
        Self(slots)
    }

    /// The handle of locker number `index`.
    pub fn locker(&self, index: usize) -> ThinLocker<'_, P> {
        let slots = self.0.get(index * SLOTS..(index + 1) * SLOTS).unwrap_or_default();
        let (id, keys) = (LockerId(index as u16), vec![None; slots.len()]);
        ThinLocker { id, slots, keys, in_use: 0, lost_races: false }
    }

    /// Biases an inflated lock if its `readers` would not fit in the word, or if the `caller` gave
    /// up on the word after too many failed compare-and-swaps. The caller must hold the queue's
    /// latch, and no writer may hold the lock or wait for it.
    pub fn offer(&self, word: &LockWord<P>, readers: usize, caller: &ThinLocker<'_, P>) {
        let contended = readers > Thin::MAX_HOLDERS || caller.lost_races;
        if contended && !self.0.is_empty() && !word.load().is_biased() {
            word.set_bias(true);
        }
    }

    /// Ends any bias of an inflated lock, and calls `adopt` with the number of each locker that
    /// holds it through a slot. The caller holds the queue's latch.
    pub fn revoke(&self, key: LockKey, word: &LockWord<P>, mut adopt: impl FnMut(usize)) {
        if self.0.is_empty() || !word.load().is_biased() {
            return;
        }
        word.set_bias(false);
        // Paired with the fence in `ThinLocker::acquire_through_slot`.
        P::fence(SeqCst);
        let slots = || self.0.iter().skip(key.slot(SLOTS)).step_by(SLOTS);
        slots().for_each(|slot| P::prefetch(std::ptr::from_ref(slot).cast()));
        let address = address_of(word);
        for (locker, slot) in slots().enumerate() {
            if slot.load(Acquire) == address
                && slot.compare_exchange(address, EMPTY, AcqRel, Acquire).is_ok()
            {
                adopt(locker);
            }
        }
    }
}

fn address_of<P: Platform>(word: &LockWord<P>) -> u64 {
    std::ptr::from_ref(word).addr() as u64
}

/// One locker's fast path for locks that are embedded in rows. It serves a lock for as long as that
/// needs no queue.
pub struct ThinLocker<'a, P: Platform> {
    pub(super) id: LockerId,
    slots: &'a [P::AtomicU64],
    /// The key that each slot was filled for, even if a writer has since emptied it.
    keys: Vec<Option<LockKey>>,
    in_use: usize,
    /// Whether its latest contended request for a shared lock gave up after `MAX_CAS_FAILURES`.
    lost_races: bool,
}

impl<P: Platform> ThinLocker<'_, P> {
    /// Tries to grant a request without a queue. `is_queued` must say whether this locker is among
    /// the holders in the lock's queue; it is rarely called.
    #[inline(always)]
    pub fn request(
        &mut self,
        key: LockKey,
        word: &LockWord<P>,
        mode: Mode,
        is_queued: impl FnOnce() -> bool,
    ) -> Answer {
        // A reader loads the word first, because even a compare-exchange that fails would take a
        // biased word's cache line away from its other readers.
        if mode == Mode::Shared && !self.slots.is_empty() {
            let seen = word.load();
            let taken = if seen == Thin::FREE { word.take(self.id, mode) } else { Err(seen) };
            return taken.unwrap_or_else(|seen| self.request_shared(key, word, seen, is_queued));
        }
        word.request(self.id, mode)
    }

    /// Releases a lock that was first taken in `mode`. False if it must be released in its queue.
    #[inline(always)]
    pub fn release(&mut self, key: LockKey, word: &LockWord<P>, mode: Mode) -> bool {
        self.leave_slot(key).unwrap_or_else(|| word.release(self.id, mode))
    }

    /// Empties this locker's slot for `key`. Returns `None` if it took no slot for the key, and
    /// `Some(false)` if a writer has adopted it, so that it must release the lock in the queue.
    #[inline(always)]
    pub fn leave_slot(&mut self, key: LockKey) -> Option<bool> {
        if self.in_use == 0 {
            return None;
        }
        self.keys[key.slot(SLOTS)].take_if(|held| *held == key)?;
        self.in_use -= 1;
        Some(self.slots[key.slot(SLOTS)].swap(EMPTY, Release) != EMPTY)
    }

    /// Whether no other locker holds a lock. It writes the word back, so whoever takes the lock
    /// afterwards sees what this thread has done so far.
    #[inline]
    pub fn is_alone(&self, word: &LockWord<P>) -> bool {
        word.load_and_publish().without(self.id) == Thin::FREE
    }

    /// Changes the [note](Thin::note) of a lock that it holds exclusively. False if it is inflated.
    #[inline]
    pub fn annotate(&self, word: &LockWord<P>, from: u32, to: u32) -> bool {
        word.replace(Thin::noted(self.id, from), Thin::noted(self.id, to))
    }

    /// Releases a lock that it holds exclusively with this note. False if it is inflated.
    #[inline]
    pub fn release_noted(&self, word: &LockWord<P>, note: u32) -> bool {
        word.replace(Thin::noted(self.id, note), Thin::FREE)
    }

    /// Requests a shared lock whose word was `seen` not to be free.
    fn request_shared(
        &mut self,
        key: LockKey,
        word: &LockWord<P>,
        seen: Thin,
        is_queued: impl FnOnce() -> bool,
    ) -> Answer {
        let slot = key.slot(SLOTS);
        self.lost_races = false;
        if self.keys[slot] == Some(key) {
            return Answer::Held;
        }
        if seen.is_biased() && self.keys[slot].is_none() {
            if seen.is_held_by(self.id) || seen.is_inflated() && is_queued() {
                return Answer::Held;
            }
            if self.acquire_through_slot(slot, word) {
                self.keys[slot] = Some(key);
                self.in_use += 1;
                return Answer::Acquired;
            }
        }
        let answer = word.try_request(seen, self.id, Mode::Shared, MAX_CAS_FAILURES);
        self.lost_races = answer.is_none();
        answer.unwrap_or(Answer::NeedsQueue)
    }

    /// Publishes the word's address in `slot`. Returns whether this locker now holds the lock,
    /// either because the word is still biased or because a writer has adopted it.
    fn acquire_through_slot(&self, slot: usize, word: &LockWord<P>) -> bool {
        let slot = &self.slots[slot];
        // This store has release ordering for the same reason as `LockWord::take`.
        slot.store(address_of(word), Release);
        // Paired with the fence in `ReadBias::revoke`.
        P::fence(SeqCst);
        word.load().is_biased() || slot.swap(EMPTY, Acquire) == EMPTY
    }
}
