//! Every kind of statement, at random, on very few rows: a stress test for `--verify`.
//!
//! Transactions read, update, insert, delete and scan the rows of one table, and read and overwrite
//! those of another. They often come back to a row, and some keys depend on an earlier read.
//! Afterwards the first table must hold exactly the rows and the total that the commits left.
//!
//! An index does its hardest work on keys that it has never held. So with a hash or tree index, the
//! keys in use are a window that slides up by one for every few transactions.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::Random;
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, TableId, Transaction};
use lockbench_input::params::Param;
use rand::{RngExt, SeedableRng};

const ROWS: Param<u64> = Param::count("rows", "16", 1..=1_000_000_000, "Keys in each table");
const OPS: Param<u64> = Param::count("ops", "4", 1..=100, "The most statements in a transaction");
const SCAN: Param<u64> =
    Param::count("scan", "6", 0..=100_000, "The most keys that a scan covers; 0 means no scans");
const ROLLBACK: Param<f64> = Param::share(
    "rollback",
    "0.05",
    "Share of transactions that roll themselves back at their end",
);
const INDEX: Param<&str> = Param::choice(
    "index",
    Index::NAMES,
    "How rows are found; with hash or tree, the keys in use keep moving on to new ones",
);

/// The window of keys moves by one after this many transactions.
const TRANSACTIONS_PER_KEY: u64 = 3;

pub(super) const ABOUT: About = About::new(
    "churn",
    "Random statements of every kind on a few rows, to stress a protocol under --verify",
    "One commit of up to `ops` random reads, updates, inserts, deletes and scans",
    &[ROWS.spec(), OPS.spec(), SCAN.spec(), ROLLBACK.spec(), INDEX.spec()],
    |setup| {
        let params = setup.params;
        Ok(Box::new(Churn {
            rows: params.get(ROWS),
            ops: params.get(OPS),
            scan: params.get(SCAN),
            rollback: params.get(ROLLBACK),
            index: Index::named(params.get(INDEX)),
            most_transactions: setup.most_transactions(5e6),
            drawn: Default::default(),
            checksum_delta: Default::default(),
        }))
    },
);

/// A table with one field, a count. Its even keys are loaded.
const ITEMS: TableId = TableId(0);
/// A table with one field, which holds a key of `ITEMS`.
const POINTERS: TableId = TableId(1);

const AUDIT: usize = 0;
const CHANGE: usize = 1;
const FOLLOW: usize = 2;

#[derive(Clone, Copy)]
enum Statement {
    Read(RowId),
    Scan {
        start: u64,
        keys: u64,
        limit: usize,
    },
    Update(RowId),
    /// Reads for update, then writes.
    Rewrite(RowId),
    Overwrite(RowId, u64),
    Insert(RowId),
    Delete(RowId),
}

impl Statement {
    fn target(self) -> Target {
        let (row, kind) = match self {
            Self::Read(row) => (row, Use::Read),
            Self::Scan { start, .. } => (ITEMS.row(start), Use::Scan),
            // An insert here may conflict with another of the same key, so it is declared as an
            // ordinary write.
            Self::Update(row)
            | Self::Rewrite(row)
            | Self::Overwrite(row, _)
            | Self::Insert(row) => (row, Use::Write),
            Self::Delete(row) => (row, Use::Delete),
        };
        Target { row, kind }
    }

    /// Runs the statement, and returns what it added to the wrapping checksum of `ITEMS`.
    fn run(self, txn: &mut dyn Transaction) -> Result<u64, Abort> {
        Ok(match self {
            Self::Read(row) => txn.read(row).map(|_| 0)?,
            Self::Scan { start, keys, limit } => {
                txn.scan(ITEMS, start..=start + keys - 1, limit, &mut |_, _| ()).map(|()| 0)?
            }
            Self::Update(row) => txn.update(row, &mut |fields| fields[0] += 1)?.into(),
            Self::Rewrite(row) => match txn.read_for_update(row)?.map(|fields| fields[0]) {
                Some(count) => txn.write(row, &[count + 1]).map(|()| 1)?,
                None => 0,
            },
            Self::Overwrite(row, value) => txn.write(row, &[value]).map(|()| 0)?,
            Self::Insert(row) => u64::from(txn.insert(row, &[0])?) * checksum_term(&[0]),
            Self::Delete(row) => {
                let lost = txn.read_for_update(row)?.map_or(0, checksum_term);
                if lost > 0 && txn.delete(row)? { lost.wrapping_neg() } else { 0 }
            }
        })
    }
}

/// A row's term in the checksum: 2^32 for existing, plus its count.
fn checksum_term(fields: &[u64]) -> u64 {
    (1 << 32) + fields[0]
}

struct Churn {
    rows: u64,
    ops: u64,
    scan: u64,
    rollback: f64,
    index: Index,
    most_transactions: u64,
    /// How many transactions have been drawn. They are counted only if the window moves.
    drawn: AtomicU64,
    /// What the commits added to the wrapping checksum of `ITEMS`.
    checksum_delta: AtomicU64,
}

impl Workload for Churn {
    fn tables(&self) -> Vec<TableSpec> {
        let table = |name| TableSpec::array(name, 1, self.rows).indexed(self.index);
        let items = match self.index {
            Index::Array => table("item"),
            _ => table("item")
                .growing_by(self.most_transactions / TRANSACTIONS_PER_KEY)
                .inserting(self.rows, 1.0 / TRANSACTIONS_PER_KEY as f64)
                .scanned_past_end(self.scan),
        };
        vec![items.usual_scan(self.scan / 2), table("pointer")]
    }

    fn transaction_size(&self) -> TransactionSize {
        /// About one statement in ten is a scan, which covers half of `scan` on average.
        const STATEMENTS_PER_SCAN: f64 = 10.0;
        let keys = if self.index == Index::Hash { self.scan } else { self.scan.min(self.rows) };
        let statements = self.ops.div_ceil(2);
        let scans = statements as f64 / STATEMENTS_PER_SCAN;
        TransactionSize::new(statements, self.ops).scanning(scans / 2.0, keys)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let mut reads = Step::new(ITEMS, Use::Read).or(POINTERS, Use::Read).repeats(true);
        if self.scan > 0 {
            reads = reads.or(ITEMS, Use::Scan);
        }
        let changes =
            reads.clone().or(ITEMS, Use::Write).or(ITEMS, Use::Delete).or(POINTERS, Use::Write);
        let follow =
            vec![Step::new(POINTERS, Use::Read), Step::new(ITEMS, Use::Write).keys_from(0)];
        vec![
            Procedure::new("audit", vec![reads]),
            Procedure::new("change", vec![changes.may_abort(self.rollback > 0.0)]),
            Procedure::new("follow", follow),
        ]
    }

    fn load(&self, rows: &dyn Rows) {
        (0..self.rows).step_by(2).for_each(|key| rows.load(ITEMS.row(key), &[0]));
        (0..self.rows).for_each(|key| rows.load(POINTERS.row(key), &[key]));
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(ChurnProgram {
            workload: self,
            random: Random::seed_from_u64(seed),
            procedure: AUDIT,
            statements: Vec::new(),
            rolls_back: false,
            window: 0,
            pointer: 0,
            pointed_at: 0,
            added: 0,
            checksum_delta: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let mut buffer = Vec::new();
        let end = self.drawn.load(Relaxed) / TRANSACTIONS_PER_KEY + self.rows;
        let terms =
            (0..end).map(|key| rows.get(ITEMS.row(key), &mut buffer).map_or(0, checksum_term));
        let found = terms.fold(0, u64::wrapping_add);
        let expected = (self.rows.div_ceil(2) * checksum_term(&[0]))
            .wrapping_add(self.checksum_delta.load(Relaxed));
        let show = |checksum_term: u64| {
            format!("{} rows that total {}", checksum_term >> 32, checksum_term as u32)
        };
        if found == expected {
            Ok(())
        } else {
            Err(format!("the items are {}, but the commits left {}", show(found), show(expected)))
        }
    }
}

/// One client's transactions.
struct ChurnProgram<'a> {
    workload: &'a Churn,
    random: Random,
    procedure: usize,
    statements: Vec<Statement>,
    rolls_back: bool,
    /// The first key of `ITEMS` that is in use.
    window: u64,
    pointer: u64,
    pointed_at: u64,
    /// What the current transaction adds to the checksum.
    added: u64,
    checksum_delta: u64,
}

impl ChurnProgram<'_> {
    fn draw_statement(&mut self) -> Statement {
        let (Churn { rows, scan, .. }, random) = (self.workload, &mut self.random);
        let offset = random.random_range(0..*rows);
        let key = self.window + offset;
        let (item, pointer) = (ITEMS.row(key), POINTERS.row(offset));
        match random.random_range(0..if self.procedure == AUDIT { 4 } else { 10 }) {
            0 if *scan > 0 => {
                let keys = random.random_range(1..=*scan);
                Statement::Scan { start: key, keys, limit: random.random_range(1..=keys) as usize }
            }
            0..=2 => Statement::Read(item),
            3 => Statement::Read(pointer),
            4 => Statement::Update(item),
            5 => Statement::Rewrite(item),
            6 | 7 => Statement::Overwrite(pointer, self.window + random.random_range(0..*rows)),
            8 => Statement::Insert(item),
            _ => Statement::Delete(item),
        }
    }
}

impl Program for ChurnProgram<'_> {
    fn draw(&mut self) -> usize {
        if self.workload.index != Index::Array {
            self.window = self.workload.drawn.fetch_add(1, Relaxed) / TRANSACTIONS_PER_KEY;
        }
        self.procedure = [AUDIT, FOLLOW, CHANGE, CHANGE, CHANGE][self.random.random_range(0..5)];
        self.pointer = self.random.random_range(0..self.workload.rows);
        self.rolls_back =
            self.procedure == CHANGE && self.random.random_bool(self.workload.rollback);
        self.statements.clear();
        for _ in 0..self.random.random_range(1..=self.workload.ops) {
            let statement = self.draw_statement();
            self.statements.push(statement);
        }
        self.procedure
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        match (self.procedure, step) {
            (FOLLOW, 0) => targets.push(Statement::Read(POINTERS.row(self.pointer)).target()),
            (FOLLOW, _) => targets.push(Statement::Update(ITEMS.row(self.pointed_at)).target()),
            _ => targets.extend(self.statements.iter().map(|statement| statement.target())),
        }
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        match (self.procedure, step) {
            (FOLLOW, 0) => {
                self.pointed_at =
                    txn.read(POINTERS.row(self.pointer))?.map_or(0, |fields| fields[0]);
            }
            (FOLLOW, _) => self.added = Statement::Update(ITEMS.row(self.pointed_at)).run(txn)?,
            _ => {
                self.added = 0;
                for statement in &self.statements {
                    self.added = self.added.wrapping_add(statement.run(txn)?);
                }
            }
        }
        if self.rolls_back { Err(Abort::USER) } else { Ok(()) }
    }

    fn committed(&mut self) {
        self.checksum_delta = self.checksum_delta.wrapping_add(self.added);
    }
}

impl Drop for ChurnProgram<'_> {
    fn drop(&mut self) {
        self.workload.checksum_delta.fetch_add(self.checksum_delta, Relaxed);
    }
}
