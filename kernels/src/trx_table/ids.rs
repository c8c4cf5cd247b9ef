//! Draws ids for a hash, so that one drawn but not yet inserted is never missed.
//!
//! A worker keeps the id in a word of its own from before the draw until after the insert. A reader
//! reads the counter, then these words, then the hash. MariaDB instead has readers spin until all
//! inserts are over, which stalls every reader while one inserter is off its CPU.

use std::sync::atomic::Ordering::Release;

use crossbeam_utils::CachePadded;

use crate::cache_line::padded;
use crate::lock_free::Clock;
use crate::platform::{Atomic, Platform};
use crate::worker_slot::Seat;

/// The word of a worker that is not inserting.
const IDLE: u64 = 0;

pub(crate) struct Ids<P: Platform> {
    pub(crate) clock: Clock<P>,
    entering: Box<[CachePadded<P::AtomicU64>]>,
}

impl<P: Platform> Ids<P> {
    pub(crate) fn new(workers: usize, clock_name: &'static str) -> Self {
        let entering = padded::<P, _>(workers, "ids being inserted", || Atomic::new(IDLE));
        Self { clock: Clock::new(clock_name), entering }
    }

    /// Draws an id and passes it to `insert`.
    #[inline]
    pub(crate) fn draw(&self, seat: &mut Seat<'_>, insert: impl FnOnce(u64)) -> u64 {
        let word = &self.entering[seat.index()];
        let id = self.clock.draw_into(word, seat.fresh_tag());
        insert(id);
        word.store(IDLE, Release);
        id
    }

    /// Returns a limit. Each id below it was visited, or has been inserted.
    pub(crate) fn visit_entering(&self, mut visit: impl FnMut(u64)) -> u64 {
        let limit = self.clock.read();
        for word in &self.entering {
            let id = self.clock.settled(word);
            if id != IDLE && id < limit {
                visit(id);
            }
        }
        limit
    }
}
