//! Check.

use super::view::Lens;
use super::{Choices, Edge, Graph, Narrator, cycle, explain, search};
use crate::{Finding, Guarantees};

/// What [`Graph::judge`] found.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub(crate) cycle: Option<Finding>,
    pub(crate) undecided: u64,
}

impl Graph {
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
}
