//! The graph.

use super::adjacency::Adjacency;
use super::edge::{Edge, NONE};
use super::view::{Lens, Moment};

#[derive(Debug)]
pub(crate) struct Graph {
    pub(super) transactions: u32,
    pub(super) nodes: u32,
    pub(super) edges: Vec<Edge>,
    /// How many of the edges, at the end, are the timeline's.
    pub(super) timeline_edges: usize,
}

impl Graph {
    pub(crate) fn new(transactions: u32) -> Self {
        Self { transactions, nodes: transactions, edges: Vec::new(), timeline_edges: 0 }
    }

    pub(crate) fn reserve(&mut self, edges: usize) {
        self.edges.reserve(edges);
    }

    /// Adds an edge, unless it joins a transaction to itself.
    #[inline]
    pub(crate) fn add(&mut self, edge: Edge) {
        if edge.from != edge.to {
            self.edges.push(edge);
        }
    }

    fn vertices(&self, lens: Lens) -> usize {
        lens.vertex(self.nodes, Moment::Begin) as usize
    }

    /// The lens's arcs as (tail, head, edge). The arc from a begin to its commit has no edge.
    pub(super) fn arcs(&self, lens: Lens) -> impl Iterator<Item = (u32, u32, u32)> + Clone {
        let split = if lens.splits() { self.transactions } else { 0 };
        let edges = self.edges.iter().enumerate().filter_map(move |(index, edge)| {
            lens.ends(edge).map(|(tail, head)| (tail, head, index as u32))
        });
        edges.chain((0..split).map(|node| (2 * node, 2 * node + 1, NONE)))
    }

    pub(super) fn forward(&self, lens: Lens) -> Adjacency<u32> {
        Adjacency::new(self.vertices(lens), self.arcs(lens).map(|(tail, head, _)| (tail, head)))
    }

    pub(super) fn backward(&self, lens: Lens) -> Adjacency<u32> {
        Adjacency::new(self.vertices(lens), self.arcs(lens).map(|(tail, head, _)| (head, tail)))
    }
}
