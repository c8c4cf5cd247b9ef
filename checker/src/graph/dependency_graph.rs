//! The dependency graph as a list of edges, from which each view's adjacency lists are built.

use super::adjacency::Adjacency;
use super::edge::{Edge, NONE};
use super::view::{Moment, View};

#[derive(Debug)]
pub(crate) struct Graph {
    /// How many of the nodes, at the start, are transactions.
    pub(super) transactions: u32,
    /// How many nodes there are, the auxiliary ones included.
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

    fn vertices(&self, view: View) -> usize {
        view.vertex(self.nodes, Moment::Begin) as usize
    }

    /// The view's arcs as (tail, head, index of the edge). The arc from a begin to its commit has
    /// `NONE` for an edge.
    pub(super) fn arcs(&self, view: View) -> impl Iterator<Item = (u32, u32, u32)> + Clone {
        let split = if view.splits() { self.transactions } else { 0 };
        let edges = self.edges.iter().enumerate().filter_map(move |(index, edge)| {
            view.ends(edge).map(|(tail, head)| (tail, head, index as u32))
        });
        edges.chain((0..split).map(|node| (2 * node, 2 * node + 1, NONE)))
    }

    pub(super) fn forward(&self, view: View) -> Adjacency<u32> {
        Adjacency::new(self.vertices(view), self.arcs(view).map(|(tail, head, _)| (tail, head)))
    }

    pub(super) fn backward(&self, view: View) -> Adjacency<u32> {
        Adjacency::new(self.vertices(view), self.arcs(view).map(|(tail, head, _)| (head, tail)))
    }
}
