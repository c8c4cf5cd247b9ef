//! A serial reference database in a map. Tests run a workload against it, to check that each step
//! does what its procedure declares.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Mutex;

use lockbench_core::procedure::{Procedure, Target, Use};
use lockbench_core::workload::{Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_engine::testing::{params, workload};

pub(super) type Contents = BTreeMap<RowId, Vec<u64>>;

pub(super) struct Model {
    pub(super) workload: Box<dyn Workload>,
    pub(super) tables: Vec<TableSpec>,
    pub(super) procedures: Vec<Procedure>,
    pub(super) rows: Mutex<Contents>,
}

/// What one transaction did.
pub(super) struct TxnTrace {
    pub(super) procedure: usize,
    pub(super) committed: bool,
    /// The statements that each step made.
    pub(super) steps: Vec<Vec<Target>>,
}

impl TxnTrace {
    pub(super) fn rows(&self, table: TableId, kind: Use) -> Vec<u64> {
        let all = self.steps.iter().flatten();
        all.filter(|it| (it.row.table(), it.kind) == (table, kind)).map(|it| it.row.key()).collect()
    }
}

impl Model {
    pub(super) fn new(name: &str, settings: &str, clients: usize) -> Self {
        let params = params(workload(name), settings);
        let workload = workload(name).make(&Setup::new(&params, clients)).unwrap();
        let (tables, procedures) = (workload.tables(), workload.procedures());
        let model = Self { workload, tables, procedures, rows: Mutex::default() };
        model.workload.load(&model);
        model
    }

    /// Runs a client's transactions, each first as an attempt that is thrown away. `keep` is asked
    /// about every write of a commit, with the index of its procedure, and the write is dropped if
    /// it says no.
    pub(super) fn run(
        &self,
        client: usize,
        transactions: usize,
        mut keep: impl FnMut(usize, RowId) -> bool,
    ) -> Vec<TxnTrace> {
        let mut program = self.workload.program(client, client as u64);
        let mut rows = self.rows.lock().unwrap();
        let transaction = |_| {
            let procedure = program.draw();
            self.attempt(&rows, procedure, &mut *program);
            let (trace, writes) = self.attempt(&rows, procedure, &mut *program);
            if trace.committed {
                program.committed();
                for (row, fields) in writes {
                    if rows.get(&row) != fields.as_ref() && keep(procedure, row) {
                        match fields {
                            Some(fields) => rows.insert(row, fields),
                            None => rows.remove(&row),
                        };
                    }
                }
            }
            trace
        };
        (0..transactions).map(transaction).collect()
    }

    pub(super) fn check(&self) -> Result<(), String> {
        self.workload.check(self)
    }

    /// # Panics
    ///
    /// If a step does something that its procedure does not declare, or uses rows other than the
    /// targets that it named as soon as the steps that supply its keys had run.
    fn attempt(&self, rows: &Contents, at: usize, program: &mut dyn Program) -> (TxnTrace, Writes) {
        let Procedure { name, steps, .. } = &self.procedures[at];
        let mut txn = ModelTxn { rows, writes: Writes::new(), statements: Vec::new() };
        let mut trace = TxnTrace { procedure: at, committed: true, steps: Vec::new() };
        let mut named = vec![Vec::new(); steps.len()];
        for (index, step) in steps.iter().enumerate() {
            for (later, step) in steps.iter().enumerate() {
                if step.keys_from.iter().max().map_or(0, |last| last + 1) == index {
                    program.targets(later, &mut named[later]);
                }
            }
            let result = program.run(index, &mut txn);
            let (done, named) = (std::mem::take(&mut txn.statements), &named[index]);
            let context = || format!("step {index} of {name} named {named:?} and did {done:?}");
            let covers = |said: Use, did: Use| said == did || said.writes() && did != Use::Scan;
            for did in &done {
                let mut said = named.iter().filter(|it| it.row == did.row);
                assert!(said.any(|it| covers(it.kind, did.kind)), "{}", context());
                assert!(did.row.key() < self.tables[did.row.table().index()].key_end());
            }
            for said in named {
                assert!(step.uses.contains(&(said.row.table(), said.kind)), "{}", context());
                assert!(done.iter().any(|did| did.row == said.row), "{}", context());
            }
            assert!(step.repeats || named.len() <= 1, "{}", context());
            assert!(step.conditional || step.uses.is_empty() || !done.is_empty(), "{}", context());
            trace.steps.push(done);
            if result.is_err() {
                assert!(step.may_abort, "step {index} of {name} rolled back");
                trace.committed = false;
                break;
            }
        }
        (trace, txn.writes)
    }
}

impl Rows for Model {
    fn load(&self, row: RowId, fields: &[u64]) {
        assert_eq!(fields.len(), self.tables[row.table().index()].fields);
        assert!(self.rows.lock().unwrap().insert(row, fields.to_vec()).is_none(), "{row:?} again");
    }

    fn get<'b>(&self, row: RowId, buffer: &'b mut Vec<u64>) -> Option<&'b [u64]> {
        buffer.clone_from(self.rows.lock().unwrap().get(&row)?);
        Some(buffer)
    }

    fn for_each(&self, table: TableId, visit: &mut dyn FnMut(u64, &[u64])) {
        let rows = self.rows.lock().unwrap();
        let all = rows.range(table.row(0)..=table.row(RowId::LAST_KEY));
        all.for_each(|(row, fields)| visit(row.key(), fields));
    }

    /// Runs the parts in reverse, to show that a load does not depend on their order.
    fn in_parallel(&self, parts: u64, job: &(dyn Fn(u64) + Sync)) {
        (0..parts).rev().for_each(job);
    }
}

type Writes = BTreeMap<RowId, Option<Vec<u64>>>;

struct ModelTxn<'a> {
    rows: &'a Contents,
    writes: Writes,
    statements: Vec<Target>,
}

impl ModelTxn<'_> {
    fn get(&self, row: RowId) -> Option<&[u64]> {
        self.writes.get(&row).map_or(self.rows.get(&row), Option::as_ref).map(Vec::as_slice)
    }

    fn access(&mut self, row: RowId, kind: Use) -> Option<&[u64]> {
        self.statements.push(Target { row, kind });
        self.get(row)
    }
}

impl Transaction for ModelTxn<'_> {
    fn read(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort> {
        Ok(self.access(row, Use::Read))
    }

    fn read_for_update(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort> {
        Ok(self.access(row, Use::Write))
    }

    fn update(&mut self, row: RowId, change: &mut dyn FnMut(&mut [u64])) -> Result<bool, Abort> {
        let Some(mut fields) = self.access(row, Use::Write).map(Vec::from) else {
            return Ok(false);
        };
        change(&mut fields);
        self.writes.insert(row, Some(fields));
        Ok(true)
    }

    fn write(&mut self, row: RowId, fields: &[u64]) -> Result<(), Abort> {
        self.access(row, Use::Write);
        self.writes.insert(row, Some(fields.to_vec()));
        Ok(())
    }

    fn insert(&mut self, row: RowId, fields: &[u64]) -> Result<bool, Abort> {
        let absent = self.access(row, Use::Insert).is_none();
        self.writes.extend(absent.then(|| (row, Some(fields.to_vec()))));
        Ok(absent)
    }

    fn delete(&mut self, row: RowId) -> Result<bool, Abort> {
        let present = self.access(row, Use::Delete).is_some();
        self.writes.insert(row, None);
        Ok(present)
    }

    /// Unlike a real scan, this does not see rows that the same attempt inserted.
    fn scan(
        &mut self,
        table: TableId,
        keys: RangeInclusive<u64>,
        limit: usize,
        visit: &mut dyn FnMut(u64, &[u64]),
    ) -> Result<(), Abort> {
        let (first, last) = (table.row(*keys.start()), table.row(*keys.end()));
        self.access(first, Use::Scan);
        let present =
            self.rows.range(first..=last).filter_map(|(&row, _)| Some((row, self.get(row)?)));
        present.take(limit).for_each(|(row, fields)| visit(row.key(), fields));
        Ok(())
    }
}
