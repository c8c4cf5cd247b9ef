//! Adds the real-time order to the graph: a transaction that committed before another began must
//! come first. A serializable history that respects this order is strictly serializable.

use super::index::Index;
use crate::Anomaly;
use crate::graph::Graph;
use crate::verdict::Findings;

/// Adds the order that the clocks show to the graph, and tells whether they show any.
pub(super) fn add_edges(index: &Index, graph: &mut Graph, findings: &mut Findings) -> bool {
    let (mut begins, mut commits) = (Vec::new(), Vec::new());
    for (node, attempt, _) in index.history.each_attempt().filter(|entry| entry.1.committed) {
        let (began, ended) = (attempt.began, attempt.ended);
        if ended < began {
            findings.note(Anomaly::TimeTravel, || {
                let id = index.attempt_id(node);
                format!("{id} committed at {ended}, before it began at {began}; check the clock.")
            });
        }
        begins.push((began, node));
        commits.push((ended.max(began), node));
    }
    graph.add_real_time(begins, commits)
}
