//! Brook-2PL's static analysis: where a set of procedures can deadlock, and a plan under which they
//! cannot.
//!
//! Source: Habibi, Fang, Lorido-Botran and Nawab, "Brook-2PL: Tolerating High Contention Workloads
//! with A Deadlock-Free Two-Phase Locking Protocol" (SIGMOD 2026), sections 3.3 to 3.8.
//!
//! Two graphs describe a set of procedures. The *SLW-graph* has each procedure's chain of locks and
//! steps, and a *w-edge* between two locks that can wait for each other. A cycle in it is a
//! possible deadlock. The *SC-graph* is that of transaction chopping: *S-edges* join the pieces of
//! one transaction, and *C-edges* join pieces that conflict. A cycle with both kinds of edge is a
//! possible violation of serializability.
//!
//! The paper tries every order of every transaction's locks, and tests each graph for cycles. Two
//! facts shrink that search. Call a table *contested* if a lock on it can ever be refused.
//!
//! - With first-come queues, any two locks on a contested table can wait for each other. So a plan
//!   has no SLW-cycle exactly if each transaction locks each such table in one step, and all follow
//!   one order of those tables.
//! - The SC-graph holds two instances of each transaction, so any two of its pieces that conflict
//!   with anything lie on an SC-cycle. A chopping is therefore safe exactly if every contested lock
//!   comes before the first release.
//!
//! What is left to choose is the order of the tables, and the point in each transaction by which it
//! has all its locks. [`Plan::check`] relies on neither fact: it builds both graphs.
//!
//! ```
//! use lockbench_planner::plan::{AsWritten, Plan, Table};
//! use lockbench_core::procedure::{Procedure, Step, Use};
//! use lockbench_core::TableId;
//!
//! let tables = [Table::new("A", 1_000), Table::new("B", 10)];
//! let [a, b] = [0, 1].map(|id| Step::new(TableId(id), Use::Write));
//! let procedures =
//!     [Procedure::new("T1", vec![a.clone(), b.clone()]), Procedure::new("T2", vec![b, a])];
//!
//! assert_eq!(AsWritten::new(&tables, &procedures).deadlocks.len(), 1);
//! let plan = Plan::new(&tables, &procedures);
//! assert_eq!(plan.check(&tables, &procedures), Ok(()));
//! ```

mod chain;
mod check;
mod graph;
mod layout;
mod precedence;
mod reconcile;
mod requirements;
mod search;
mod table;
#[cfg(test)]
mod tests;

use lockbench_core::procedure::Procedure;

use requirements::Requirements;

pub use chain::{Hop, Treatment};
pub use check::Flaw;
pub use graph::{AsWritten, Deadlock, Wait};
pub use table::{MOST_TABLES, Table};

/// When each procedure takes and releases its locks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// How each procedure runs, in the order of the procedures.
    pub treatments: Vec<Treatment>,
    /// Indexed by table: whether a lock on it can be refused. That cannot happen on a table that is
    /// only read, or only inserted into.
    pub contested: Vec<bool>,
    /// Whether the search showed that no plan for these static procedures has a lower score.
    pub proven_best: bool,
}

impl Plan {
    /// Finds the plan with the lowest contention score that it can, in a fixed amount of work.
    ///
    /// # Panics
    ///
    /// If there are more than [`MOST_TABLES`], or a step names a table or a step that is not there.
    pub fn new(tables: &[Table], procedures: &[Procedure]) -> Self {
        assert!(tables.len() <= MOST_TABLES, "a plan covers {MOST_TABLES} tables at most");
        let contested = requirements::contested(tables, procedures);
        let mut requirements: Vec<_> = procedures
            .iter()
            .map(|procedure| Requirements::of(procedure, tables, &contested))
            .collect();
        let precedence = reconcile::reconcile(&mut requirements, tables);
        let statics: Vec<_> = requirements.iter().flatten().collect();
        let (order, proven_best) = search::best_order(&statics, &precedence);
        let treat = |requirements: Result<Requirements<'_>, String>| match requirements {
            Ok(requirements) => {
                Treatment::Static(layout::chain(&requirements, &requirements.in_order(&order)))
            }
            Err(reason) => Treatment::Dynamic(reason),
        };
        Self { treatments: requirements.into_iter().map(treat).collect(), contested, proven_best }
    }

    /// The contention score of one chain (the paper's equation 1): for each lock, the operations
    /// that it is held across, divided by its table's rows. A lock that blocks nobody adds nothing.
    pub fn score(&self, tables: &[Table], procedure: &Procedure, chain: &[Hop]) -> f64 {
        let (mut held, mut score) = (Vec::new(), 0.0);
        for &hop in chain {
            match hop {
                Hop::Lock(table, _) if self.contested[table.index()] && !held.contains(&table) => {
                    held.push(table);
                }
                Hop::Lock(..) => {}
                Hop::Unlock(table) => held.retain(|&other| other != table),
                Hop::Run(step) => {
                    let each = held.iter().map(|table| 1.0 / tables[table.index()].rows as f64);
                    score += procedure.steps[step].uses.len() as f64 * each.sum::<f64>();
                }
            }
        }
        score
    }
}
