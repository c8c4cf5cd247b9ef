//! Checks a plan from its chains alone. It shares no code with the search that makes plans.
//!
//! Each chain is replayed, to see that it can be carried out. Then the SLW-graph of the static
//! chains must have no cycle, and the SC-graph of all the procedures must have no SC-cycle.

use std::collections::BTreeMap;

use lockbench_core::procedure::{Procedure, Step, Use};
use lockbench_core::{OpenError, TableId};
use lockbench_kernels::lock_table::Mode;

use super::Plan;
use super::chain::{Hop, Treatment};
use super::graph::Graph;
use super::table::Table;

/// Why a plan is not safe.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// A chain cannot be carried out, or does not protect its steps.
    #[error("the plan of {procedure} {problem}")]
    Unsound {
        /// The procedure's name.
        procedure: String,
        /// What it does wrong.
        problem: String,
    },
    /// These static procedures lie on an SLW-cycle.
    #[error("{} can still deadlock", .0.join(" and "))]
    Deadlock(Vec<String>),
    /// Two pieces of this procedure lie on an SC-cycle.
    #[error("{0} takes a lock after it has released one, which may not be serializable")]
    NotSerializable(String),
}

impl Plan {
    /// Confirms that static procedures cannot deadlock or abort too late, and that every history
    /// is serializable, with the dynamic procedures running beside them.
    pub fn check(&self, tables: &[Table], procedures: &[Procedure]) -> Result<(), Flaw> {
        let unchopped: Vec<_> =
            procedures.iter().map(|it| Piece::of(it, tables, |_| true)).collect();
        let all_uses = unchopped.iter().fold(Piece::default(), |all, &whole| all.union(whole));
        let contested = all_uses.conflicts(all_uses);
        let mut graph = Graph::new(tables, procedures);
        let mut choppings = Vec::new();
        for (index, procedure) in procedures.iter().enumerate() {
            let Treatment::Static(chain) = &self.treatments[index] else { continue };
            replay(procedure, chain, tables, contested)
                .map_err(|problem| Flaw::Unsound { procedure: procedure.name.clone(), problem })?;
            add_waits(&mut graph, index, procedure, chain);
            choppings.push((index, pieces(procedure, chain, tables)));
        }
        if let Some(deadlock) = graph.cycles(1).pop() {
            let names = deadlock.waits.iter().map(|wait| procedures[wait.procedure].name.clone());
            return Err(Flaw::Deadlock(names.collect()));
        }
        match choppings.into_iter().find(|(_, pieces)| has_sc_cycle(pieces, &unchopped)) {
            Some((index, _)) => Err(Flaw::NotSerializable(procedures[index].name.clone())),
            None => Ok(()),
        }
    }
}

/// The tables that a piece of a transaction reads, inserts into and changes, with a bit for each
/// table.
#[derive(Clone, Copy, Default)]
struct Piece {
    reads: u128,
    inserts: u128,
    changes: u128,
}

impl Piece {
    fn of(procedure: &Procedure, tables: &[Table], locked: impl Fn(TableId) -> bool) -> Self {
        let mut piece = Self::default();
        let uses = procedure.steps.iter().flat_map(|step| &step.uses);
        for &(table, kind) in uses.filter(|&&(table, _)| locked(table)) {
            let set = match kind {
                Use::Read | Use::Scan => &mut piece.reads,
                Use::Insert if !tables[table.index()].guards_gaps => &mut piece.inserts,
                _ => &mut piece.changes,
            };
            *set |= 1 << table.0;
        }
        piece
    }

    fn union(self, other: Self) -> Self {
        Self {
            reads: self.reads | other.reads,
            inserts: self.inserts | other.inserts,
            changes: self.changes | other.changes,
        }
    }

    /// The tables on which the two have a C-edge.
    fn conflicts(self, other: Self) -> u128 {
        let one_way = |a: Self, b: Self| {
            (a.changes & (b.reads | b.inserts | b.changes)) | (a.inserts & b.reads)
        };
        one_way(self, other) | one_way(other, self)
    }
}

fn uses(step: &Step, table: TableId) -> impl Iterator<Item = Use> {
    step.uses.iter().filter(move |&&(used, _)| used == table).map(|&(_, kind)| kind)
}

/// Follows a chain hop by hop, and describes the first thing in it that cannot be carried out or is
/// not protected.
fn replay(
    procedure: &Procedure,
    chain: &[Hop],
    tables: &[Table],
    contested: u128,
) -> Result<(), String> {
    let steps = &procedure.steps;
    let mut ran = vec![false; steps.len()];
    // The mode in which each table is locked, or `None` once it has been released.
    let mut locks = BTreeMap::<TableId, Option<Mode>>::new();
    for &hop in chain {
        match hop {
            Hop::Lock(id, mode) => {
                let table = &tables[id.index()];
                if locks.insert(id, Some(mode)).is_some() {
                    return Err(format!("locks {} twice", table.name));
                }
                let unnamed = |step: &Step| {
                    let early = step.sources_of(id).iter().any(|&at| !ran[at]);
                    uses(step, id).any(|kind| {
                        let spreads = kind == Use::Scan || kind.writes() && table.guards_gaps;
                        early || spreads || step.finds_keys
                    })
                };
                if contested >> id.0 & 1 != 0 && steps.iter().any(unnamed) {
                    return Err(format!("locks {} before its keys are known", table.name));
                }
            }
            Hop::Unlock(id) => {
                if locks.insert(id, None).flatten().is_none() {
                    return Err(format!("releases {} without holding it", tables[id.index()].name));
                }
            }
            Hop::Run(index) => {
                let step = &steps[index];
                for &(id, kind) in &step.uses {
                    let needed = if kind.writes() { Mode::Exclusive } else { Mode::Shared };
                    if locks.get(&id).copied().flatten() < Some(needed) {
                        return Err(format!("uses {} without its lock", tables[id.index()].name));
                    }
                }
                if step.may_abort && locks.values().any(Option::is_none) {
                    return Err("may roll back after it has released a lock".to_owned());
                }
                if ran[index]
                    || (0..index).any(|at| !ran[at] && !may_overtake(step, at, &steps[at]))
                {
                    return Err(format!("runs step {} out of turn", index + 1));
                }
                ran[index] = true;
            }
        }
    }
    ran.iter().position(|ran| !ran).map_or(Ok(()), |at| Err(format!("skips step {}", at + 1)))
}

/// Whether `step` may run before `earlier`, which is at `index`.
fn may_overtake(step: &Step, index: usize, earlier: &Step) -> bool {
    let changed = |&(table, _): &(TableId, Use)| uses(earlier, table).any(Use::writes);
    step.runs_ahead
        && !step.keys_from.contains(&index)
        && (earlier.runs_ahead || !step.uses.iter().any(changed))
}

/// Adds an edge from each lock that the chain holds to each lock that it requests meanwhile.
fn add_waits(graph: &mut Graph<'_>, index: usize, procedure: &Procedure, chain: &[Hop]) {
    let mut held = Vec::new();
    for (at, &hop) in chain.iter().enumerate() {
        match hop {
            Hop::Lock(table, _) => {
                let wanted = graph.node(at, table, &procedure.steps);
                held.iter().for_each(|&(_, node)| graph.add_edge(index, node, wanted));
                held.push((table, wanted));
            }
            Hop::Unlock(table) => held.retain(|&(other, _)| other != table),
            Hop::Run(_) => {}
        }
    }
}

/// Chops a chain into pieces at each release. A lock belongs to the piece that takes it.
fn pieces(procedure: &Procedure, chain: &[Hop], tables: &[Table]) -> Vec<Piece> {
    let piece = |hops: &[Hop]| {
        let locked = |table| hops.iter().any(|hop| matches!(hop, Hop::Lock(it, _) if *it == table));
        Piece::of(procedure, tables, locked)
    };
    chain.split(|hop| matches!(hop, Hop::Unlock(_))).map(piece).collect()
}

/// Whether two pieces of one transaction are joined through other transactions. Each of those
/// counts whole, since S-edges join its pieces. They include a second instance of the same
/// procedure.
fn has_sc_cycle(pieces: &[Piece], others: &[Piece]) -> bool {
    pieces.iter().enumerate().any(|(at, &start)| {
        let (mut reached, mut left) = (Piece::default(), others.to_vec());
        loop {
            let edge = reached.union(start);
            let met: Vec<_> = left.extract_if(.., |other| other.conflicts(edge) != 0).collect();
            if met.is_empty() {
                return pieces[at + 1..].iter().any(|later| later.conflicts(reached) != 0);
            }
            reached = met.into_iter().fold(reached, Piece::union);
        }
    })
}

impl From<Flaw> for OpenError {
    fn from(flaw: Flaw) -> Self {
        Self::Plan(Box::new(flaw))
    }
}
