//! The Yahoo! Cloud Serving Benchmark (Cooper and others, SoCC 2010), with its operations grouped
//! into transactions as in DBx1000.
//!
//! A row's first field counts its updates, and its last is a checksum of that count and its key.
//! Every read verifies the checksum, so a committed read of a torn, missing or wrong row is caught.
//! Afterwards the counts must match the committed updates and inserts. `docs/workloads.md` lists
//! the deviations.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::in_force::{Exempt, InForce};
use lockbench_input::params::{Param, ParamError, Value};
use rand::{Rng, RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs;
use crate::loading::{fill, in_parts, part_random};

const MIX: Param<&str> = Param::choice(
    "mix",
    &["a", "b", "c", "d", "e", "f"],
    "a: half updates; b: 5% updates; c: reads; d: latest rows, 5% inserts; e: scans, 5% inserts; \
     f: half read, then update",
);
pub(super) const ROWS: Param<u64> =
    Param::count("rows", "1M", 1..=1_000_000_000_000, "Rows loaded");
pub(super) const ROW_BYTES: Param<u64> = Param::count(
    "row-bytes",
    "100",
    1..=1_000_000,
    "Bytes in a row, rounded up to a multiple of 8 and to at least 16",
);
const OPS: Param<u64> =
    Param::count("ops", "16", 1..=10_000, "Operations in a transaction, each on its own key");
const WRITES: Param<Value> = Param::share(
    "writes",
    "mix",
    "Share of operations, inserts aside, that are read-modify-writes; mix is the mix's own share",
)
.or_words(&["mix"]);
const THETA: Param<f64> = inputs::THETA.with_default("0.99");
pub(super) const INDEX: Param<&str> = Param::choice("index", Index::NAMES, "How rows are found");
const SCAN: Param<u64> =
    Param::count("scan", "100", 1..=1_000_000, "The most rows that a scan of mix e returns");

pub(super) const ABOUT: About = About::new(
    "ycsb",
    "YCSB's mixes A to F on one table, with Zipf keys",
    "One commit of `ops` reads, updates, inserts or scans",
    &[
        MIX.spec(),
        ROWS.spec(),
        ROW_BYTES.spec(),
        OPS.spec(),
        WRITES.spec(),
        THETA.spec(),
        INDEX.spec(),
        SCAN.spec(),
    ],
    |setup| Ok(Box::new(Ycsb::new(setup)?)),
);

const USER: TableId = TableId(0);

const READ_ONLY: usize = 0;
const READ_WRITE: usize = 1;

struct Ycsb {
    seed: u64,
    rows: u64,
    fields: usize,
    ops: usize,
    writes: f64,
    inserts: f64,
    /// The longest scan, if reads are scans.
    scan: Option<u64>,
    /// Whether a drawn number counts back from the newest record, as in mix D.
    latest: bool,
    /// Whether a read-modify-write is two statements, as in mix F.
    reads_first: bool,
    keys: Keys,
    index: Index,
    /// In a tree that grows, the loaded keys are this many bits apart, and inserts go between them.
    spacing_bits: u32,
    scatter: Keys,
    expected_inserts: u64,
    /// The number of records so far. They are numbered in the order that they are loaded, or drawn
    /// for insertion.
    records: CachePadded<AtomicU64>,
    /// The wrapping sum of [`fingerprint`] over all committed updates and inserts.
    checksum: AtomicU64,
    bad_reads: AtomicU64,
}

#[inline]
pub(super) fn set_checksum(key: u64, fields: &mut [u64]) {
    fields[fields.len() - 1] = fields[0] ^ !key;
}

#[inline]
pub(super) fn checksum_matches(key: u64, fields: &[u64]) -> bool {
    fields[fields.len() - 1] == fields[0] ^ !key
}

pub(super) fn row_bytes_in_force(fields: usize, values: &mut InForce) {
    let why = "a row is at least two whole words; give a multiple of 8, from 16";
    values.change_except(Exempt::Default, ROW_BYTES, Value::Count(8 * fields as u64), why);
}

impl Ycsb {
    fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        const OPS_PER_CPU_SECOND: f64 = 20e6;
        let params = setup.params;
        let (mix, rows, ops) = (params.get(MIX), params.get(ROWS), params.get(OPS));
        if ops > rows {
            return Err(OPS.invalid(format!(
                "a transaction needs {ops} different keys, but rows={rows}; lower it or raise rows"
            )));
        }
        let writes = match (params.get(WRITES), mix) {
            (Value::Number(share), _) => share,
            (_, "a" | "f") => 0.5,
            (_, "b") => 0.05,
            _ => 0.0,
        };
        let inserts = if matches!(mix, "d" | "e") { 0.05 } else { 0.0 };
        let index = Index::named(params.get(INDEX));
        let spaced = index == Index::Tree && inserts > 0.0;
        let keys = Keys::new(rows, params.get(THETA));
        let transactions = setup.most_transactions(OPS_PER_CPU_SECOND / ops as f64);
        Ok(Self {
            seed: setup.seed,
            rows,
            fields: params.get(ROW_BYTES).div_ceil(8).max(2) as usize,
            ops: ops as usize,
            writes,
            inserts,
            scan: (mix == "e").then(|| params.get(SCAN)),
            latest: mix == "d",
            reads_first: mix == "f",
            keys: if mix == "d" { keys.in_rank_order() } else { keys },
            index,
            spacing_bits: if spaced { RowId::LAST_KEY.ilog2() - 1 - rows.ilog2() } else { 0 },
            scatter: Keys::new(rows, 0.0),
            expected_inserts: (transactions as f64 * ops as f64 * inserts) as u64,
            records: AtomicU64::new(rows).into(),
            checksum: AtomicU64::new(0),
            bad_reads: AtomicU64::new(0),
        })
    }

    #[inline]
    fn key_of(&self, record: u64) -> u64 {
        if record < self.rows || self.spacing_bits == 0 {
            return record << self.spacing_bits;
        }
        // Start at the middle rank, so that the first inserts do not all land beside hot rows.
        let gap = self.scatter.key_of_rank((record + self.rows / 2) % self.rows);
        gap << self.spacing_bits | (record / self.rows)
    }
}

impl Workload for Ycsb {
    fn tables(&self) -> Vec<TableSpec> {
        let mut table = TableSpec::array("user", self.fields, self.rows).indexed(self.index);
        if self.inserts > 0.0 {
            let each = self.inserts * self.ops as f64;
            table = table.growing_by(self.expected_inserts).inserting(self.rows, each);
        }
        if self.spacing_bits > 0 {
            table = table.sparse_tree(self.spacing_bits);
        } else if let Some(longest) = self.scan {
            table = table.scanned_past_end(longest);
        }
        vec![table.scanned(self.scan.is_some()).usual_scan(self.scan.unwrap_or(0) / 2)]
    }

    fn transaction_size(&self) -> TransactionSize {
        let (ops, changes) = (self.ops as u64, self.writes + self.inserts);
        let scanned = self.scan.map_or(0.0, |longest| (1.0 - self.writes) * longest as f64 / 2.0);
        TransactionSize::new(ops, (changes * ops as f64).ceil() as u64)
            .scanning(1.0, (scanned * ops as f64) as u64)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let reads = Step::new(USER, if self.scan.is_some() { Use::Scan } else { Use::Read })
            .repeats(self.ops > 1 || self.scan.is_some());
        let mut all = reads.clone();
        for (share, kind) in [(self.writes, Use::Write), (self.inserts, Use::Insert)] {
            if share > 0.0 {
                all = all.or(USER, kind);
            }
        }
        let mut procedures = vec![Procedure::new("read-only", vec![reads])];
        if all.uses.len() > 1 {
            procedures.push(Procedure::new("read-write", vec![all]));
        }
        procedures
    }

    fn in_force(&self, values: &mut InForce) {
        row_bytes_in_force(self.fields, values);
        values.only_with(SCAN, "mix=e", self.scan.is_some());
    }

    fn load(&self, rows: &dyn Rows) {
        in_parts(rows, self.rows, |records| {
            let mut fields = vec![0; self.fields];
            let mut random = part_random(self.seed, records.start);
            for key in records.map(|record| self.key_of(record)) {
                fill(&mut fields[1..], &mut random);
                set_checksum(key, &mut fields);
                rows.load(USER.row(key), &fields);
            }
        });
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        let (mut random, mut new_row) = (Random::seed_from_u64(seed), vec![0; self.fields]);
        fill(&mut new_row[1..], &mut random);
        Box::new(YcsbProgram {
            workload: self,
            random,
            draws: Vec::new(),
            targets: Vec::new(),
            lengths: Vec::new(),
            new_row,
            intact: true,
            txn_checksum: 0,
            checksum: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let (checksum, damaged) = (AtomicU64::new(0), AtomicU64::new(u64::MAX));
        in_parts(rows, self.records.load(Relaxed), |records| {
            let (mut buffer, mut sum) = (Vec::new(), 0u64);
            for record in records {
                let (key, inserted) = (self.key_of(record), record >= self.rows);
                match rows.get(USER.row(key), &mut buffer) {
                    Some(fields) if checksum_matches(key, fields) => {
                        let writes = fields[0] + u64::from(inserted);
                        sum = sum.wrapping_add(writes.wrapping_mul(fingerprint(key)));
                    }
                    None if inserted => {}
                    _ => _ = damaged.fetch_min(key, Relaxed),
                }
            }
            checksum.fetch_add(sum, Relaxed);
        });
        match (damaged.into_inner(), self.bad_reads.load(Relaxed)) {
            (key @ ..=RowId::LAST_KEY, _) => {
                Err(format!("the row with key {key} is torn or missing"))
            }
            (_, bad @ 1..) => Err(format!("{bad} commits read a row that was torn or missing")),
            _ if checksum.into_inner() == self.checksum.load(Relaxed) => Ok(()),
            _ => Err("the rows do not match the committed updates and inserts".to_owned()),
        }
    }
}

/// One client's transactions.
struct YcsbProgram<'a> {
    workload: &'a Ycsb,
    random: Random,
    /// The numbers drawn for the next transaction's keys. It is empty until they are drawn.
    draws: Vec<u64>,
    targets: Vec<Target>,
    /// The lengths of the scans among `targets`, in order.
    lengths: Vec<u64>,
    new_row: Vec<u64>,
    /// Whether the attempt has read nothing torn or missing.
    intact: bool,
    /// What the current transaction adds to `checksum`.
    txn_checksum: u64,
    checksum: u64,
}

impl YcsbProgram<'_> {
    /// Turns reads into inserts, scans and reads of the latest rows.
    fn apply_growing_mix(&mut self) {
        let Self { workload, random, .. } = self;
        let newest = workload.records.load(Relaxed) - 1;
        self.lengths.clear();
        for (target, &draw) in self.targets.iter_mut().zip(&self.draws) {
            let mut record = if workload.latest { newest - draw } else { draw };
            if random.random_bool(workload.inserts) {
                (record, target.kind) = (workload.records.fetch_add(1, Relaxed), Use::Insert);
            } else if let (Some(longest), Use::Read) = (workload.scan, target.kind) {
                target.kind = Use::Scan;
                self.lengths.push(random.random_range(1..=longest));
            }
            target.row = USER.row(workload.key_of(record));
        }
    }
}

impl Program for YcsbProgram<'_> {
    fn draw(&mut self) -> usize {
        self.draw_ahead();
        let Self { workload, random, .. } = self;
        self.targets.clear();
        let (mut own, writes) = (random.clone(), (workload.writes * 2f64.powi(32)) as u64);
        self.targets.extend(self.draws.iter().map(|&key| Target {
            row: USER.row(key),
            kind: if own.next_u64() >> 32 < writes { Use::Write } else { Use::Read },
        }));
        *random = own;
        if workload.inserts > 0.0 {
            self.apply_growing_mix();
        }
        self.draws.clear();
        if self.targets.iter().any(|target| target.kind.writes()) { READ_WRITE } else { READ_ONLY }
    }

    fn draw_ahead(&mut self) {
        if self.draws.is_empty() {
            self.workload.keys.draw_distinct(&mut self.random, self.workload.ops, &mut self.draws);
        }
    }

    fn targets(&self, _: usize, targets: &mut Vec<Target>) {
        targets.extend_from_slice(&self.targets);
    }

    fn run(&mut self, _: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let workload = self.workload;
        let (mut intact, mut txn_checksum, mut lengths) = (true, 0u64, self.lengths.iter());
        for &Target { row, kind } in &self.targets {
            let key = row.key();
            // A record among the latest may have been drawn for an insert that has not committed.
            let mut found = true;
            match kind {
                Use::Read => match txn.read(row)? {
                    Some(fields) => intact &= checksum_matches(key, fields),
                    None => found = false,
                },
                Use::Scan => {
                    let length = *lengths.next().expect("a length for each scan");
                    let spaced = workload.spacing_bits > 0;
                    let last = if spaced { RowId::LAST_KEY } else { key + length - 1 };
                    txn.scan(USER, key..=last, length as usize, &mut |key, fields| {
                        intact &= checksum_matches(key, fields);
                    })?;
                }
                Use::Insert => {
                    set_checksum(key, &mut self.new_row);
                    intact &= txn.insert(row, &self.new_row)?;
                    txn_checksum = txn_checksum.wrapping_add(fingerprint(key));
                }
                Use::Write | Use::Delete => {
                    if workload.reads_first {
                        intact &=
                            txn.read_for_update(row)?.is_none_or(|it| checksum_matches(key, it));
                    }
                    found = txn.update(row, &mut |fields| {
                        intact &= checksum_matches(key, fields);
                        fields[0] += 1;
                        set_checksum(key, fields);
                    })?;
                    txn_checksum = txn_checksum.wrapping_add(u64::from(found) * fingerprint(key));
                }
            }
            intact &= found || workload.latest;
        }
        (self.intact, self.txn_checksum) = (intact, txn_checksum);
        Ok(())
    }

    fn committed(&mut self) {
        self.checksum = self.checksum.wrapping_add(self.txn_checksum);
        if !self.intact {
            self.workload.bad_reads.fetch_add(1, Relaxed);
        }
    }
}

impl Drop for YcsbProgram<'_> {
    fn drop(&mut self) {
        self.workload.checksum.fetch_add(self.checksum, Relaxed);
    }
}
