//! The open views, from which the horizon is found, and the copied form of a view.
//!
//! Each worker publishes its view's number in a word of its own, above two flag bits. The purge
//! horizon is the smallest of these numbers, or the clock's value if no view is open.
//!
//! | Word | Meaning |
//! |---|---|
//! | `CLOSED` | no view |
//! | `OPENING` and a number | the view's number is not yet known, but is at least this |
//! | a number | an open view |
//! | `CONVERTED` and a number | an open view that has been given a copy, and needs no stamps |

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::Tally;
use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::cost::search_steps;
use crate::platform::{Atomic, AtomicInt};
use crate::trx_table::{CommitNo, TrxId};

const CLOSED: u64 = u64::MAX;
const OPENING: u64 = 1;
const CONVERTED: u64 = 2;
const FLAG_BITS: u32 = 2;

pub(super) struct OpenViews<P: Platform> {
    words: Box<[CachePadded<P::AtomicU64>]>,
    /// The highest horizon found so far.
    horizon: Box<CachePadded<P::AtomicU64>>,
}

impl<P: Platform> OpenViews<P> {
    pub(super) fn new(workers: usize) -> Self {
        Self {
            words: padded_slice::<P, _>(workers, "open views", || Atomic::new(CLOSED)),
            horizon: padded_box::<P, _>(Atomic::new(0), "purge horizon"),
        }
    }

    pub(super) fn slot(&self, worker: usize) -> ViewSlot<'_, P> {
        ViewSlot { word: &self.words[worker], number: 0, open: false }
    }

    /// The horizon, given a reading of the clock taken just before.
    pub(super) fn horizon(&self, now: u64) -> CommitNo {
        let oldest = self.oldest(now, 0);
        CommitNo(self.horizon.fetch_max(oldest, AcqRel).max(oldest))
    }

    /// As [`horizon`](Self::horizon), for the views that still look stamps up.
    pub(super) fn oldest_unconverted(&self, now: u64) -> u64 {
        self.oldest(now, CONVERTED)
    }

    fn oldest(&self, now: u64, ignored_flag: u64) -> u64 {
        // Pairs with the fence in `open`: we see the view's word, or its number is at least `now`.
        P::fence(SeqCst); // before scanning
        let words = self.words.iter().map(|word| word.load(Acquire));
        words.filter(|word| word & ignored_flag == 0).fold(now, |a, word| a.min(word >> FLAG_BITS))
    }

    /// The worker index and the number of each open view that has no copy.
    pub(super) fn unconverted(&self) -> impl Iterator<Item = (usize, u64)> {
        let words = self.words.iter().map(|word| word.load(Acquire)).enumerate();
        words
            .filter(|(_, word)| word & (OPENING | CONVERTED) == 0)
            .map(|(worker, word)| (worker, word >> FLAG_BITS))
    }

    /// Marks the view of `worker` as having a copy, if it still has this `number`.
    pub(super) fn mark_converted(&self, worker: usize, number: u64) -> bool {
        let open = number << FLAG_BITS;
        self.words[worker].compare_exchange(open, open | CONVERTED, AcqRel, Relaxed).is_ok()
    }
}

/// One worker's word among the [`OpenViews`].
pub(super) struct ViewSlot<'a, P: Platform> {
    word: &'a P::AtomicU64,
    /// The number of the open view, or of the last one.
    number: u64,
    open: bool,
}

impl<P: Platform> ViewSlot<'_, P> {
    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Opens a view whose number `read_clock` gives.
    #[inline]
    pub(super) fn open(&mut self, read_clock: impl FnOnce() -> u64) -> CommitNo {
        self.word.store(self.number << FLAG_BITS | OPENING, Release);
        // Pairs with the fence in `OpenViews::oldest`.
        P::fence(SeqCst); // while opening
        self.open_locked(read_clock())
    }

    /// Publishes the view's number. A caller other than [`open`](Self::open) must hold the lock
    /// that guards the clock, so that no horizon is computed between its reading the clock and this
    /// store.
    #[inline]
    pub(super) fn open_locked(&mut self, number: u64) -> CommitNo {
        self.word.store(number << FLAG_BITS, Release);
        (self.number, self.open) = (number, true);
        CommitNo(number)
    }

    #[inline]
    pub(super) fn close(&mut self) {
        if std::mem::take(&mut self.open) {
            self.word.store(CLOSED, Release);
        }
    }

    #[inline]
    pub(super) fn is_converted(&self) -> bool {
        self.word.load(Acquire) & (OPENING | CONVERTED) == CONVERTED
    }
}

impl<P: Platform> Drop for ViewSlot<'_, P> {
    fn drop(&mut self) {
        self.close();
    }
}

/// A view as the list of writers that it does not see.
#[derive(Default)]
pub(super) struct CopiedView {
    /// The unseen ids below `limit`, in order.
    pub(super) unseen: Vec<TrxId>,
    /// No id from here on is seen.
    pub(super) limit: TrxId,
}

impl CopiedView {
    #[inline]
    pub(super) fn sees<P: Platform>(&self, writer: TrxId, tally: &mut Tally) -> bool {
        if writer >= self.limit {
            return false;
        }
        if self.unseen.first().is_none_or(|&first| writer < first) {
            return true;
        }
        tally.searches += 1;
        P::compute(search_steps(self.unseen.len()));
        self.unseen.binary_search(&writer).is_err()
    }
}
