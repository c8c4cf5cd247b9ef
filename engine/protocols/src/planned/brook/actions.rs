//! A plan's chains, in the form that clients follow.

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::protocol::Call;
use lockbench_planner::plan::{Hop, Plan, Treatment};

pub(super) enum Action {
    /// Locks the rows of a table that these steps name.
    Lock(TableId, Vec<Naming>),
    Run(usize),
    Unlock(TableId),
}

/// A step that names rows of a table.
pub(super) struct Naming {
    step: usize,
    /// A later step comes back to change them.
    rewritten: bool,
}

/// By procedure. A lock that cannot be refused has no action: its statement takes it.
pub(super) fn all(plan: &Plan, procedures: &[Procedure]) -> Vec<Option<Vec<Action>>> {
    let recipe = |(treatment, procedure): (&Treatment, &Procedure)| {
        let Treatment::Static(chain) = treatment else { return None };
        let action = |&hop: &Hop| match hop {
            Hop::Lock(table, _) if !plan.contested[table.index()] => None,
            Hop::Lock(table, _) => Some(Action::Lock(table, namings(&procedure.steps, table))),
            Hop::Run(step) => Some(Action::Run(step)),
            Hop::Unlock(table) => Some(Action::Unlock(table)),
        };
        Some(chain.iter().filter_map(action).collect())
    };
    plan.treatments.iter().zip(procedures).map(recipe).collect()
}

fn namings(steps: &[Step], table: TableId) -> Vec<Naming> {
    let uses = |step: &Step, wanted: fn(Use) -> bool| {
        step.uses.iter().any(|&(used, kind)| used == table && wanted(kind))
    };
    let naming = |step: usize| Naming {
        step,
        rewritten: steps.iter().any(|it| it.revisits == Some(step) && uses(it, Use::writes)),
    };
    let names = |&at: &usize| steps[at].revisits.is_none() && uses(&steps[at], |_| true);
    (0..steps.len()).filter(names).map(naming).collect()
}

/// Replaces `rows` by those to lock: each once, for its strongest use, in the order of their keys.
#[inline]
pub(super) fn name_rows(
    call: &Call<'_>,
    table: TableId,
    namings: &[Naming],
    rows: &mut Vec<Target>,
) {
    rows.clear();
    for &Naming { step, rewritten } in namings {
        let start = rows.len();
        call.program.targets(step, rows);
        if rewritten {
            rows[start..].iter_mut().for_each(|target| target.kind = Use::Write);
        }
    }
    rows.retain(|target| target.row.table() == table);
    rows.sort_unstable_by_key(|target| (target.row, !target.kind.writes()));
    rows.dedup_by_key(|target| target.row);
}
