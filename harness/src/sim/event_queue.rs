//! The scheduler's event queue: a priority queue of threads, ordered by when each next runs.
//!
//! It is a tournament tree with a leaf for each thread, and ties go to the lower thread number. The
//! running thread is not removed. Its leaf is out of date until it stops, and is then overwritten,
//! so a thread switch costs one update from leaf to root.

use super::time::Picos;

/// A virtual thread, numbered in the order of spawning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ThreadId(pub(super) usize);

/// Each node holds the least `time << 64 | thread` below it. Node 1 is the root.
pub(super) struct EventQueue(Vec<u128>);

impl EventQueue {
    /// A queue in which no thread is scheduled.
    pub(super) fn new(threads: usize) -> Self {
        Self(vec![u128::MAX; 2 * threads.next_power_of_two()])
    }

    #[inline]
    fn leaf(&self, thread: ThreadId) -> usize {
        self.0.len() / 2 + thread.0
    }

    #[inline]
    pub(super) fn set(&mut self, thread: ThreadId, due: Picos) {
        let mut node = self.leaf(thread);
        let mut least = u128::from(due.0) << 64 | thread.0 as u128;
        while node > 1 {
            self.0[node] = least;
            least = least.min(self.0[node ^ 1]);
            node /= 2;
        }
        self.0[1] = least;
    }

    pub(super) fn due(&self, thread: ThreadId) -> Picos {
        time_of(self.0[self.leaf(thread)])
    }

    #[inline]
    pub(super) fn first(&self) -> Option<(ThreadId, Picos)> {
        let due = time_of(self.0[1]);
        (due != Picos::NEVER).then_some((ThreadId(self.0[1] as u64 as usize), due))
    }

    /// The earliest time at which a thread other than `thread` is scheduled.
    #[inline]
    pub(super) fn earliest_except(&self, thread: ThreadId) -> Picos {
        let (mut node, mut least) = (self.leaf(thread), Picos::NEVER);
        while node > 1 {
            least = least.min(time_of(self.0[node ^ 1]));
            node /= 2;
        }
        least
    }
}

#[inline]
fn time_of(key: u128) -> Picos {
    Picos((key >> 64) as u64)
}

#[cfg(test)]
mod tests {
    use super::super::rng::SeededRng;
    use super::*;

    #[test]
    fn it_agrees_with_a_linear_search() {
        let mut rng = SeededRng::new(1);
        for threads in [1, 2, 5, 96] {
            let (mut event_queue, mut due) =
                (EventQueue::new(threads), vec![Picos::NEVER; threads]);
            assert_eq!(event_queue.first(), None);
            for _ in 0..500 {
                let thread = rng.below(threads as u64) as usize;
                due[thread] = Picos(rng.below(50));
                event_queue.set(ThreadId(thread), due[thread]);
                let first = (0..threads).min_by_key(|&other| due[other]).unwrap();
                assert_eq!(event_queue.first(), Some((ThreadId(first), due[first])));
                let others = (0..threads).filter(|&other| other != thread).map(|other| due[other]);
                assert_eq!(
                    event_queue.earliest_except(ThreadId(thread)),
                    others.min().unwrap_or(Picos::NEVER)
                );
            }
        }
    }
}
