//! The dependency graph of committed transactions, and what each level forbids in it.
//!
//! The edges are Adya's ("Weak Consistency", 1999). Snapshot isolation allows exactly the cycles
//! with two adjacent anti-dependencies (Cerone and Gotsman, "Analysing Snapshot Isolation", 2016).
//! To test that in linear time, each transaction is split into a begin and a commit: an
//! anti-dependency runs from a begin to a commit, and the other edges from a commit to a begin.
//!
//! Snapshot reads split transactions in the same way. But a writer waits for a lock and then acts on
//! the newest version, whatever its snapshot shows, so overwrites and locking reads run from a
//! commit to a commit.

mod adjacency;
mod cycle;
mod explain;
mod fan;
mod search;
mod timeline;

pub(crate) use adjacency::Adjacency;
pub(crate) use explain::{Narrator, Subject};
pub(crate) use fan::Fan;
pub(crate) use search::{Choice, Choices, Moment, Order};

use crate::{Finding, Guarantees, Level};

/// A transaction, or past the last of them a relay of a [`Fan`] or of the [`timeline`].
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
    /// A link within a [`Fan`] or the [`timeline`]. A path of them carries the dependency of the one
    /// other edge on it.
    Relay,
}

/// How the reader at one end of an edge made its observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Via {
    Key,
    Scan,
    /// By key, but under a lock and not from the snapshot. Only snapshot reads tell these apart.
    Lock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub(crate) from: Node,
    pub(crate) to: Node,
    /// The write that the edge is about, in the numbering of the [`Narrator`]: the one that was
    /// read, or the one that overwrote.
    pub(crate) write: u32,
    pub(crate) dependency: Dependency,
    pub(crate) via: Via,
    /// The history leaves this order open, but the other one closes a cycle.
    pub(crate) inferred: bool,
}

impl Edge {
    pub(crate) fn new(from: Node, dependency: Dependency, to: Node, write: u32) -> Self {
        Self { from, to, write, dependency, via: Via::Key, inferred: false }
    }

    pub(crate) fn via(self, via: Via) -> Self {
        Self { via, ..self }
    }
}

/// A view of the graph that has a cycle exactly if the history has some family of anomalies.
/// Its vertices are the nodes or, under `SnapshotReads` and `Snapshot`, their begins and commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Lens {
    Overwrites,
    Flow,
    SnapshotReads,
    Snapshot,
    Everything,
}

impl Lens {
    fn of(guarantees: Guarantees) -> Self {
        match guarantees.level {
            Level::ReadCommitted if guarantees.snapshot_reads => Self::SnapshotReads,
            Level::ReadCommitted => Self::Flow,
            Level::Snapshot => Self::Snapshot,
            Level::Serializable => Self::Everything,
        }
    }

    /// This lens, after those that see only graver anomalies.
    fn with_graver(self) -> impl Iterator<Item = Self> {
        let graver = [Self::Overwrites, Self::Flow, Self::Snapshot];
        graver.into_iter().filter(move |&lens| lens < self).chain([self])
    }

    #[inline]
    fn splits(self) -> bool {
        matches!(self, Self::SnapshotReads | Self::Snapshot)
    }

    #[inline]
    fn vertex(self, node: Node, moment: Moment) -> u32 {
        if self.splits() { 2 * node + moment as u32 } else { node }
    }

    /// The moment of its second node that an edge leads to.
    #[inline]
    fn enters(self, edge: &Edge) -> Moment {
        match edge.dependency {
            Dependency::Overwrite if self == Self::SnapshotReads => Moment::Commit,
            Dependency::Read if edge.via == Via::Lock => Moment::Commit,
            Dependency::Overwrite | Dependency::Read | Dependency::RealTime => Moment::Begin,
            Dependency::Anti | Dependency::Relay => Moment::Commit,
        }
    }

    #[inline]
    fn ends(self, edge: &Edge) -> Option<(u32, u32)> {
        let (leaves, seen_from) = match edge.dependency {
            Dependency::Overwrite => (Moment::Commit, Self::Overwrites),
            Dependency::Read | Dependency::RealTime | Dependency::Relay => {
                (Moment::Commit, Self::Flow)
            }
            Dependency::Anti => (Moment::Begin, Self::SnapshotReads),
        };
        (self >= seen_from)
            .then(|| (self.vertex(edge.from, leaves), self.vertex(edge.to, self.enters(edge))))
    }
}

#[derive(Debug)]
pub(crate) struct Graph {
    transactions: u32,
    nodes: u32,
    edges: Vec<Edge>,
    /// How many of the edges, at the end, are the timeline's.
    timeline_edges: usize,
}

/// What [`Graph::judge`] found.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub(crate) cycle: Option<Finding>,
    pub(crate) undecided: u64,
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

    /// Looks for a cycle that `guarantees` forbid, whichever way the `choices` are made. Of the
    /// gravest family that is present, it reports a shortest one.
    pub(crate) fn judge(
        mut self,
        guarantees: Guarantees,
        choices: Option<&dyn Choices>,
        narrator: &impl Narrator,
    ) -> Outcome {
        let lens = Lens::of(guarantees);
        let forward = self.forward(lens);
        let cycle = if forward.is_acyclic() {
            let Some(choices) = choices else { return Outcome::default() };
            match search::settle(&self, lens, forward, choices) {
                search::End::Settled => return Outcome::default(),
                search::End::GaveUp { undecided } => return Outcome { cycle: None, undecided },
                search::End::Refuted { forced } => self.edges.extend(forced),
            }
            cycle::shortest(&self, lens)
        } else {
            self.gravest_cycle(lens)
        };
        let cycle = cycle.expect("a graph that cannot be sorted has a cycle");
        Outcome { cycle: Some(explain::finding(&self, lens, &cycle, narrator)), undecided: 0 }
    }

    /// A cycle that needs the clocks comes last, as it breaks no isolation level by itself.
    fn gravest_cycle(&mut self, lens: Lens) -> Option<Vec<Edge>> {
        let timeline = self.edges.split_off(self.edges.len() - self.timeline_edges);
        lens.with_graver().find_map(|lens| cycle::shortest(self, lens)).or_else(|| {
            self.edges.extend(timeline);
            cycle::shortest(self, lens)
        })
    }

    fn vertices(&self, lens: Lens) -> usize {
        lens.vertex(self.nodes, Moment::Begin) as usize
    }

    /// The lens's arcs as (tail, head, edge). The arc from a begin to its commit has no edge.
    fn arcs(&self, lens: Lens) -> impl Iterator<Item = (u32, u32, u32)> + Clone {
        let split = if lens.splits() { self.transactions } else { 0 };
        let edges = self.edges.iter().enumerate().filter_map(move |(index, edge)| {
            lens.ends(edge).map(|(tail, head)| (tail, head, index as u32))
        });
        edges.chain((0..split).map(|node| (2 * node, 2 * node + 1, NONE)))
    }

    fn forward(&self, lens: Lens) -> Adjacency<u32> {
        Adjacency::new(self.vertices(lens), self.arcs(lens).map(|(tail, head, _)| (tail, head)))
    }

    fn backward(&self, lens: Lens) -> Adjacency<u32> {
        Adjacency::new(self.vertices(lens), self.arcs(lens).map(|(tail, head, _)| (head, tail)))
    }
}
