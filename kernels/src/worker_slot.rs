//! Hands each worker an index of its own into a structure's per-worker arrays.

use parking_lot::Mutex;

/// The indexes `0..count`. Its lock is not the platform's: it is taken only to make or drop a
/// worker, and never held across a platform call.
pub(crate) struct WorkerSlots {
    count: usize,
    state: Mutex<FreeList>,
}

struct FreeList {
    free: Vec<usize>,
    claims: u64,
}

impl WorkerSlots {
    pub(crate) fn new(count: usize) -> Self {
        Self { count, state: Mutex::new(FreeList { free: (0..count).rev().collect(), claims: 0 }) }
    }

    /// # Panics
    ///
    /// If every seat is taken.
    pub(crate) fn claim(&self) -> WorkerSlot<'_> {
        let mut state = self.state.lock();
        let index = state.free.pop().unwrap_or_else(|| {
            panic!("all {} handles are in use: drop one, or build with room for more", self.count)
        });
        state.claims += 1;
        WorkerSlot { worker_slots: self, index, token: state.claims << 40 }
    }
}

/// An index that no other live seat has. Dropping it frees the index.
pub(crate) struct WorkerSlot<'a> {
    worker_slots: &'a WorkerSlots,
    index: usize,
    token: u64,
}

impl WorkerSlot<'_> {
    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    /// A number that neither this seat's owner nor its recent owners have used.
    #[inline]
    pub(crate) fn next_token(&mut self) -> u64 {
        self.token = self.token.wrapping_add(1);
        self.token
    }
}

impl Drop for WorkerSlot<'_> {
    fn drop(&mut self) {
        self.worker_slots.state.lock().free.push(self.index);
    }
}

#[cfg(test)]
mod tests {
    use super::WorkerSlots;

    #[test]
    #[should_panic(expected = "all 1 handles are in use")]
    fn a_slot_is_free_again_once_dropped_and_not_before() {
        let worker_slots = WorkerSlots::new(1);
        drop(worker_slots.claim());
        let held = worker_slots.claim();
        assert_eq!(held.index(), 0);
        worker_slots.claim();
    }
}
