//! The waits-for graph that one pass of the detector builds, and the search for its cycles.
//!
//! A waiter has an edge to each holder of what it waits for, and none to the waiters ahead of it:
//! those wait for the same holders. So a queue of `n` costs `n` edges for each holder, and is
//! latched only once.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::Platform;
use crate::lock_table::WaitQueues;
use crate::lock_table::wait_slot::{LockerId, Wait, WaitSlots, WaitState};

/// A waiting locker.
#[derive(Clone, Copy)]
pub(super) struct WaitNode {
    pub(super) locker: LockerId,
    pub(super) wait: Wait,
    pub(super) state: WaitState,
}

#[derive(Clone, Copy, PartialEq)]
enum VisitState {
    Unvisited,
    /// It is at this position in the search path.
    OnPath(usize),
    /// It has been searched, and is in no remaining cycle.
    Done,
}

#[derive(Default)]
pub(super) struct WaitsForGraph {
    /// For each locker that waits: its wait, and where its blockers are in `blockers`.
    nodes: Vec<Option<(WaitNode, Range<usize>)>>,
    blockers: Vec<LockerId>,
    /// The blockers already found for each wait, which all waiters for the same thing share.
    edges_by_wait: FxHashMap<Wait, Range<usize>>,
    visit_states: Vec<VisitState>,
    /// The search path, and for each of its nodes the edges still to follow.
    path: Vec<WaitNode>,
    edges_left: Vec<Range<usize>>,
    /// Every waiter that is in no cycle, after all those that it waits for.
    finished: Vec<LockerId>,
    weights: Vec<u32>,
}

impl WaitsForGraph {
    /// Rebuilds the graph from the lockers' current waits. Doomed lockers are left out, since they
    /// are about to stop waiting.
    pub(super) fn read<P: Platform>(
        &mut self,
        wait_slots: &WaitSlots<P>,
        queues: &impl WaitQueues,
    ) {
        self.nodes.clear();
        self.blockers.clear();
        self.edges_by_wait.clear();
        for locker in wait_slots.ids() {
            let wait = wait_slots[locker].wait().filter(|(_, state)| state.doom().is_none());
            self.nodes.push(wait.map(|(wait, state)| {
                let edges = self.edges_by_wait.entry(wait).or_insert_with(|| {
                    let start = self.blockers.len();
                    queues.blockers(wait, &mut self.blockers);
                    start..self.blockers.len()
                });
                P::compute(edges.len() + 4);
                (WaitNode { locker, wait, state }, edges.clone())
            }));
        }
    }

    /// Searches depth first. `resolve` gets each cycle, and returns the position in it of a node to
    /// remove.
    pub(super) fn break_cycles(&mut self, mut resolve: impl FnMut(&[WaitNode]) -> usize) {
        self.visit_states.clear();
        self.visit_states.resize(self.nodes.len(), VisitState::Unvisited);
        self.finished.clear();
        // A node that a removal takes off the path was unvisited when the current root was entered.
        // It therefore has a higher index, and this loop will still reach it.
        for root in 0..self.nodes.len() {
            self.enter(root);
            while let (Some(&WaitNode { locker, .. }), Some(edges)) =
                (self.path.last(), self.edges_left.last_mut())
            {
                let Some(blocker) = edges.next().map(|edge| self.blockers[edge]) else {
                    self.finished.push(locker);
                    self.leave(self.path.len() - 1);
                    continue;
                };
                match self.visit_states[blocker.index()] {
                    // An upgrader is among the holders of the lock that it waits for.
                    VisitState::OnPath(_) if blocker == locker => {}
                    VisitState::OnPath(start) => self.leave(start + resolve(&self.path[start..])),
                    VisitState::Unvisited | VisitState::Done => self.enter(blocker.index()),
                }
            }
        }
    }

    /// After [`break_cycles`](Self::break_cycles), calls `set` with each waiter's weight: the
    /// number of others that it blocks, directly or not. As in InnoDB, a waiter with several
    /// blockers counts towards the first.
    pub(super) fn compute_weights(&mut self, mut set: impl FnMut(LockerId, u32)) {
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
        if let (VisitState::Unvisited, Some((node, edges))) =
            (self.visit_states[index], &self.nodes[index])
        {
            self.visit_states[index] = VisitState::OnPath(self.path.len());
            self.path.push(*node);
            self.edges_left.push(edges.clone());
        }
    }

    /// Finishes with the node at `position` in the path. Those beyond it will be searched again.
    fn leave(&mut self, position: usize) {
        let done = self.path[position].locker;
        for node in self.path.drain(position..) {
            self.visit_states[node.locker.index()] = VisitState::Unvisited;
        }
        self.edges_left.truncate(position);
        self.visit_states[done.index()] = VisitState::Done;
    }
}
