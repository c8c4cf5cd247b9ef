//! The dependency graph of committed transactions, and the search for a cycle that an isolation
//! level forbids.
//!
//! The graph is Adya's direct serialization graph ("Weak Consistency", 1999). It has a node for
//! each transaction, and three kinds of edge from T1 to T2: T2 overwrote T1's version
//! (write-write), T2 read T1's version (write-read), or T2 overwrote a version that T1 read
//! (read-write, or an anti-dependency). Each level forbids some family of cycles.
//!
//! | Module | Job |
//! |---|---|
//! | [`edge`], [`dependency_graph`] | The graph, which a history's checker fills with edges. |
//! | [`segment_tree`], [`timeline`] | Auxiliary nodes, which let a few edges stand for a quadratic number. |
//! | [`view`] | Turns "has a cycle that this level forbids" into "has a cycle". |
//! | [`solver`] | Chooses the orderings that the history leaves open. |
//! | [`cycle`], [`explain`] | Find a shortest cycle, and put it into words. |
//! | [`check`] | Runs those steps in turn. |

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
