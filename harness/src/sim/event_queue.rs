//! The scheduler's event queue: a priority queue of threads, ordered by when each next runs.
//!
//! It is a tournament tree with a leaf for each thread, and ties go to the lower thread number. The
//! running thread is not removed. Its leaf is out of date until it stops, and is then overwritten,
//! so a thread switch costs one update from leaf to root.

use std::hint::select_unpredictable;

use super::time::Picos;

/// A virtual thread, numbered in the order of spawning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ThreadId(pub(super) usize);

/// The thread that is due first below a node of the tree.
#[derive(Clone, Copy)]
struct Node {
    due: Picos,
    thread: ThreadId,
}

/// Node 1 is the root, and the children of node `n` are `2n` and `2n + 1`.
pub(super) struct EventQueue(Vec<Node>);

impl EventQueue {
    /// A queue in which no thread is scheduled.
    pub(super) fn new(threads: usize) -> Self {
        Self(vec![Node { due: Picos::NEVER, thread: ThreadId(0) }; 2 * threads.next_power_of_two()])
    }

    #[inline]
    fn leaf(&self, thread: ThreadId) -> usize {
        self.0.len() / 2 + thread.0
    }

    /// Schedules `thread`, and returns the earliest time at which any other is scheduled.
    #[inline]
    pub(super) fn set(&mut self, thread: ThreadId, due: Picos) -> Picos {
        let (mut node, mut first, mut others) =
            (self.leaf(thread), Node { due, thread }, Picos::NEVER);
        // The length is a power of two. Masking with it spares each level its bounds checks.
        let mask = self.0.len() - 1;
        let nodes = &mut self.0[..=mask];
        while node > 1 {
            nodes[node & mask] = first;
            let sibling = nodes[(node ^ 1) & mask];
            // A left sibling, that of an odd node, wins a tie.
            let wins = sibling.due.0 < first.due.0.saturating_add(node as u64 & 1);
            first.thread = select_unpredictable(wins, sibling.thread, first.thread);
            (first.due, others) = (first.due.min(sibling.due), others.min(sibling.due));
            node /= 2;
        }
        nodes[1] = first;
        others
    }

    pub(super) fn due(&self, thread: ThreadId) -> Picos {
        self.0[self.leaf(thread)].due
    }

    #[inline]
    pub(super) fn first(&self) -> Option<(ThreadId, Picos)> {
        let Node { due, thread } = self.0[1];
        (due != Picos::NEVER).then_some((thread, due))
    }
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
                let earliest_other = event_queue.set(ThreadId(thread), due[thread]);
                let first = (0..threads).min_by_key(|&other| due[other]).unwrap();
                assert_eq!(event_queue.first(), Some((ThreadId(first), due[first])));
                let others = (0..threads).filter(|&other| other != thread).map(|other| due[other]);
                assert_eq!(earliest_other, others.min().unwrap_or(Picos::NEVER));
            }
        }
    }
}
