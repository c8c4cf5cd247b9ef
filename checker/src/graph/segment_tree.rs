//! Joins one reader to a whole run of writers with a logarithmic number of edges.
//!
//! A scan depends on every insert and delete in its range, which would take a quadratic number of
//! edges. A fan is a segment tree of relay nodes over a row of writers: a path through it joins a
//! reader to exactly the writers of the run that it was linked to.

use std::ops::Range;

use super::{Dependency, Edge, Graph, NONE, Node, ReadKind};

#[derive(Debug)]
pub(crate) struct SegmentTree {
    /// `Anti` leads from readers to the writers, and `Read` from the writers to readers.
    dependency: Dependency,
    via: ReadKind,
    first_auxiliary: Node,
    /// Each writer with its write. In the tree, slot `i` has the children `2i` and `2i + 1`,
    /// and these are the last slots.
    leaves: Vec<(Node, u32)>,
}

impl SegmentTree {
    pub(crate) fn new(
        graph: &mut Graph,
        dependency: Dependency,
        via: ReadKind,
        leaves: Vec<(Node, u32)>,
    ) -> Self {
        let tree = Self { dependency, via, first_auxiliary: graph.nodes, leaves };
        graph.nodes += tree.leaves.len() as u32;
        for slot in 2..2 * tree.leaves.len() {
            tree.join(graph, tree.first_auxiliary + slot as u32 / 2, Dependency::Auxiliary, slot);
        }
        tree
    }

    /// Joins `reader` to a run of the writers. It must not be one of them.
    pub(crate) fn link(&self, graph: &mut Graph, reader: Node, writers: Range<usize>) {
        let (mut low, mut high) =
            (writers.start + self.leaves.len(), writers.end + self.leaves.len());
        while low < high {
            if low % 2 == 1 {
                self.join(graph, reader, self.dependency, low);
            }
            if high % 2 == 1 {
                self.join(graph, reader, self.dependency, high - 1);
            }
            (low, high) = (low.div_ceil(2), high / 2);
        }
    }

    fn join(&self, graph: &mut Graph, outer: Node, dependency: Dependency, slot: usize) {
        let (inner, write) = match slot.checked_sub(self.leaves.len()) {
            Some(leaf) => self.leaves[leaf],
            None => (self.first_auxiliary + slot as u32, NONE),
        };
        let (from, to) =
            if self.dependency == Dependency::Anti { (outer, inner) } else { (inner, outer) };
        graph.add(Edge::new(from, dependency, to, write).via(self.via));
    }
}
