//! The waits-for graph of one pass.
//!
//! A waiter has an edge to each holder of what it waits for, and none to the waiters ahead of it:
//! those wait for the same holders. So a queue of `n` costs `n` edges, and one latch.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::lock_table::Layer;
use crate::lock_table::seat::{LockerId, Seats, State, Wait};
use crate::platform::Platform;

/// A waiting locker.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) locker: LockerId,
    pub(super) wait: Wait,
    pub(super) state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Unvisited,
    /// At this place in the search path.
    OnPath(usize),
    /// In no cycle that is left.
    Done,
}

#[derive(Default)]
pub(super) struct Graph {
    /// By locker: its wait, and where its blockers are in `blockers`.
    nodes: Vec<Option<(Node, Range<usize>)>>,
    blockers: Vec<LockerId>,
    known: FxHashMap<Wait, Range<usize>>,
    marks: Vec<Mark>,
    /// The search path, and for each of its nodes the edges still to follow.
    path: Vec<Node>,
    edges_left: Vec<Range<usize>>,
    /// Every waiter that is in no cycle, after all those that it waits for.
    finished: Vec<LockerId>,
    weights: Vec<u32>,
}

impl Graph {
    /// Takes a new picture. Doomed lockers are left out, since they are about to stop waiting.
    pub(super) fn read<P: Platform>(&mut self, seats: &Seats<P>, queues: &impl Layer) {
        self.nodes.clear();
        self.blockers.clear();
        self.known.clear();
        for locker in seats.ids() {
            let wait = seats[locker].wait().filter(|(_, state)| state.doom().is_none());
            self.nodes.push(wait.map(|(wait, state)| {
                let edges = self.known.entry(wait).or_insert_with(|| {
                    let start = self.blockers.len();
                    queues.blockers(wait, &mut self.blockers);
                    start..self.blockers.len()
                });
                P::compute(edges.len() + 4);
                (Node { locker, wait, state }, edges.clone())
            }));
        }
    }

    /// Searches depth first. `resolve` gets each cycle, and returns the place of a node to remove.
    pub(super) fn break_cycles(&mut self, mut resolve: impl FnMut(&[Node]) -> usize) {
        self.marks.clear();
        self.marks.resize(self.nodes.len(), Mark::Unvisited);
        self.finished.clear();
        // A node that a removal takes off the path was unvisited, so its turn as a root is to come.
        for root in 0..self.nodes.len() {
            self.enter(root);
            while let (Some(&Node { locker, .. }), Some(edges)) =
                (self.path.last(), self.edges_left.last_mut())
            {
                let Some(blocker) = edges.next().map(|edge| self.blockers[edge]) else {
                    self.finished.push(locker);
                    self.leave(self.path.len() - 1);
                    continue;
                };
                match self.marks[blocker.index()] {
                    // An upgrader is among the holders of the lock that it waits for.
                    Mark::OnPath(_) if blocker == locker => {}
                    Mark::OnPath(start) => self.leave(start + resolve(&self.path[start..])),
                    Mark::Unvisited | Mark::Done => self.enter(blocker.index()),
                }
            }
        }
    }

    /// After [`break_cycles`](Self::break_cycles), tells `set` how many others each waiter holds up.
    /// As in InnoDB, a waiter with several blockers counts towards the first.
    pub(super) fn weigh(&mut self, mut set: impl FnMut(LockerId, u32)) {
        self.weights.clear();
        self.weights.resize(self.nodes.len(), 0);
        for &locker in self.finished.iter().rev() {
            let weight = self.weights[locker.index()];
            set(locker, weight);
            if let Some((_, edges)) = &self.nodes[locker.index()]
                && let Some(first) = self.blockers[edges.clone()].iter().find(|&&b| b != locker)
            {
                self.weights[first.index()] += weight + 1;
            }
        }
    }

    fn enter(&mut self, index: usize) {
        if let (Mark::Unvisited, Some((node, edges))) = (self.marks[index], &self.nodes[index]) {
            self.marks[index] = Mark::OnPath(self.path.len());
            self.path.push(*node);
            self.edges_left.push(edges.clone());
        }
    }

    /// Finishes with the node at `place` in the path. Those beyond it will be searched again.
    fn leave(&mut self, place: usize) {
        let done = self.path[place].locker;
        for node in self.path.drain(place..) {
            self.marks[node.locker.index()] = Mark::Unvisited;
        }
        self.edges_left.truncate(place);
        self.marks[done.index()] = Mark::Done;
    }
}
