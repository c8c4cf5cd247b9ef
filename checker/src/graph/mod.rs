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
mod check;
mod cycle;
mod dependency_graph;
mod edge;
mod explain;
mod segment_tree;
mod solver;
mod timeline;
mod view;

pub(crate) use adjacency::Adjacency;
pub(crate) use dependency_graph::Graph;
pub(crate) use edge::{Dependency, Edge, NONE, Node, ReadKind};
pub(crate) use explain::{ConflictItem, Explainer};
pub(crate) use segment_tree::SegmentTree;
pub(crate) use solver::{Choice, OpenChoices, TopologicalOrder};
pub(crate) use view::Moment;
