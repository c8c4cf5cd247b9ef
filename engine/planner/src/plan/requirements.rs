//! The locks that one procedure needs, merged into one for each table, and the order that its keys
//! force on them.

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Step, Use};
use lockbench_kernels::lock_table::Mode;
use smallvec::SmallVec;

use super::precedence::{Precedence, TableSet};
use super::table::Table;

/// The weight of a lock on a table of one row. Scores are integers so that ties are exact.
const ONE_ROW_WEIGHT: u128 = 1 << 80;

/// Indexes into [`Requirements::locks`], in the order that the locks are taken.
pub(super) type LockOrder = SmallVec<[u8; 16]>;

/// Finds, for each table, whether a lock on it can be refused. Dynamic procedures count like any
/// other.
pub(super) fn contested(tables: &[Table], procedures: &[Procedure]) -> Vec<bool> {
    let (mut written, mut accessed_by_key) = (vec![false; tables.len()], vec![false; tables.len()]);
    for &(table, kind) in procedures.iter().flat_map(|it| &it.steps).flat_map(|step| &step.uses) {
        written[table.index()] |= kind.writes();
        accessed_by_key[table.index()] |= kind != Use::Insert || tables[table.index()].guards_gaps;
    }
    written
        .into_iter()
        .zip(accessed_by_key)
        .map(|(written, accessed_by_key)| written && accessed_by_key)
        .collect()
}

/// All of a procedure's locks on one contested table.
pub(super) struct TableLock {
    pub(super) table: TableId,
    pub(super) weight: u128,
    /// The steps that use it, in program order.
    pub(super) steps: Vec<usize>,
    /// The steps that must have run before all its keys are known, in program order.
    pub(super) sources: Vec<usize>,
}

/// The locks that one procedure takes on contested tables, and the constraints on their order.
pub(super) struct Requirements<'a> {
    pub(super) procedure: &'a Procedure,
    pub(super) locks: Vec<TableLock>,
    pub(super) tables: TableSet,
    /// A lock order can be carried out exactly if it respects this.
    pub(super) precedence: Precedence,
}

impl<'a> Requirements<'a> {
    /// Fails with the reason why the procedure can have no plan, whatever the others do.
    pub(super) fn of(
        procedure: &'a Procedure,
        tables: &[Table],
        contested: &[bool],
    ) -> Result<Self, String> {
        if procedure.ad_hoc {
            return Err("it is declared dynamic".to_owned());
        }
        let mut locks: Vec<TableLock> = Vec::new();
        for (index, step) in procedure.steps.iter().enumerate() {
            for &(table, kind) in step.uses.iter().filter(|(table, _)| contested[table.index()]) {
                let about = &tables[table.index()];
                check_keys_predictable(step, kind, about)?;
                let at = locks.iter().position(|lock| lock.table == table).unwrap_or_else(|| {
                    let weight = ONE_ROW_WEIGHT / u128::from(about.rows.max(1));
                    locks.push(TableLock { table, weight, steps: Vec::new(), sources: Vec::new() });
                    locks.len() - 1
                });
                if locks[at].steps.last() != Some(&index) {
                    locks[at].steps.push(index);
                }
            }
        }
        locks.iter_mut().for_each(|lock| lock.sources = sources(&procedure.steps, lock));

        let mut precedence = Precedence::new(tables.len());
        for lock in &locks {
            let earlier = locked_before(&procedure.steps, &locks, lock);
            if earlier.contains(lock.table) {
                let name = &tables[lock.table.index()].name;
                return Err(format!(
                    "it must use a row of {name} before it knows which other rows of {name} it \
                     needs, so it cannot lock them in one step"
                ));
            }
            precedence.require(earlier, lock.table);
        }
        let tables = locks.iter().map(|lock| lock.table).collect();
        Ok(Self { procedure, locks, tables, precedence })
    }

    /// The procedure's locks on the tables of `order`, in that order.
    pub(super) fn in_order(&self, order: &[TableId]) -> LockOrder {
        let own = order.iter().filter(|&&table| self.tables.contains(table));
        own.filter_map(|&table| self.locks.iter().position(|lock| lock.table == table))
            .map(|at| at as u8)
            .collect()
    }

    /// The score that it would have if each lock were held only while it is in use.
    pub(super) fn score_lower_bound(&self) -> u128 {
        let uses = |&step: &usize| self.procedure.steps[step].uses.len() as u128;
        self.locks.iter().map(|lock| lock.weight * lock.steps.iter().map(uses).sum::<u128>()).sum()
    }
}

/// The read-write constraint: a table that a procedure writes is locked exclusively from the start.
pub(super) fn mode(procedure: &Procedure, table: TableId) -> Mode {
    let mut uses = procedure.steps.iter().flat_map(|step| &step.uses);
    if uses.any(|&(used, kind)| used == table && kind.writes()) {
        Mode::Exclusive
    } else {
        Mode::Shared
    }
}

/// Fails, with the reason, if the rows that a step uses in `table` cannot be named before it runs.
fn check_keys_predictable(step: &Step, kind: Use, table: &Table) -> Result<(), String> {
    let name = &table.name;
    let cause = if kind == Use::Scan {
        format!("it scans {name}, which is also written")
    } else if kind.writes() && table.guards_gaps {
        format!("its writes to {name} may lock their neighbours in the index")
    } else if step.finds_keys {
        format!("it finds keys in a loop that uses {name}, each from the turn before")
    } else {
        return Ok(());
    };
    Err(format!("{cause}, so those rows cannot be named ahead"))
}

/// Every step that the keys of `lock` follow from, directly or not.
fn sources(steps: &[Step], lock: &TableLock) -> Vec<usize> {
    let mut needed = vec![false; steps.len()];
    let direct = lock.steps.iter().flat_map(|&index| steps[index].sources_of(lock.table));
    direct.for_each(|&source| needed[source] = true);
    for (index, step) in steps.iter().enumerate().rev() {
        if needed[index] {
            step.keys_from.iter().for_each(|&source| needed[source] = true);
        }
    }
    (0..steps.len()).filter(|&index| needed[index]).collect()
}

/// The tables that must be locked in order to run the sources of `lock`.
fn locked_before(steps: &[Step], locks: &[TableLock], lock: &TableLock) -> TableSet {
    // A source that runs ahead must still follow the procedure's own changes to what it reads.
    let last_in_order = |&source: &usize| {
        let reads = |table| steps[source].uses.iter().any(|&(used, _)| used == table);
        let changes = |step: &Step| {
            !step.runs_ahead && step.uses.iter().any(|&(table, kind)| kind.writes() && reads(table))
        };
        if steps[source].runs_ahead {
            steps[..source].iter().rposition(changes)
        } else {
            Some(source)
        }
    };
    let barrier = lock.sources.iter().filter_map(last_in_order).max();
    let needed = |other: &&TableLock| {
        Some(other.steps[0]) <= barrier
            || other.steps.iter().any(|step| lock.sources.binary_search(step).is_ok())
    };
    locks.iter().filter(needed).map(|other| other.table).collect()
}
