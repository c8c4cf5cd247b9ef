//! Names a cycle's anomaly and puts it into words.
//!
//! The cycle is simplified first. Each path through auxiliary nodes becomes one edge, each edge is
//! replaced by the strongest one between the same transactions, and long chains are cut down to
//! their ends. The number and the arrangement of the anti-dependencies that remain then give the
//! anomaly.

use rustc_hash::FxHashMap;

use super::view::View;
use super::{Dependency, Edge, Graph, Moment, NONE, Node, ReadKind};
use crate::{Anomaly, Finding};

/// The item on which the two transactions of an edge conflict.
pub(crate) struct ConflictItem<I> {
    pub(crate) item: I,
    /// The edge is between a scan and an insert or delete.
    pub(crate) phantom: bool,
}

/// Translates the numbers in a graph back into the transactions and items of a history.
pub(crate) trait Explainer {
    type Item: PartialEq;

    fn name(&self, transaction: Node) -> String;

    /// The item that an edge is about. It is never called for a real-time edge, which has none.
    fn conflict_item(&self, edge: &Edge) -> ConflictItem<Self::Item>;

    /// Why the edge's first transaction comes before its second, as a clause.
    fn reason(&self, edge: &Edge) -> String;
}

pub(super) fn finding(
    graph: &Graph,
    view: View,
    cycle: &[Edge],
    explainer: &impl Explainer,
) -> Finding {
    let mut hops = collapse_auxiliary_paths(graph, cycle);
    strengthen(graph, view, &mut hops);
    let hops = collapse_chains(hops, explainer);
    let sentence = |hop: &Edge| {
        let (first, second) = (explainer.name(hop.from), explainer.name(hop.to));
        let note =
            if hop.inferred { " (inferred: the alternative closes a cycle too)" } else { "" };
        format!("{first} comes before {second}, because {}{note}.", explainer.reason(hop))
    };
    Finding {
        anomaly: classify(&hops, explainer),
        count: 1,
        cycle: hops.iter().map(|hop| explainer.name(hop.from)).collect(),
        explanation: hops.iter().map(sentence).collect(),
    }
}

/// Turns each path through auxiliary nodes into the one edge that it stands for.
fn collapse_auxiliary_paths(graph: &Graph, cycle: &[Edge]) -> Vec<Edge> {
    let merge = |path: &[Edge]| {
        path.iter().fold(path[0], |hop, edge| Edge {
            to: edge.to,
            dependency: hop.dependency.min(edge.dependency),
            write: if hop.write == NONE { edge.write } else { hop.write },
            ..hop
        })
    };
    cycle.split_inclusive(|edge| edge.to < graph.transactions).map(merge).collect()
}

/// Where several edges join two transactions, takes the strongest. An edge that leads to a commit
/// cannot stand in for one that leads to a begin, since the level might allow the resulting cycle.
fn strengthen(graph: &Graph, view: View, hops: &mut [Edge]) {
    let places: FxHashMap<_, _> =
        hops.iter().enumerate().map(|(place, hop)| ((hop.from, hop.to), place)).collect();
    for edge in graph.edges.iter().filter(|edge| !edge.inferred) {
        if let Some(&place) = places.get(&(edge.from, edge.to))
            && edge.dependency < hops[place].dependency
            && (view.enters(edge) == Moment::Begin || view.enters(&hops[place]) == Moment::Commit)
        {
            hops[place] = *edge;
        }
    }
}

/// Replaces each chain of overwrites of one item by a single edge between its ends, since a hot row
/// makes such chains long. Chains of real-time edges are shortened likewise.
fn collapse_chains(mut hops: Vec<Edge>, explainer: &impl Explainer) -> Vec<Edge> {
    let continues = |first: &Edge, second: &Edge| {
        let both = |kind| [first, second].iter().all(|hop| hop.dependency == kind && !hop.inferred);
        both(Dependency::RealTime)
            || (both(Dependency::Overwrite)
                && explainer.conflict_item(first).item == explainer.conflict_item(second).item)
    };
    let Some(last) =
        (0..hops.len()).rfind(|&at| !continues(&hops[at], &hops[(at + 1) % hops.len()]))
    else {
        return hops;
    };
    hops.rotate_left(last + 1);
    hops.chunk_by(continues).map(|run| Edge { from: run[0].from, ..run[run.len() - 1] }).collect()
}

fn classify(hops: &[Edge], explainer: &impl Explainer) -> Anomaly {
    let is_anti = |at: usize| hops[at % hops.len()].dependency == Dependency::Anti;
    let antis = (0..hops.len()).filter(|&at| is_anti(at)).count();
    let has_read = hops.iter().any(|hop| hop.dependency == Dependency::Read);
    let inferred = hops.iter().any(|hop| hop.inferred);
    if hops.iter().any(|hop| hop.dependency == Dependency::RealTime) {
        return if antis > 0 || inferred { Anomaly::StaleRead } else { Anomaly::TimeTravel };
    }
    let phantom = hops.iter().any(|hop| {
        (hop.inferred && hop.via == ReadKind::Scan)
            || (hop.dependency == Dependency::Anti && explainer.conflict_item(hop).phantom)
    });
    let one_item = matches!(hops, [a, b] if explainer.conflict_item(a).item == explainer.conflict_item(b).item);
    match antis {
        1.. if one_item && !has_read => Anomaly::LostUpdate,
        _ if phantom => Anomaly::Phantom,
        // An inferred edge was forced by a cycle that does have an anti-dependency.
        0 if inferred => Anomaly::LongFork,
        0 if has_read => Anomaly::CircularFlow,
        0 => Anomaly::DirtyWrite,
        1 => Anomaly::ReadSkew,
        _ if (0..hops.len()).any(|at| is_anti(at) && is_anti(at + 1)) => Anomaly::WriteSkew,
        _ => Anomaly::LongFork,
    }
}
