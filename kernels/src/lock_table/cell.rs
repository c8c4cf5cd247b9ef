//! One cell of the lock hash table, with the locks of the keys that hash to it.
//!
//! A cell has room for three thin locks, which keeps it and its latch within one cache line. A lock
//! that has waiters, has more than four holders, or finds no room gets a queue in the cell's
//! overflow area on the heap. So does an inflated lock whose word is in a row. The caller holds the
//! cell's latch throughout.

use super::queue::LockQueue;
use super::thin::{Answer, Thin};
use super::wait_slot::LockerId;
use super::{LockKey, Mode};
use crate::Platform;
use crate::platform::Access;

/// A key is in `thin`, or has a live queue in `overflow`, or is not locked here.
#[derive(Default)]
pub(super) struct HashCell {
    /// An entry is vacant if its word is free.
    thin: [(LockKey, Thin); 3],
    /// It is kept once allocated, so that a busy cell stops allocating.
    overflow: Option<Box<Overflow>>,
}

#[derive(Default)]
struct Overflow {
    /// How many of the queues are in use. They come first, and the rest are empty.
    live: usize,
    queues: Vec<LockQueue>,
}

impl HashCell {
    /// Tries a request on the thin locks.
    #[inline(always)]
    pub(super) fn request<P: Platform>(
        &mut self,
        key: LockKey,
        locker: LockerId,
        mode: Mode,
    ) -> Answer {
        if self.overflow.is_none() && self.thin.iter().all(|(_, word)| *word == Thin::FREE) {
            self.thin[0] = (key, Thin::held_by(locker, mode));
            return Answer::Acquired;
        }
        if let Some(word) = self.thin_lock(key) {
            let (answer, next) = word.request(locker, mode);
            *word = next;
            return answer;
        }
        if self.queue::<P>(key).is_none()
            && let Some(vacant) = self.thin.iter_mut().find(|(_, word)| *word == Thin::FREE)
        {
            *vacant = (key, Thin::held_by(locker, mode));
            return Answer::Acquired;
        }
        Answer::NeedsQueue
    }

    /// Releases a thin lock. False if the key has none.
    #[inline]
    pub(super) fn release(&mut self, key: LockKey, locker: LockerId) -> bool {
        self.thin_lock(key).map(|word| *word = word.without(locker)).is_some()
    }

    /// Removes the key's thin lock, and returns its holders.
    pub(super) fn take_thin(&mut self, key: LockKey) -> Thin {
        self.thin_lock(key).map_or(Thin::FREE, std::mem::take)
    }

    #[inline]
    pub(super) fn queue<P: Platform>(&mut self, key: LockKey) -> Option<&mut LockQueue> {
        let overflow = self.overflow.as_deref_mut()?;
        P::touch(overflow, Access::Read);
        let queue = overflow.queues[..overflow.live].iter_mut().find(|queue| queue.key == key)?;
        P::touch(queue, Access::Write);
        Some(queue)
    }

    /// Gives a queue to a key that has none.
    pub(super) fn open_queue<P: Platform>(&mut self, key: LockKey, holders: Thin) {
        let overflow = &mut **self.overflow.get_or_insert_default();
        P::touch(overflow, Access::Write);
        if overflow.live == overflow.queues.len() {
            overflow.queues.push(LockQueue::default());
            P::label(&*overflow.queues, "lock queue");
        }
        overflow.queues[overflow.live].open(key, holders);
        overflow.live += 1;
    }

    /// Closes the key's queue, which must be empty, and keeps its memory for another key.
    pub(super) fn close_queue<P: Platform>(&mut self, key: LockKey) {
        if let Some(overflow) = self.overflow.as_deref_mut()
            && let Some(at) =
                overflow.queues[..overflow.live].iter().position(|queue| queue.key == key)
        {
            P::touch(overflow, Access::Write);
            overflow.live -= 1;
            overflow.queues.swap(at, overflow.live);
        }
    }

    pub(super) fn entries(&self) -> usize {
        let thin = self.thin.iter().filter(|(_, word)| *word != Thin::FREE).count();
        thin + self.overflow.as_ref().map_or(0, |overflow| overflow.live)
    }

    #[inline]
    fn thin_lock(&mut self, key: LockKey) -> Option<&mut Thin> {
        let mut places = self.thin.iter_mut();
        places.find(|(held, word)| *held == key && *word != Thin::FREE).map(|(_, word)| word)
    }
}
