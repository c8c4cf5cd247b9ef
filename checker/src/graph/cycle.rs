//! Finds a shortest cycle, counted in transactions, since a short cycle is the easiest to
//! understand.
//!
//! Every cycle lies within one strongly connected component, so the arcs between components are
//! dropped first. A breadth-first search from each transaction in turn then looks for a way back to
//! it that is shorter than the best so far. Arcs that leave an auxiliary node, or that join a
//! transaction's begin to its commit, have length 0.

use std::collections::VecDeque;

use super::view::View;
use super::{Adjacency, Edge, Graph, Moment, NONE};

/// The search for a shorter cycle may follow `MIN_STEPS` arcs, and this many more for each edge of
/// the graph. The exact problem takes quadratic time, so a huge graph yields the shortest cycle
/// found within that budget.
const STEPS_PER_EDGE: usize = 4;
const MIN_STEPS: usize = 20_000_000;

/// The edges of a shortest cycle under `view`, starting at a transaction.
pub(super) fn shortest(graph: &Graph, view: View) -> Option<Vec<Edge>> {
    let forward = graph.forward(view);
    if forward.is_acyclic() {
        return None;
    }
    let component = components(&forward, &graph.backward(view));
    drop(forward);
    let cyclic = graph
        .arcs(view)
        .filter(|&(tail, head, _)| component[tail as usize] == component[head as usize])
        .map(|(tail, head, edge)| (tail, (head, edge)));
    let mut search = CycleSearch {
        graph,
        arcs: Adjacency::new(component.len(), cyclic),
        labels: vec![Label::default(); component.len()],
        steps: 0,
    };
    let budget = MIN_STEPS + STEPS_PER_EDGE * graph.edges.len();
    let mut best = None;
    let mut length = u32::MAX;
    for start in 0..view.vertex(graph.transactions, Moment::Begin) {
        if let Some(found) = search.cycle_through(start, length) {
            (length, best) = (found.0, Some(found.1));
        }
        if length <= 2 || (best.is_some() && search.steps > budget) {
            break;
        }
    }
    best
}

/// Kosaraju's algorithm: labels each vertex with a member of its strongly connected component.
fn components(forward: &Adjacency<u32>, backward: &Adjacency<u32>) -> Vec<u32> {
    let mut finished = Vec::with_capacity(forward.vertices());
    let mut entered = vec![false; forward.vertices()];
    let mut path = Vec::new();
    for root in 0..forward.vertices() as u32 {
        if !std::mem::replace(&mut entered[root as usize], true) {
            path.push((root, forward[root].iter()));
        }
        while let Some((vertex, heads)) = path.last_mut() {
            if let Some(&head) = heads.find(|&&head| !entered[head as usize]) {
                entered[head as usize] = true;
                path.push((head, forward[head].iter()));
            } else {
                finished.push(*vertex);
                path.pop();
            }
        }
    }
    let mut component = vec![NONE; forward.vertices()];
    let mut pending = Vec::new();
    for &root in finished.iter().rev() {
        pending.push(root);
        while let Some(vertex) = pending.pop() {
            if component[vertex as usize] == NONE {
                component[vertex as usize] = root;
                pending.extend(&backward[vertex]);
            }
        }
    }
    component
}

/// How a search reached a vertex.
#[derive(Clone, Copy, Default)]
struct Label {
    /// One more than the vertex at which the search started, so that labels need no clearing
    /// between searches.
    search: u32,
    length: u32,
    parent: u32,
    edge: u32,
}

struct CycleSearch<'a> {
    graph: &'a Graph,
    /// The arcs that lie on cycles, as (head, edge).
    arcs: Adjacency<(u32, u32)>,
    labels: Vec<Label>,
    steps: usize,
}

impl CycleSearch<'_> {
    /// A shortest cycle through `start` and no earlier vertex, if it is shorter than `limit`.
    /// Only an arc that leaves a transaction has a length, so this is a 0-1 breadth-first search.
    fn cycle_through(&mut self, start: u32, mut limit: u32) -> Option<(u32, Vec<Edge>)> {
        if self.arcs[start].is_empty() {
            return None;
        }
        let mut closed = false;
        let mut queue = VecDeque::from([(start, 0)]);
        while let Some((vertex, so_far)) = queue.pop_front() {
            self.steps += self.arcs[vertex].len();
            for &(head, edge) in &self.arcs[vertex] {
                let counts =
                    edge != NONE && self.graph.edges[edge as usize].from < self.graph.transactions;
                let length = so_far + u32::from(counts);
                let label = &mut self.labels[head as usize];
                let no_better = label.search == start + 1 && label.length <= length;
                if head < start || length >= limit || no_better {
                    continue;
                }
                *label = Label { search: start + 1, length, parent: vertex, edge };
                if head == start {
                    (closed, limit) = (true, length);
                } else if counts {
                    queue.push_back((head, length));
                } else {
                    queue.push_front((head, length));
                }
            }
        }
        closed.then(|| (limit, self.path_back_to(start)))
    }

    fn path_back_to(&self, start: u32) -> Vec<Edge> {
        let mut edges = Vec::new();
        let mut vertex = start;
        loop {
            let Label { parent, edge, .. } = self.labels[vertex as usize];
            edges.extend(self.graph.edges.get(edge as usize));
            vertex = parent;
            if vertex == start {
                edges.reverse();
                return edges;
            }
        }
    }
}
