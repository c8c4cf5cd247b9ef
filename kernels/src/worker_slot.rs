//! Hands each worker an index of its own into a structure's per-worker arrays.

use parking_lot::Mutex;

/// The indexes `0..count`. Its lock is not the platform's: it is taken only to make or drop a
/// worker, and never held across a platform call.
pub(crate) struct Seats {
    count: usize,
    state: Mutex<State>,
}

struct State {
    free: Vec<usize>,
    claims: u64,
}

impl Seats {
    pub(crate) fn new(count: usize) -> Self {
        Self { count, state: Mutex::new(State { free: (0..count).rev().collect(), claims: 0 }) }
    }

    /// # Panics
    ///
    /// If every seat is taken.
    pub(crate) fn claim(&self) -> Seat<'_> {
        let mut state = self.state.lock();
        let index = state.free.pop().unwrap_or_else(|| {
            panic!("all {} handles are in use: drop one, or build with room for more", self.count)
        });
        state.claims += 1;
        Seat { seats: self, index, tag: state.claims << 40 }
    }
}

/// An index that no other live seat has. Dropping it frees the index.
pub(crate) struct Seat<'a> {
    seats: &'a Seats,
    index: usize,
    tag: u64,
}

impl Seat<'_> {
    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    /// A number that neither this seat's owner nor its recent owners have used.
    #[inline]
    pub(crate) fn fresh_tag(&mut self) -> u64 {
        self.tag = self.tag.wrapping_add(1);
        self.tag
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.seats.state.lock().free.push(self.index);
    }
}

#[cfg(test)]
mod tests {
    use super::Seats;

    #[test]
    #[should_panic(expected = "all 1 handles are in use")]
    fn a_slot_is_free_again_once_dropped_and_not_before() {
        let seats = Seats::new(1);
        drop(seats.claim());
        let held = seats.claim();
        assert_eq!(held.index(), 0);
        seats.claim();
    }
}
