//! Views.

use super::edge::{Dependency, Edge, Node, ReadKind};
use crate::{Guarantees, Level};

/// A transaction reads at its begin and writes at its commit. Only snapshots tell them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Begin,
    Commit,
}

/// A view of the graph that has a cycle exactly if the history has some family of anomalies.
/// Its vertices are the nodes or, under `SnapshotReads` and `Snapshot`, their begins and commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum View {
    Overwrites,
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

    /// This lens, after those that see only graver anomalies.
    pub(super) fn with_more_severe(self) -> impl Iterator<Item = Self> {
        let more_severe = [Self::Overwrites, Self::InformationFlow, Self::Snapshot];
        more_severe.into_iter().filter(move |&view| view < self).chain([self])
    }

    #[inline]
    pub(super) fn splits(self) -> bool {
        matches!(self, Self::SnapshotReads | Self::Snapshot)
    }

    #[inline]
    pub(super) fn vertex(self, node: Node, moment: Moment) -> u32 {
        if self.splits() { 2 * node + moment as u32 } else { node }
    }

    /// The moment of its second node that an edge leads to.
    #[inline]
    pub(super) fn enters(self, edge: &Edge) -> Moment {
        match edge.dependency {
            Dependency::Overwrite if self == Self::SnapshotReads => Moment::Commit,
            Dependency::Read if edge.via == ReadKind::Lock => Moment::Commit,
            Dependency::Overwrite | Dependency::Read | Dependency::RealTime => Moment::Begin,
            Dependency::Anti | Dependency::Auxiliary => Moment::Commit,
        }
    }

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
