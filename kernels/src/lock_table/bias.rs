//! Read bias: shared locks that write nothing to a row that many transactions read at once.
//!
//! A [`LockWord`] names four holders. A fifth reader inflates it, and also marks it *biased*. So
//! does one that keeps losing the race for the word, since short readers seldom overlap. From
//! then on a reader puts the word's address in a slot of its own, and only reads the word. A writer
//! *revokes* the bias: it clears the mark, looks at that slot of every locker, and *adopts* the
//! readers that it finds as holders in the queue. So the rules for conflicts still see every holder.
//!
//! ```text
//! reader                            writer, under the queue's latch
//! put the address in own slot       clear the mark
//! fence                             fence
//! mark still set? then it holds     empty each slot that has the address: its owner holds
//! ```
//!
//! At least one of the two sees the other. A reader that finds its slot emptied, then or when it
//! releases, has been adopted and must leave through the queue.
//!
//! PostgreSQL's fast-path locks work this way, and so does Dice and Kogan's BRAVO (USENIX ATC 2019).

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release, SeqCst};

use super::thin::{Answer, LockWord, Thin};
use super::wait_slot::LockerId;
use super::{LockKey, Mode};
use crate::cache_line::AlignedSlice;
use crate::platform::{Atomic, Platform};

/// Slots for each locker. A key has one of them, and if that is taken it goes without the bias.
const SLOTS: usize = 128;
const EMPTY: u64 = 0;
/// A reader that has lost this many races for a word, and met no writer, asks for the bias. With
/// far fewer, rows that are often written get it too, and their writers pay to revoke it.
const MAX_CAS_FAILURES: usize = 16;

/// The slots of all lockers. It has none if the bias is turned off.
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

    /// Biases an inflated lock if its `readers` would not fit in the word, or if they crowded out
    /// the `caller`. That holds the queue's latch, and the queue has no writer, holding or waiting.
    pub fn offer(&self, word: &LockWord<P>, readers: usize, caller: &ThinLocker<'_, P>) {
        let contended = readers > Thin::MAX_HOLDERS || caller.lost_races;
        if contended && !self.0.is_empty() && !word.load().is_biased() {
            word.set_bias(true);
        }
    }

    /// Ends any bias of an inflated lock, and shows `adopt` the number of each locker that holds it
    /// through a slot. The caller holds the queue's latch.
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

/// One locker's way to the locks in rows, for as long as they need no queue.
pub struct ThinLocker<'a, P: Platform> {
    pub(super) id: LockerId,
    slots: &'a [P::AtomicU64],
    /// The key that each slot was filled for, even if a writer has since emptied it.
    keys: Vec<Option<LockKey>>,
    in_use: usize,
    /// Whether its latest contended request for a shared lock gave up racing for the word.
    lost_races: bool,
}

impl<P: Platform> ThinLocker<'_, P> {
    /// Tries a request. `is_queued` says whether this locker is among the holders in the lock's
    /// queue, and is seldom asked.
    #[inline(always)]
    pub fn request(
        &mut self,
        key: LockKey,
        word: &LockWord<P>,
        mode: Mode,
        is_queued: impl FnOnce() -> bool,
    ) -> Answer {
        // Even a compare-exchange that fails would take a biased word's line from its other readers.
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

    /// Empties its slot for `key`, if it took one. False if a writer had adopted it.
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

    /// Returns whether it now holds the lock, by the bias or by adoption.
    fn acquire_through_slot(&self, slot: usize, word: &LockWord<P>) -> bool {
        let slot = &self.slots[slot];
        // A release, as when a request takes the word itself.
        slot.store(address_of(word), Release);
        // Paired with the fence in `ReadBias::revoke`.
        P::fence(SeqCst);
        word.load().is_biased() || slot.swap(EMPTY, Acquire) == EMPTY
    }
}
