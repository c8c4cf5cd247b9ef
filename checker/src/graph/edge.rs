//! The nodes and edges of the dependency graph.

/// The number of a node. Transactions come first. They are followed by the auxiliary nodes of the
/// [segment trees](super::segment_tree) and the [timeline](super::timeline).
pub(crate) type Node = u32;

/// Stands for no node, write or edge.
pub(crate) const NONE: u32 = u32::MAX;

/// Why one node comes before another, the strongest reason first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dependency {
    /// The second overwrote the first's version.
    Overwrite,
    /// The second read the first's version.
    Read,
    /// The second overwrote a version that the first read.
    Anti,
    /// The first committed before the second began, by the clocks.
    RealTime,
    /// A link within a segment tree or the timeline. A path of such links has one edge of another
    /// kind, and stands for a dependency of that kind.
    Auxiliary,
}

/// How the reader at one end of an edge made its observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadKind {
    /// By a lookup of the key.
    Key,
    /// By a range scan.
    Scan,
    /// By key, but under a lock and not from the snapshot. Only snapshot reads tell these apart.
    Lock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub(crate) from: Node,
    pub(crate) to: Node,
    /// The write that the edge is about: the one that was read, or the one that overwrote. Only the
    /// [`Explainer`](super::Explainer) knows what the number stands for.
    pub(crate) write: u32,
    pub(crate) dependency: Dependency,
    pub(crate) via: ReadKind,
    /// The history does not give this edge, but it must hold, since its alternative closes a cycle.
    pub(crate) inferred: bool,
}

impl Edge {
    pub(crate) fn new(from: Node, dependency: Dependency, to: Node, write: u32) -> Self {
        Self { from, to, write, dependency, via: ReadKind::Key, inferred: false }
    }

    pub(crate) fn via(self, via: ReadKind) -> Self {
        Self { via, ..self }
    }
}
