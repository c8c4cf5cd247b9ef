//! A lock plan, compiled into the list of actions that a client performs for each procedure.

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::protocol::Call;
use lockbench_planner::plan::{Hop, Plan, Treatment};

pub(super) enum Action {
    /// Locks the rows of a table that these steps name.
    Lock(TableId, Vec<KeySource>),
    Run(usize),
    Unlock(TableId),
}

/// A step that supplies keys of the table being locked.
pub(super) struct KeySource {
    step: usize,
    /// A later step writes the same rows, so they must be locked exclusively.
    rewritten: bool,
}

/// The actions of each procedure, or `None` for a dynamic one. A lock that can never be refused has
/// no action, and is taken by the statement that needs it.
pub(super) fn all(plan: &Plan, procedures: &[Procedure]) -> Vec<Option<Vec<Action>>> {
    let actions = |(treatment, procedure): (&Treatment, &Procedure)| {
        let Treatment::Static(chain) = treatment else { return None };
        let action = |&hop: &Hop| match hop {
            Hop::Lock(table, _) if !plan.contested[table.index()] => None,
            Hop::Lock(table, _) => Some(Action::Lock(table, key_sources(&procedure.steps, table))),
            Hop::Run(step) => Some(Action::Run(step)),
            Hop::Unlock(table) => Some(Action::Unlock(table)),
        };
        Some(chain.iter().filter_map(action).collect())
    };
    plan.treatments.iter().zip(procedures).map(actions).collect()
}

fn key_sources(steps: &[Step], table: TableId) -> Vec<KeySource> {
    let uses = |step: &Step, wanted: fn(Use) -> bool| {
        step.uses.iter().any(|&(used, kind)| used == table && wanted(kind))
    };
    let key_source = |step: usize| KeySource {
        step,
        rewritten: steps.iter().any(|it| it.revisits == Some(step) && uses(it, Use::writes)),
    };
    let names = |&at: &usize| steps[at].revisits.is_none() && uses(&steps[at], |_| true);
    (0..steps.len()).filter(names).map(key_source).collect()
}

/// Replaces `rows` by those to lock: each once, for its strongest use, in the order of their keys.
#[inline]
pub(super) fn collect_rows(
    call: &Call<'_>,
    table: TableId,
    key_sources: &[KeySource],
    rows: &mut Vec<Target>,
) {
    rows.clear();
    for &KeySource { step, rewritten } in key_sources {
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
