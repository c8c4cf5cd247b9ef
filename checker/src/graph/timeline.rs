//! Puts each commit before every later begin, with a linear number of edges.
//!
//! A chain of auxiliary nodes runs along the time axis. A commit leads into the first of them after
//! it, and a begin follows the last one before it. A path through the chain therefore joins two
//! transactions exactly if the first ended before the second began. Here T1 precedes T3 and T4, and
//! T2 precedes only T4:
//!
//! ```text
//! T1 commits     T2 commits
//!       \              \
//!        a ------------ b ------> time
//!         \              \
//!       T3 begins      T4 begins
//! ```

use super::{Dependency, Edge, Graph, NONE, Node};

impl Graph {
    /// Adds the real-time order, given each begin and commit as (clock, transaction). Returns
    /// whether any transaction ended before another began. No transaction may commit before it
    /// begins, and no edge may be added afterwards.
    pub(crate) fn add_real_time(
        &mut self,
        mut begins: Vec<(u64, Node)>,
        mut commits: Vec<(u64, Node)>,
    ) -> bool {
        // Each client's clocks are already in order, which a merge sort makes use of.
        begins.sort();
        commits.sort();
        let before = self.edges.len();
        let mut commits = &commits[..];
        let mut latest = None;
        for (began, transaction) in begins {
            let count = commits.iter().take_while(|commit| commit.0 < began).count();
            if count > 0 {
                let auxiliary = self.nodes;
                self.nodes += 1;
                for earlier in commits[..count].iter().map(|commit| commit.1).chain(latest) {
                    self.add(Edge::new(earlier, Dependency::Auxiliary, auxiliary, NONE));
                }
                (commits, latest) = (&commits[count..], Some(auxiliary));
            }
            if let Some(auxiliary) = latest {
                self.add(Edge::new(auxiliary, Dependency::RealTime, transaction, NONE));
            }
        }
        self.timeline_edges = self.edges.len() - before;
        latest.is_some()
    }
}
