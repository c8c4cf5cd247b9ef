//! A user's own transactions, from a `.tx` file, on generated tables.
//!
//! A row holds a count and a *link*. Every key and condition is a hash of what its expression
//! depends on: the inputs, the iterations of loops, and the links of rows that were read. So equal
//! expressions name the same row, and a key that follows from a read really cannot be known before
//! it. Every change adds one to its row's count, and afterwards the counts must be what the commits
//! made them.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Target, Use};
use lockbench_core::workload::{Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError, Spec};
use lockbench_planner::plan::Table;
use lockbench_planner::tx::TxFile;
use lockbench_planner::tx::code::mix;
use lockbench_planner::tx::code::{Likelihood, Statement};
use rand::{Rng, RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs::{KeyAllocator, THETA};
use crate::loading::in_parts;
use unroll::{Formula, Operation, Probabilities, Unrolled};

mod unroll;

const LIST: Param<u64> = Param::count("list", "10", 1..=10_000, "Turns of each `for` loop");
const BRANCH: Param<f64> =
    Param::share("branch", "0.5", "How often the condition of an `if` holds");
const ROLLBACK: Param<f64> =
    Param::share("rollback", "0.01", "How often an `Abort` is taken, each time that it could be");
const REKEY: Param<f64> =
    Param::share("rekey", "0", "Share of writes that change the keys which follow from their row");

pub const PARAMS: &[Spec] =
    &[THETA.spec(), LIST.spec(), BRANCH.spec(), ROLLBACK.spec(), REKEY.spec()];

const COUNT: usize = 0;
const LINK: usize = 1;
const FIELDS: usize = 2;

pub fn new(file: &Arc<TxFile>, setup: &Setup<'_>) -> Result<Box<dyn Workload>, ParamError> {
    /// An insert takes at least this long, which bounds how far the tables grow.
    const INSERTS_PER_CPU_SECOND: f64 = 20e6;
    let params = setup.params;
    let probabilities =
        Probabilities { branch: params.get(BRANCH), rollback: params.get(ROLLBACK) };
    let mut procedures = Vec::new();
    for (code, procedure) in file.code.iter().zip(file.procedures()) {
        let unrolled = Unrolled::new(code, procedure, params.get(LIST) as usize, probabilities);
        procedures.push(unrolled.map_err(|problem| LIST.invalid(problem))?);
    }
    let spare_keys = setup.clients as u64 * KeyAllocator::BLOCK;
    let table = |(table, id): (&Table, u8)| {
        let inserts = procedures.iter().map(|it| it.inserts_into(TableId(id))).max().unwrap_or(0);
        let growth = match inserts {
            0 => 0,
            _ => {
                let transactions = setup.most_transactions(INSERTS_PER_CPU_SECOND / inserts as f64);
                (transactions + setup.clients as u64) * inserts + spare_keys
            }
        };
        let (keys, insert_keys) =
            (Keys::new(table.rows, params.get(THETA)), KeyAllocator::starting_at(table.rows));
        GeneratedTable {
            rows: table.rows,
            growth,
            inserts,
            keys,
            insert_keys,
            added: AtomicU64::new(0),
        }
    };
    let tables = file.tables().iter().zip(0..).map(table).collect();
    let (file, rekey) = (Arc::clone(file), params.get(REKEY));
    Ok(Box::new(TxFileWorkload { file, tables, procedures, rekey, spare_keys, seed: setup.seed }))
}

/// Interns a table's name. It must be `'static`, because the simulator's labels outlive the trial.
fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    let name = names.get(name).copied().unwrap_or_else(|| name.to_owned().leak());
    names.insert(name);
    name
}

struct GeneratedTable {
    rows: u64,
    growth: u64,
    /// The most rows that one transaction inserts.
    inserts: u64,
    keys: Keys,
    insert_keys: KeyAllocator,
    /// The expected checksum: the wrapping sum of the row's fingerprint for every committed change.
    added: AtomicU64,
}

struct TxFileWorkload {
    file: Arc<TxFile>,
    tables: Vec<GeneratedTable>,
    procedures: Vec<Unrolled>,
    rekey: f64,
    /// The keys of a table that clients may have taken and not yet used.
    spare_keys: u64,
    seed: u64,
}

impl Workload for TxFileWorkload {
    fn tables(&self) -> Vec<TableSpec> {
        let spec = |(table, generated): (&Table, &GeneratedTable)| {
            let spec = TableSpec::array(intern(&table.name), FIELDS, table.rows);
            match generated.inserts {
                0 => spec,
                each => spec
                    .growing_by(generated.growth)
                    .inserting(table.rows + self.spare_keys, each as f64),
            }
        };
        self.file.tables().iter().zip(&self.tables).map(spec).collect()
    }

    fn transaction_size(&self) -> TransactionSize {
        let operations = || self.procedures.iter().map(|it| it.operations as u64);
        TransactionSize::new(operations().min().unwrap_or(1), operations().max().unwrap_or(1))
    }

    fn procedures(&self) -> Vec<Procedure> {
        self.file.procedures().to_vec()
    }

    fn in_force(&self, values: &mut InForce) {
        let statements = || self.file.code.iter().flat_map(|code| &code.statements);
        let branches = || {
            statements().flat_map(|it| &it.guards).map(|it| it.likelihood == Likelihood::Ordinary)
        };
        let updates = |it: &Statement| matches!(it.access, Some((_, Use::Write | Use::Delete)));
        values.only_with(LIST, "a `for` in the file", statements().any(|it| !it.loops.is_empty()));
        values.only_with(
            BRANCH,
            "an `if` in the file that does not abort",
            branches().any(|plain| plain),
        );
        values.only_with(ROLLBACK, "an `Abort` in the file", branches().any(|plain| !plain));
        values.only_with(REKEY, "a `Write` in the file", statements().any(updates));
    }

    fn load(&self, rows: &dyn Rows) {
        for (table, id) in self.tables.iter().zip((0..).map(TableId)) {
            in_parts(rows, table.rows, |keys| {
                keys.for_each(|key| rows.load(id.row(key), &[0, mix(self.seed, id.row(key).0)]));
            });
        }
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(TxFileProgram {
            workload: self,
            random: Random::seed_from_u64(seed),
            procedure: &self.procedures[0],
            inputs: 0,
            results: Vec::new(),
            changed: Vec::new(),
            insert_keys: Vec::new(),
            unused: vec![0..0; self.tables.len()],
            added: vec![0; self.tables.len()],
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let mut buffer = Vec::new();
        for (table, id) in self.tables.iter().zip((0..).map(TableId)) {
            let weight = |key| {
                let count = rows.get(id.row(key), &mut buffer).map_or(0, |fields| fields[COUNT]);
                count.wrapping_mul(fingerprint(key))
            };
            let found = (0..table.insert_keys.end()).map(weight).fold(0, u64::wrapping_add);
            if found != table.added.load(Relaxed) {
                let name = &self.file.tables()[id.index()].name;
                return Err(format!("the rows of {name} do not hold the changes that committed"));
            }
        }
        Ok(())
    }
}

/// One client's transactions, run by interpreting the unrolled procedures.
struct TxFileProgram<'a> {
    workload: &'a TxFileWorkload,
    random: Random,
    procedure: &'a Unrolled,
    /// The seed from which all the current transaction's inputs are derived.
    inputs: u64,
    /// By operation: the link that it found.
    results: Vec<u64>,
    /// By operation: the row that it changed.
    changed: Vec<Option<RowId>>,
    /// By operation: the key that it inserts under.
    insert_keys: Vec<u64>,
    /// By table: the client's unused keys for inserts.
    unused: Vec<Range<u64>>,
    /// By table: what this client's commits added to the checksum.
    added: Vec<u64>,
}

impl TxFileProgram<'_> {
    #[inline]
    fn evaluate(&self, formula: &Formula) -> u64 {
        let start = mix(formula.salt, if formula.inputs { self.inputs } else { 0 });
        formula.results.iter().fold(start, |hash, &at| mix(hash, self.results[at]))
    }

    #[inline]
    fn target(&self, operation: &Operation) -> Option<Target> {
        let (table, kind) = operation.access?;
        let key = match kind {
            Use::Insert => self.insert_keys[operation.index],
            _ => {
                let mut random = Random::seed_from_u64(self.evaluate(&operation.key));
                self.workload.tables[table.index()].keys.draw(&mut random)
            }
        };
        Some(Target { row: table.row(key), kind })
    }

    fn execute(&mut self, operation: &Operation, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (at, mut link) = (operation.index, 0);
        (self.results[at], self.changed[at]) = (0, None);
        if !operation.guards.iter().all(|it| it.passes(self.evaluate(&it.condition))) {
            return Ok(());
        }
        let Target { row, kind } = self.target(operation).ok_or(Abort::USER)?;
        let chance = mix(self.inputs, at as u64);
        let changed = match kind {
            Use::Read | Use::Scan => {
                link = txn.read(row)?.map_or(0, |fields| fields[LINK]);
                false
            }
            Use::Insert => {
                link = chance;
                txn.insert(row, &[1, link])?
            }
            // A delete is run as an update, or the table would soon be empty. A protocol treats the
            // two alike.
            Use::Write | Use::Delete => txn.update(row, &mut |fields| {
                fields[COUNT] += 1;
                if unroll::below(chance, self.workload.rekey) {
                    fields[LINK] = mix(fields[LINK], chance);
                }
                link = fields[LINK];
            })?,
        };
        (self.results[at], self.changed[at]) = (link, changed.then_some(row));
        Ok(())
    }
}

impl Program for TxFileProgram<'_> {
    fn draw(&mut self) -> usize {
        let (code, mut index) = (&self.workload.file.code, 0);
        let mut pick = self.random.random_range(0..code.iter().map(|it| it.weight).sum::<u64>());
        while let Some(rest) = pick.checked_sub(code[index].weight) {
            (pick, index) = (rest, index + 1);
        }
        (self.procedure, self.inputs) = (&self.workload.procedures[index], self.random.next_u64());
        self.results.resize(self.procedure.operations, 0);
        self.changed.resize(self.procedure.operations, None);
        self.insert_keys.resize(self.procedure.operations, 0);
        for &(at, table) in &self.procedure.inserts {
            let unused = &mut self.unused[table.index()];
            self.workload.tables[table.index()].insert_keys.refill(unused);
            self.insert_keys[at] = unused.start;
            unused.start += 1;
        }
        index
    }

    /// It names the rows of both sides of a branch, since the condition may not be known yet.
    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        let named = self.procedure.steps[step].iter().filter(|operation| operation.known_ahead);
        targets.extend(named.filter_map(|operation| self.target(operation)));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        self.procedure.steps[step].iter().try_for_each(|operation| self.execute(operation, txn))
    }

    fn committed(&mut self) {
        for row in self.changed.iter().flatten() {
            let added = &mut self.added[row.table().index()];
            *added = added.wrapping_add(fingerprint(row.key()));
        }
    }
}

impl Drop for TxFileProgram<'_> {
    fn drop(&mut self) {
        for (table, &added) in self.workload.tables.iter().zip(&self.added) {
            table.added.fetch_add(added, Relaxed);
        }
    }
}
