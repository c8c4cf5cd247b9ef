//! A counter that hands out rising numbers, and a way to publish one with no gap.
//!
//! A thread that draws a number and then stores it leaves a moment in which the number exists but
//! cannot be found. So it first *announces* the draw in the word that will hold the number. Whoever
//! reads the clock past that number then finds the announcement or the number, never the old
//! content. A reader that finds the announcement waits briefly. If the owner has lost its CPU, the
//! reader draws a number on its behalf: the first to fill the word wins, and the loser's number is
//! never used. Nobody blocks.
//!
//! | Word | Meaning |
//! |---|---|
//! | `DRAWING` and a tag | a draw is under way; the tag tells it from the word's other draws |
//! | anything else | a number, or whatever the word's owner keeps there between draws |

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crossbeam_utils::CachePadded;

use crate::cache_line::padded_box;
use crate::platform::{Atomic, AtomicInt, Nanos, Platform};

/// Marks an announcement. As a number it is later than any that a clock reaches.
const DRAWING: u64 = 1 << 63;

/// How long a reader gives a running owner to fill its word.
const DRAW_TIMEOUT: Nanos = Nanos::from_micros(2);

/// The numbers from 1 upwards.
pub(crate) struct Clock<P: Platform>(Box<CachePadded<P::AtomicU64>>);

impl<P: Platform> Clock<P> {
    pub(crate) fn new(name: &'static str) -> Self {
        Self(padded_box::<P, _>(P::AtomicU64::new(1), name))
    }

    /// The next number to be drawn. All that preceded the earlier draws is visible afterwards.
    #[inline]
    pub(crate) fn read(&self) -> u64 {
        self.0.load(Acquire)
    }

    #[inline]
    pub(crate) fn draw(&self) -> u64 {
        self.0.fetch_add(1, AcqRel)
    }

    /// Announces a draw in `word`, and returns the announcement for [`fill`](Self::fill).
    #[inline]
    pub(crate) fn announce(word: &P::AtomicU64, token: u64) -> u64 {
        word.store(DRAWING | token, Release);
        DRAWING | token
    }

    /// Replaces `announcement` by a new number unless someone else has. Returns what `word` holds.
    #[inline]
    pub(crate) fn fill(&self, word: &P::AtomicU64, announcement: u64) -> u64 {
        let number = self.draw();
        word.compare_exchange(announcement, number, AcqRel, Acquire).err().unwrap_or(number)
    }

    /// Draws a number into `word`, which only this thread announces in.
    #[inline]
    pub(crate) fn draw_into(&self, word: &P::AtomicU64, token: u64) -> u64 {
        self.fill(word, Self::announce(word, token))
    }

    /// What `word` holds once the draw under way, if any, is over. That is an announcement only if
    /// a further draw has begun, whose number is past every earlier [`read`](Self::read).
    #[inline]
    pub(crate) fn resolve(&self, word: &P::AtomicU64) -> u64 {
        let seen = word.load(Acquire);
        if seen & DRAWING == 0 { seen } else { self.await_draw(word, seen) }
    }

    #[cold]
    fn await_draw(&self, word: &P::AtomicU64, announcement: u64) -> u64 {
        word.spin_while_for(Acquire, DRAW_TIMEOUT, |seen| seen == announcement)
            .unwrap_or_else(|| self.fill(word, announcement))
    }
}
