//! Allocates transaction ids for a lock-free hash table, so that a reader never misses an id that
//! has been drawn but not yet inserted.
//!
//! A worker keeps the id in a word of its own from before the draw until after the insert. A reader
//! reads the counter, then these words, then the hash. MariaDB instead has readers spin until all
//! inserts are over, which stalls every reader while one inserter is off its CPU.

use std::sync::atomic::Ordering::Release;

use crossbeam_utils::CachePadded;

use crate::Platform;
use crate::cache_line::padded_slice;
use crate::lock_free::Clock;
use crate::platform::Atomic;
use crate::worker_slot::WorkerSlot;

/// The word of a worker that is not inserting.
const IDLE: u64 = 0;

pub(crate) struct IdAllocator<P: Platform> {
    pub(crate) clock: Clock<P>,
    inserting: Box<[CachePadded<P::AtomicU64>]>,
}

impl<P: Platform> IdAllocator<P> {
    pub(crate) fn new(workers: usize, clock_name: &'static str) -> Self {
        let inserting = padded_slice::<P, _>(workers, "ids being inserted", || Atomic::new(IDLE));
        Self { clock: Clock::new(clock_name), inserting }
    }

    /// Draws an id and passes it to `insert`.
    #[inline]
    pub(crate) fn draw(&self, worker_slot: &mut WorkerSlot<'_>, insert: impl FnOnce(u64)) -> u64 {
        let word = &self.inserting[worker_slot.index()];
        let id = self.clock.draw_into(word, worker_slot.next_token());
        insert(id);
        word.store(IDLE, Release);
        id
    }

    /// Visits the ids that are being inserted, and returns a limit. Every id below the limit was
    /// either visited or is already inserted.
    pub(crate) fn visit_inserting(&self, mut visit: impl FnMut(u64)) -> u64 {
        let limit = self.clock.read();
        for word in &self.inserting {
            let id = self.clock.resolve(word);
            if id != IDLE && id < limit {
                visit(id);
            }
        }
        limit
    }
}
