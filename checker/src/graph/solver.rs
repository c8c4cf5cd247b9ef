//! Chooses the orderings that a history leaves open, so that the graph stays acyclic if it can.
//!
//! Suppose that T1 inserts a row, T2 deletes it, and T3 scans its key and finds nothing. Then T3
//! came before T1 *or* after T2. Such a pair of edges, of which one must hold, is a choice, as in
//! Papadimitriou's polygraphs. Deciding many choices is NP-complete, and listing them takes
//! quadratic space, so they are found lazily:
//!
//! 1. Sort the graph topologically.
//! 2. Ask the history which choices that order violates. If there are none, it is valid.
//! 3. Satisfy each by adding one of its edges and reordering locally (Pearce and Kelly's dynamic
//!    topological sort). Then go back to step 2.
//!
//! An edge that was picked freely is a *decision*, and each added edge remembers the decisions that
//! it depends on. When neither edge of a choice fits, the latest decision among those responsible
//! is retracted and its alternative is tried (Ginsberg's dynamic backtracking). Only a conflict
//! that depends on no decision refutes the history. The solver gives up when it has spent a budget
//! that is linear in the size of the graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::view::View;
use super::{Adjacency, Edge, Graph, Moment, NONE, Node};

/// The solver may take `MIN_STEPS` steps, and this many more for each vertex.
const STEPS_PER_VERTEX: usize = 400;
const MIN_STEPS: usize = 100_000_000;
/// The steps that are charged, for each vertex, each time that the history is asked for violated
/// choices.
const STEPS_PER_ROUND: usize = 4;

/// Two edges, of which one must hold. The first makes the better explanation.
pub(crate) type Choice = [Edge; 2];

/// A total order that agrees with every edge.
pub(crate) struct TopologicalOrder {
    view: View,
    positions: Vec<u32>,
}

impl TopologicalOrder {
    /// How many vertices are ordered. Every position is below this.
    pub(crate) fn vertices(&self) -> usize {
        self.positions.len()
    }

    pub(crate) fn position(&self, transaction: Node, moment: Moment) -> u32 {
        self.positions[self.view.vertex(transaction, moment) as usize]
    }
}

/// The open orderings of a history.
pub(crate) trait OpenChoices {
    /// An estimate of when a transaction began or committed. The first order that is tried follows
    /// these estimates where the edges allow.
    fn hint(&self, transaction: Node, moment: Moment) -> (u64, u32);

    /// Some of the choices of which neither edge holds in `order`. The result is empty only if
    /// `order` violates no choice.
    fn violated_by(&self, order: &TopologicalOrder) -> Vec<Choice>;
}

pub(super) enum Solution {
    /// Some order satisfies every choice.
    Satisfied,
    /// No order does: these edges must hold, and they close a cycle.
    Refuted { forced: Vec<Edge> },
    /// The budget ran out while this many choices were still violated.
    GaveUp { undecided: u64 },
}

/// Looks for an order that satisfies all the `choices`. `forward` is the graph under `view`, and
/// has no cycle.
pub(super) fn solve(
    graph: &Graph,
    view: View,
    forward: Adjacency<u32>,
    choices: &dyn OpenChoices,
) -> Solution {
    let order = initial_order(graph, view, &forward, choices);
    let mut violated = choices.violated_by(&order);
    if violated.is_empty() {
        return Solution::Satisfied;
    }
    let vertices = forward.vertices();
    let mut solver = Solver {
        order,
        fixed: [forward, graph.backward(view)],
        extra: Default::default(),
        added: Vec::new(),
        visited: vec![false; vertices],
        steps_left: MIN_STEPS + STEPS_PER_VERTEX * vertices,
    };
    while !violated.is_empty() {
        if solver.steps_left == 0 {
            return Solution::GaveUp { undecided: violated.len() as u64 };
        }
        for choice in violated {
            if let Err(last) = solver.satisfy(choice) {
                let sure = solver.added.iter().filter(|added| added.depends_on.is_empty());
                let forced = sure.map(|added| added.edge).chain([last]);
                return Solution::Refuted {
                    forced: forced.map(|edge| Edge { inferred: true, ..edge }).collect(),
                };
            }
        }
        solver.spend(STEPS_PER_ROUND * vertices);
        violated = choices.violated_by(&solver.order);
    }
    Solution::Satisfied
}

/// The topological order that keeps closest to the hints.
fn initial_order(
    graph: &Graph,
    view: View,
    forward: &Adjacency<u32>,
    choices: &dyn OpenChoices,
) -> TopologicalOrder {
    let entry = |vertex: u32| {
        let (node, moment) = match view.splits() {
            true if vertex.is_multiple_of(2) => (vertex / 2, Moment::Begin),
            true => (vertex / 2, Moment::Commit),
            false => (vertex, Moment::Commit),
        };
        Reverse(((node < graph.transactions).then(|| choices.hint(node, moment)), vertex))
    };
    let mut waiting = forward.in_degrees();
    let sources = (0..waiting.len() as u32).filter(|&vertex| waiting[vertex as usize] == 0);
    let mut ready: BinaryHeap<_> = sources.map(entry).collect();
    let mut positions = vec![0; waiting.len()];
    let mut next = 0;
    while let Some(Reverse((_, vertex))) = ready.pop() {
        positions[vertex as usize] = next;
        next += 1;
        for &head in &forward[vertex] {
            waiting[head as usize] -= 1;
            if waiting[head as usize] == 0 {
                ready.push(entry(head));
            }
        }
    }
    TopologicalOrder { view, positions }
}

/// A set of decisions, as ascending indexes of [`Solver::added`].
type Decisions = SmallVec<[u32; 4]>;

/// An edge that the solver added to satisfy a choice.
struct AddedEdge {
    edge: Edge,
    /// The other edge of the choice, if this one is a decision and was not forced.
    alternative: Option<Edge>,
    /// The decisions that made this edge necessary. A decision depends on itself.
    depends_on: Decisions,
}

/// A vertex that a traversal reached, with the index of the visit that it came from and of the
/// added edge that it followed. Either may be `NONE`.
struct Visit {
    vertex: u32,
    parent: u32,
    added: u32,
}

const FORWARD: usize = 0;
const BACKWARD: usize = 1;

struct Solver {
    order: TopologicalOrder,
    /// The graph's arcs, forward and backward.
    fixed: [Adjacency<u32>; 2],
    /// The arcs of the added edges that still stand, as (other end, index in `added`).
    extra: [FxHashMap<u32, Vec<(u32, u32)>>; 2],
    added: Vec<AddedEdge>,
    /// The vertices that the current traversal has reached. All are false between traversals.
    visited: Vec<bool>,
    steps_left: usize,
}

impl Solver {
    /// Makes one edge of `choice` hold. Fails with an edge that must hold and cannot.
    fn satisfy(&mut self, choice: Choice) -> Result<(), Edge> {
        let [first, second] = choice.map(|edge| {
            let (tail, head) = self.ends(&edge);
            self.order.positions[tail as usize].saturating_sub(self.order.positions[head as usize])
        });
        if first == 0 || second == 0 || self.steps_left == 0 {
            return Ok(());
        }
        let [near, mut edge] = if first <= second { choice } else { [choice[1], choice[0]] };
        let Err(mut conflict_set) = self.reorder_for(&near) else {
            let depends_on = Decisions::from_slice(&[self.added.len() as u32]);
            self.add(AddedEdge { edge: near, alternative: Some(edge), depends_on });
            return Ok(());
        };
        // If both edges fail outright, either would do as the proof.
        let mut proof = choice[0];
        while let Err(more) = self.reorder_for(&edge) {
            conflict_set.extend(more);
            conflict_set.sort_unstable();
            conflict_set.dedup();
            edge = self.retract(conflict_set.pop().ok_or(proof)?);
            proof = edge;
        }
        self.add(AddedEdge { edge, alternative: None, depends_on: conflict_set });
        Ok(())
    }

    /// Reorders so that `edge` points forward. If a path runs the other way, it fails with the
    /// decisions that the path depends on.
    fn reorder_for(&mut self, edge: &Edge) -> Result<(), Decisions> {
        let (tail, head) = self.ends(edge);
        if self.order.positions[tail as usize] < self.order.positions[head as usize] {
            return Ok(());
        }
        let after = self.walk(FORWARD, head, tail)?;
        let before = self.walk(BACKWARD, tail, head)?;
        let positions = &mut self.order.positions;
        let mut moved = Vec::with_capacity(before.len() + after.len());
        for mut visits in [before, after] {
            visits.sort_unstable_by_key(|visit| positions[visit.vertex as usize]);
            moved.extend(visits.iter().map(|visit| visit.vertex as usize));
        }
        let mut free: Vec<u32> = moved.iter().map(|&vertex| positions[vertex]).collect();
        free.sort_unstable();
        for (vertex, position) in moved.into_iter().zip(free) {
            positions[vertex] = position;
        }
        Ok(())
    }

    /// Visits the vertices that `start` reaches and that lie between it and `goal` in the order. If
    /// it reaches `goal`, it fails with the decisions that the path depends on.
    fn walk(&mut self, direction: usize, start: u32, goal: u32) -> Result<Vec<Visit>, Decisions> {
        let positions = &self.order.positions;
        let (from, to) = (positions[start as usize], positions[goal as usize]);
        let window = from.min(to)..=from.max(to);
        let mut visits = vec![Visit { vertex: start, parent: NONE, added: NONE }];
        let (mut done, mut steps) = (0, 0);
        while done < visits.len() && !self.visited[goal as usize] {
            let vertex = visits[done].vertex;
            let fixed = self.fixed[direction][vertex].iter().map(|&next| (next, NONE));
            let extra = self.extra[direction].get(&vertex).into_iter().flatten().copied();
            for (next, added) in fixed.chain(extra) {
                steps += 1;
                if window.contains(&positions[next as usize]) && !self.visited[next as usize] {
                    self.visited[next as usize] = true;
                    visits.push(Visit { vertex: next, parent: done as u32, added });
                }
            }
            done += 1;
        }
        self.spend(steps + 4 * visits.len());
        for visit in &visits {
            self.visited[visit.vertex as usize] = false;
        }
        let Some(end) = visits.iter().rfind(|visit| visit.vertex == goal) else {
            return Ok(visits);
        };
        let path = std::iter::successors(Some(end), |visit| visits.get(visit.parent as usize));
        let on_path = path.filter_map(|visit| self.added.get(visit.added as usize));
        let mut conflict_set: Decisions =
            on_path.flat_map(|added| added.depends_on.iter().copied()).collect();
        self.spend(conflict_set.len());
        conflict_set.sort_unstable();
        conflict_set.dedup();
        Err(conflict_set)
    }

    fn add(&mut self, added: AddedEdge) {
        let (tail, head) = self.ends(&added.edge);
        let index = self.added.len() as u32;
        self.extra[FORWARD].entry(tail).or_default().push((head, index));
        self.extra[BACKWARD].entry(head).or_default().push((tail, index));
        // An added edge is charged far more steps than it takes, so that the budget bounds memory
        // too.
        self.spend(100);
        self.added.push(added);
    }

    /// Removes a decision and every edge that depends on it, and returns its alternative.
    fn retract(&mut self, decision: u32) -> Edge {
        for index in decision..self.added.len() as u32 {
            let added = &self.added[index as usize];
            if added.depends_on.binary_search(&decision).is_ok() {
                let (tail, head) = self.ends(&added.edge);
                for (direction, vertex) in [(FORWARD, tail), (BACKWARD, head)] {
                    self.extra[direction].entry(vertex).or_default().retain(|arc| arc.1 != index);
                }
            }
        }
        self.spend(self.added.len() - decision as usize);
        self.added[decision as usize].alternative.expect("edges rest only on guesses")
    }

    fn ends(&self, edge: &Edge) -> (u32, u32) {
        self.order.view.ends(edge).expect("a level with choices sees every edge")
    }

    fn spend(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_sub(steps);
    }
}
