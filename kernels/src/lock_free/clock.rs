//! A logical clock: a counter that hands out rising numbers, and a way to publish a number so that
//! no reader can miss it.
//!
//! To *draw* is to take the next number. Between drawing a number and storing it there is a moment
//! in which the number exists but no other thread can find it. So a thread first *announces* the
//! draw, by storing a marker in the word that will hold the number. Any thread that reads the clock
//! past that number then finds the announcement or the number in the word, never its old content. A
//! reader that finds the announcement waits briefly. If the owner has lost its CPU, the reader
//! draws a number on its behalf: the first to fill the word wins, and the loser's number is never
//! used. So no thread ever blocks.
//!
//! | Word | Meaning |
//! |---|---|
//! | `DRAWING` and a token | a draw is under way; the token tells it from the word's other draws |
//! | anything else | a number, or whatever the word's owner keeps there between draws |

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crossbeam_utils::CachePadded;

use crate::Platform;
use crate::cache_line::padded_box;
use crate::platform::{Atomic, AtomicInt, Nanos};

/// Marks an announcement. As a number it is later than any that a clock reaches.
const DRAWING: u64 = 1 << 63;

/// How long a reader waits for the owner to fill its word, before it draws for the owner.
const DRAW_TIMEOUT: Nanos = Nanos::from_micros(2);

/// A shared counter whose first number is 1.
pub(crate) struct Clock<P: Platform>(Box<CachePadded<P::AtomicU64>>);

impl<P: Platform> Clock<P> {
    pub(crate) fn new(name: &'static str) -> Self {
        Self(padded_box::<P, _>(P::AtomicU64::new(1), name))
    }

    /// The next number to be drawn. Whatever other threads wrote before their earlier draws is
    /// visible after this call.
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

    /// Announces a draw in `word` and completes it. No other thread may announce draws in this
    /// word.
    #[inline]
    pub(crate) fn draw_into(&self, word: &P::AtomicU64, token: u64) -> u64 {
        self.fill(word, Self::announce(word, token))
    }

    /// Reads `word`, waiting for or completing any draw that is under way. The result is an
    /// announcement only if a further draw has begun since, and that draw's number is past every
    /// earlier [`read`](Self::read).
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
