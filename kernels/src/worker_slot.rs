//! Gives each worker handle an index of its own into a structure's per-worker arrays.

use parking_lot::Mutex;

/// An allocator of the indexes `0..count`. Its mutex bypasses the platform, which is safe because
/// it is taken only to create or drop a worker, and is never held across a platform call.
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
    /// If every slot is taken.
    pub(crate) fn claim(&self) -> WorkerSlot<'_> {
        let mut state = self.state.lock();
        let index = state.free.pop().unwrap_or_else(|| {
            panic!("all {} handles are in use: drop one, or build with room for more", self.count)
        });
        state.claims += 1;
        WorkerSlot { worker_slots: self, index, token: state.claims << 40 }
    }
}

/// A worker's index, which no other live worker has. Dropping it frees the index.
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

    /// A token that neither this worker nor the slot's recent owners have used. The
    /// [`Clock`](crate::lock_free::Clock) tells one draw from another by it.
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
