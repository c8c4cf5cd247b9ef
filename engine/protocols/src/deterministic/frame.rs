//! The rows that a transaction will touch, found before it runs.
//!
//! Most follow from its inputs. The rest come from *reconnaissance*: the steps that other steps'
//! keys depend on, and those that scan or find their keys as they go, are run against committed
//! rows with no protection, and their writes are thrown away. What that finds may be stale by the
//! time it is locked, so a protocol must cope with a row that is not in the predicted set.
//! Reconnaissance pays no `op-delay`, because that models a statement sent by a client, and the
//! client sends each statement only once.

use lockbench_core::RowId;
use lockbench_core::procedure::{Procedure, Target, Use};
use lockbench_core::protocol::{Call, RowMap, TxnManager, Worker};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Age, Mode};

/// The name of the counter of accesses made during reconnaissance.
pub(crate) const RECONNAISSANCE_ACCESSES: &str = "reconnaissance accesses";

/// The rows that a transaction is predicted to read and write, each with the lock mode that it
/// needs.
#[derive(Default)]
pub(crate) struct ReadWriteSet {
    rows: RowMap<Mode>,
    /// Rows that earlier attempts of this transaction did not predict, and then could not lock.
    missed: Vec<(RowId, Mode)>,
    age: Age,
    in_reconnaissance: bool,
    reconnaissance_accesses: u64,
    targets: Vec<Target>,
}

impl ReadWriteSet {
    /// Starts an attempt of the transaction that has this age.
    #[inline]
    pub(crate) fn begin(&mut self, age: Age) {
        if std::mem::replace(&mut self.age, age) != age {
            self.missed.clear();
        }
        self.rows.clear();
        for &(row, mode) in &self.missed {
            add_or_upgrade(&mut self.rows, row, mode);
        }
    }

    /// Each row, with the strongest mode that it is needed in.
    #[inline]
    pub(crate) fn rows(&self) -> &[(RowId, Mode)] {
        self.rows.entries()
    }

    #[inline]
    pub(crate) fn mode(&self, row: RowId) -> Option<Mode> {
        self.rows.get(row).copied()
    }

    #[inline]
    pub(crate) fn add(&mut self, row: RowId, mode: Mode) {
        add_or_upgrade(&mut self.rows, row, mode);
    }

    /// Adds a row to the set that this transaction's retries start with.
    pub(crate) fn add_to_retries(&mut self, row: RowId, mode: Mode) {
        self.missed.push((row, mode));
    }

    /// During reconnaissance, adds the row and returns true, which tells the caller to access the
    /// row without a lock. At any other time it returns false.
    #[inline]
    pub(crate) fn record_if_reconnaissance(&mut self, row: RowId, mode: Mode) -> bool {
        if self.in_reconnaissance {
            self.reconnaissance_accesses += 1;
            self.add(row, mode);
        }
        self.in_reconnaissance
    }

    /// Predicts the rows of `call`, and puts them in the set that `of` finds in the worker's
    /// transaction manager. That manager must pass every access to
    /// [`record_if_reconnaissance`](Self::record_if_reconnaissance), and discard its writes
    /// afterwards.
    pub(crate) fn predict<'a, P: Platform, C: TxnManager<'a, P>>(
        worker: &mut Worker<'a, P, C>,
        call: &mut Call<'_>,
        of: impl Fn(&mut C) -> &mut Self,
    ) {
        of(&mut worker.manager).in_reconnaissance = true;
        let op_delay = std::mem::take(&mut worker.settings.op_delay);
        for index in 0..call.procedure.steps.len() {
            let scans = of(&mut worker.manager).add_targets(call, index);
            let needed = scans || reveals_keys(call.procedure, index);
            // A step that rolls back ends the reconnaissance. Only the real run can tell whether
            // the rollback was justified.
            if needed && call.program.run(index, worker).is_err() {
                break;
            }
        }
        worker.settings.op_delay = op_delay;
        let rw_set = of(&mut worker.manager);
        rw_set.in_reconnaissance = false;
        if rw_set.reconnaissance_accesses > 0 {
            worker.cx.tally(
                RECONNAISSANCE_ACCESSES,
                std::mem::take(&mut rw_set.reconnaissance_accesses),
            );
            // Restart the context, to keep the reconnaissance out of the log record and the
            // history.
            worker.cx.begin();
        }
    }

    /// Adds the rows that a step names. Returns whether it also scans.
    fn add_targets(&mut self, call: &Call<'_>, index: usize) -> bool {
        let dependent = !call.procedure.steps[index].keys_from.is_empty();
        let mut scans = false;
        call.program.targets(index, &mut self.targets);
        for Target { row, kind } in self.targets.drain(..) {
            match kind {
                Use::Scan => scans = true,
                // This insert needs no lock in advance: nobody else inserts its real key, and a
                // stale guess at that key would be another transaction's.
                Use::Insert if dependent => {}
                Use::Read => add_or_upgrade(&mut self.rows, row, Mode::Shared),
                _ => add_or_upgrade(&mut self.rows, row, Mode::Exclusive),
            }
        }
        scans
    }
}

#[inline]
fn add_or_upgrade(rows: &mut RowMap<Mode>, row: RowId, mode: Mode) {
    let held = rows.get_or_insert(row, mode);
    *held = mode.max(*held);
}

/// Whether this step must be run to learn its own keys, or those of a later step.
fn reveals_keys(Procedure { steps, .. }: &Procedure, index: usize) -> bool {
    steps[index].finds_keys || steps[index + 1..].iter().any(|step| step.keys_from.contains(&index))
}
