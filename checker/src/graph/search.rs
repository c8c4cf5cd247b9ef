//! Settles the orderings that a history leaves open.
//!
//! A scan that missed a row came before its insert *or* after its delete. Deciding many such
//! choices is NP-complete, and listing them takes quadratic space, so they are found lazily. We
//! sort the graph, ask which choices that order breaks, and mend each by adding one of its two
//! edges and reordering locally (Pearce and Kelly's dynamic topological sort). An edge remembers
//! the guesses that it rests on, and a dead end withdraws the latest guess to blame (Ginsberg's
//! dynamic backtracking). Only a dead end that rests on no guess refutes the history.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::view::Lens;
use super::{Adjacency, Edge, Graph, Moment, NONE, Node};

/// The search's budget in steps, for each vertex and at the least.
const STEPS_PER_VERTEX: usize = 400;
const LEAST_STEPS: usize = 100_000_000;
/// What a round costs in steps, for each vertex.
const STEPS_PER_ROUND: usize = 4;

/// Two edges, of which one must hold. The first makes the better explanation.
pub(crate) type Choice = [Edge; 2];

/// A total order that agrees with every edge.
pub(crate) struct Order {
    lens: Lens,
    places: Vec<u32>,
}

impl Order {
    /// One more than the last place.
    pub(crate) fn places(&self) -> usize {
        self.places.len()
    }

    pub(crate) fn place(&self, transaction: Node, moment: Moment) -> u32 {
        self.places[self.lens.vertex(transaction, moment) as usize]
    }
}

/// The open orderings of a history.
pub(crate) trait Choices {
    /// A guess at when a moment took place, from which the search starts.
    fn hint(&self, transaction: Node, moment: Moment) -> (u64, u32);

    /// Some of the choices of which neither edge holds in `order`; none only if there are none.
    fn broken_by(&self, order: &Order) -> Vec<Choice>;
}

pub(super) enum End {
    Settled,
    /// Every way fails: these edges must hold, and they close a cycle.
    Refuted {
        forced: Vec<Edge>,
    },
    GaveUp {
        undecided: u64,
    },
}

/// `forward` is the graph under `lens`, and has no cycle.
pub(super) fn settle(
    graph: &Graph,
    lens: Lens,
    forward: Adjacency<u32>,
    choices: &dyn Choices,
) -> End {
    let order = first_order(graph, lens, &forward, choices);
    let mut broken = choices.broken_by(&order);
    if broken.is_empty() {
        return End::Settled;
    }
    let vertices = forward.vertices();
    let mut search = Search {
        order,
        fixed: [forward, graph.backward(lens)],
        extra: Default::default(),
        added: Vec::new(),
        visited: vec![false; vertices],
        steps_left: LEAST_STEPS + STEPS_PER_VERTEX * vertices,
    };
    while !broken.is_empty() {
        if search.steps_left == 0 {
            return End::GaveUp { undecided: broken.len() as u64 };
        }
        for choice in broken {
            if let Err(last) = search.mend(choice) {
                let sure = search.added.iter().filter(|added| added.rests_on.is_empty());
                let forced = sure.map(|added| added.edge).chain([last]);
                return End::Refuted {
                    forced: forced.map(|edge| Edge { inferred: true, ..edge }).collect(),
                };
            }
        }
        search.spend(STEPS_PER_ROUND * vertices);
        broken = choices.broken_by(&search.order);
    }
    End::Settled
}

/// The topological order that keeps closest to the hints.
fn first_order(
    graph: &Graph,
    lens: Lens,
    forward: &Adjacency<u32>,
    choices: &dyn Choices,
) -> Order {
    let entry = |vertex: u32| {
        let (node, moment) = match lens.splits() {
            true if vertex.is_multiple_of(2) => (vertex / 2, Moment::Begin),
            true => (vertex / 2, Moment::Commit),
            false => (vertex, Moment::Commit),
        };
        Reverse(((node < graph.transactions).then(|| choices.hint(node, moment)), vertex))
    };
    let mut waiting = forward.in_degrees();
    let sources = (0..waiting.len() as u32).filter(|&vertex| waiting[vertex as usize] == 0);
    let mut ready: BinaryHeap<_> = sources.map(entry).collect();
    let mut places = vec![0; waiting.len()];
    let mut next = 0;
    while let Some(Reverse((_, vertex))) = ready.pop() {
        places[vertex as usize] = next;
        next += 1;
        for &head in &forward[vertex] {
            waiting[head as usize] -= 1;
            if waiting[head as usize] == 0 {
                ready.push(entry(head));
            }
        }
    }
    Order { lens, places }
}

/// Guesses, as ascending indexes of [`Search::added`].
type Guesses = SmallVec<[u32; 4]>;

struct Added {
    edge: Edge,
    /// The other edge of the choice, if this one is a guess.
    instead: Option<Edge>,
    /// A guess rests on itself.
    rests_on: Guesses,
}

/// A vertex that a walk came to, from which earlier visit, and over which added edge.
struct Visit {
    vertex: u32,
    parent: u32,
    added: u32,
}

const FORWARD: usize = 0;
const BACKWARD: usize = 1;

struct Search {
    order: Order,
    /// The graph's arcs, forward and backward.
    fixed: [Adjacency<u32>; 2],
    /// The arcs of the added edges that still stand, as (other end, index in `added`).
    extra: [FxHashMap<u32, Vec<(u32, u32)>>; 2],
    added: Vec<Added>,
    /// All false between walks.
    visited: Vec<bool>,
    steps_left: usize,
}

impl Search {
    /// Makes one edge of `choice` hold. Fails with an edge that must hold and cannot.
    fn mend(&mut self, choice: Choice) -> Result<(), Edge> {
        let [first, second] = choice.map(|edge| {
            let (tail, head) = self.ends(&edge);
            self.order.places[tail as usize].saturating_sub(self.order.places[head as usize])
        });
        if first == 0 || second == 0 || self.steps_left == 0 {
            return Ok(());
        }
        let [near, mut edge] = if first <= second { choice } else { [choice[1], choice[0]] };
        let Err(mut blame) = self.make_room(&near) else {
            let rests_on = Guesses::from_slice(&[self.added.len() as u32]);
            self.add(Added { edge: near, instead: Some(edge), rests_on });
            return Ok(());
        };
        // If both edges fail outright, either would do as the proof.
        let mut proof = choice[0];
        while let Err(more) = self.make_room(&edge) {
            blame.extend(more);
            blame.sort_unstable();
            blame.dedup();
            edge = self.withdraw(blame.pop().ok_or(proof)?);
            proof = edge;
        }
        self.add(Added { edge, instead: None, rests_on: blame });
        Ok(())
    }

    /// Reorders so that `edge` points forward. Fails with the guesses on a path that forbids it.
    fn make_room(&mut self, edge: &Edge) -> Result<(), Guesses> {
        let (tail, head) = self.ends(edge);
        if self.order.places[tail as usize] < self.order.places[head as usize] {
            return Ok(());
        }
        let after = self.walk(FORWARD, head, tail)?;
        let before = self.walk(BACKWARD, tail, head)?;
        let places = &mut self.order.places;
        let mut moved = Vec::with_capacity(before.len() + after.len());
        for mut visits in [before, after] {
            visits.sort_unstable_by_key(|visit| places[visit.vertex as usize]);
            moved.extend(visits.iter().map(|visit| visit.vertex as usize));
        }
        let mut free: Vec<u32> = moved.iter().map(|&vertex| places[vertex]).collect();
        free.sort_unstable();
        for (vertex, place) in moved.into_iter().zip(free) {
            places[vertex] = place;
        }
        Ok(())
    }

    /// Visits what `start` reaches between its place and `goal`'s. Fails if that includes `goal`.
    fn walk(&mut self, direction: usize, start: u32, goal: u32) -> Result<Vec<Visit>, Guesses> {
        let places = &self.order.places;
        let (from, to) = (places[start as usize], places[goal as usize]);
        let window = from.min(to)..=from.max(to);
        let mut visits = vec![Visit { vertex: start, parent: NONE, added: NONE }];
        let (mut done, mut steps) = (0, 0);
        while done < visits.len() && !self.visited[goal as usize] {
            let vertex = visits[done].vertex;
            let fixed = self.fixed[direction][vertex].iter().map(|&next| (next, NONE));
            let extra = self.extra[direction].get(&vertex).into_iter().flatten().copied();
            for (next, added) in fixed.chain(extra) {
                steps += 1;
                if window.contains(&places[next as usize]) && !self.visited[next as usize] {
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
        let mut blame: Guesses = on_path.flat_map(|added| added.rests_on.iter().copied()).collect();
        self.spend(blame.len());
        blame.sort_unstable();
        blame.dedup();
        Err(blame)
    }

    fn add(&mut self, added: Added) {
        let (tail, head) = self.ends(&added.edge);
        let index = self.added.len() as u32;
        self.extra[FORWARD].entry(tail).or_default().push((head, index));
        self.extra[BACKWARD].entry(head).or_default().push((tail, index));
        // Charged well above its time, so that the budget bounds memory too.
        self.spend(100);
        self.added.push(added);
    }

    /// Removes a guess and all that rests on it, and returns its alternative.
    fn withdraw(&mut self, guess: u32) -> Edge {
        for index in guess..self.added.len() as u32 {
            let added = &self.added[index as usize];
            if added.rests_on.binary_search(&guess).is_ok() {
                let (tail, head) = self.ends(&added.edge);
                for (direction, vertex) in [(FORWARD, tail), (BACKWARD, head)] {
                    self.extra[direction].entry(vertex).or_default().retain(|arc| arc.1 != index);
                }
            }
        }
        self.spend(self.added.len() - guess as usize);
        self.added[guess as usize].instead.expect("edges rest only on guesses")
    }

    fn ends(&self, edge: &Edge) -> (u32, u32) {
        self.order.lens.ends(edge).expect("a level with choices sees every edge")
    }

    fn spend(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_sub(steps);
    }
}
