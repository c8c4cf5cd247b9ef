//! Decides whether the dependency graph has a forbidden cycle, and picks the one to report.
//!
//! A topological sort tells whether the known edges have a cycle. If they have none, the solver
//! tries to choose the open orderings without closing one. Only an invalid history pays for the
//! search for a shortest cycle.

use super::view::View;
use super::{Edge, Explainer, Graph, OpenChoices, cycle, explain, solver};
use crate::{Finding, Guarantees};

/// What [`Graph::check`] found.
#[derive(Debug, Default)]
pub(crate) struct CycleCheck {
    /// The forbidden cycle, if there is one.
    pub(crate) cycle: Option<Finding>,
    /// How many choices were still violated when the solver's budget ran out.
    pub(crate) undecided: u64,
}

impl Graph {
    /// Looks for a cycle that `guarantees` forbid, whichever way the `choices` are made. It reports
    /// a shortest cycle of the most severe family that is present.
    pub(crate) fn check(
        mut self,
        guarantees: Guarantees,
        choices: Option<&dyn OpenChoices>,
        explainer: &impl Explainer,
    ) -> CycleCheck {
        let view = View::of(guarantees);
        let forward = self.forward(view);
        let cycle = if forward.is_acyclic() {
            let Some(choices) = choices else { return CycleCheck::default() };
            match solver::solve(&self, view, forward, choices) {
                solver::Solution::Satisfied => return CycleCheck::default(),
                solver::Solution::GaveUp { undecided } => {
                    return CycleCheck { cycle: None, undecided };
                }
                solver::Solution::Refuted { forced } => self.edges.extend(forced),
            }
            cycle::shortest(&self, view)
        } else {
            self.most_severe_cycle(view)
        };
        let cycle = cycle.expect("a graph that cannot be sorted has a cycle");
        CycleCheck { cycle: Some(explain::finding(&self, view, &cycle, explainer)), undecided: 0 }
    }

    /// A shortest cycle of the most severe family. A cycle that needs real-time edges comes last,
    /// as it breaks no isolation level by itself.
    fn most_severe_cycle(&mut self, view: View) -> Option<Vec<Edge>> {
        let timeline = self.edges.split_off(self.edges.len() - self.timeline_edges);
        view.with_more_severe().find_map(|view| cycle::shortest(self, view)).or_else(|| {
            self.edges.extend(timeline);
            cycle::shortest(self, view)
        })
    }
}
