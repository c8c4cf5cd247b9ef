//! Views of the dependency graph, each of which has a cycle exactly if the history breaks one
//! isolation level.
//!
//! Serializability sees every edge, and read committed sees all but the anti-dependencies.
//!
//! Snapshot isolation allows exactly the cycles with two adjacent anti-dependencies (Cerone and
//! Gotsman, "Analysing Snapshot Isolation", 2016). To test that in linear time, each transaction is
//! split into a begin and a commit, with an arc from the first to the second. An anti-dependency
//! runs from a begin to a commit, and the other edges from a commit to a begin. No path can then
//! take two anti-dependencies in a row, so write skew is no cycle in this view:
//!
//! ```text
//! T1.begin --rw--> T2.commit        T1.begin --> T1.commit
//! T2.begin --rw--> T1.commit        T2.begin --> T2.commit
//! ```
//!
//! Snapshot reads split transactions in the same way. But a writer waits for a lock and then acts
//! on the newest version, whatever its snapshot shows, so overwrites and locking reads run from a
//! commit to a commit.
//!
//! We speak of the *nodes* and *edges* of the graph, and of the *vertices* and *arcs* of a view.

use super::edge::{Dependency, Edge, Node, ReadKind};
use crate::{Guarantees, Level};

/// A transaction reads at its begin and writes at its commit. Only the views that split
/// transactions tell the two apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Begin,
    Commit,
}

/// A view of the graph that has a cycle exactly if the history has some family of anomalies.
/// Its vertices are the nodes or, under `SnapshotReads` and `Snapshot`, their begins and commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum View {
    /// Only the write-write edges. A cycle is Adya's G0.
    Overwrites,
    /// All edges but the anti-dependencies, as in Adya's G1c.
    InformationFlow,
    SnapshotReads,
    Snapshot,
    AllEdges,
}

impl View {
    pub(super) fn of(guarantees: Guarantees) -> Self {
        match guarantees.level {
            Level::ReadCommitted if guarantees.snapshot_reads => Self::SnapshotReads,
            Level::ReadCommitted => Self::InformationFlow,
            Level::Snapshot => Self::Snapshot,
            Level::Serializable => Self::AllEdges,
        }
    }

    /// The views that see only more severe anomalies than this one, followed by this one.
    pub(super) fn with_more_severe(self) -> impl Iterator<Item = Self> {
        let more_severe = [Self::Overwrites, Self::InformationFlow, Self::Snapshot];
        more_severe.into_iter().filter(move |&view| view < self).chain([self])
    }

    /// Whether each transaction has a vertex for its begin and another for its commit.
    #[inline]
    pub(super) fn splits(self) -> bool {
        matches!(self, Self::SnapshotReads | Self::Snapshot)
    }

    #[inline]
    pub(super) fn vertex(self, node: Node, moment: Moment) -> u32 {
        if self.splits() { 2 * node + moment as u32 } else { node }
    }

    /// Whether an edge leads to the begin or to the commit of its target.
    #[inline]
    pub(super) fn enters(self, edge: &Edge) -> Moment {
        match edge.dependency {
            Dependency::Overwrite if self == Self::SnapshotReads => Moment::Commit,
            Dependency::Read if edge.via == ReadKind::Lock => Moment::Commit,
            Dependency::Overwrite | Dependency::Read | Dependency::RealTime => Moment::Begin,
            Dependency::Anti | Dependency::Auxiliary => Moment::Commit,
        }
    }

    /// The vertices that an edge joins, as (tail, head), or `None` if this view leaves it out.
    #[inline]
    pub(super) fn ends(self, edge: &Edge) -> Option<(u32, u32)> {
        let (leaves, seen_from) = match edge.dependency {
            Dependency::Overwrite => (Moment::Commit, Self::Overwrites),
            Dependency::Read | Dependency::RealTime | Dependency::Auxiliary => {
                (Moment::Commit, Self::InformationFlow)
            }
            Dependency::Anti => (Moment::Begin, Self::SnapshotReads),
        };
        (self >= seen_from)
            .then(|| (self.vertex(edge.from, leaves), self.vertex(edge.to, self.enters(edge))))
    }
}
