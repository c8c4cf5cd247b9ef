//! Joins one reader to a whole range of writers with a logarithmic number of edges.
//!
//! A scan depends on every insert and delete in its key range, which would take a quadratic number
//! of edges. Instead, the writers become the leaves of a segment tree whose inner nodes are
//! auxiliary nodes of the graph. A reader is linked to the few subtrees that cover its range, so a
//! path through the tree joins it to exactly the writers in that range. Here, two edges give the
//! reader R an anti-dependency on W1, W2 and W3:
//!
//! ```text
//!         a
//!       /   \
//!      b     c        R --> W1
//!     / \   / \       R --> c
//!    W0 W1 W2 W3
//! ```

use std::ops::Range;

use super::{Dependency, Edge, Graph, NONE, Node, ReadKind};

#[derive(Debug)]
pub(crate) struct SegmentTree {
    /// With `Anti` the edges lead from readers to the writers, and with `Read` from the writers to
    /// readers.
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

    /// Joins `reader` to a range of the writers. It must not be one of them.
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

    /// Adds an edge between `outer`, which is a reader or a parent in the tree, and the node in
    /// `slot`.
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
