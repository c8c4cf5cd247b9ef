//! Short transactions on single rows, among which a few also scan: the hybrid YCSB workload of Wang
//! and others, "Range Optimistic Concurrency Control" (ICDE 2018), section V.B.
//!
//! Rows have an update count and a checksum, as in [`ycsb`](super::ycsb). With inserts or deletes,
//! the `rows` that are read and updated take the even keys. The odd key after each is for a
//! *transient* row, which is inserted and deleted. Every other transient row is loaded, so both
//! statements have an effect from the start, and in the same ranges that are scanned.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError, Value};
use rand::{RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs;
use crate::loading::{fill, in_parts, part_random};
use crate::ycsb::{INDEX, ROW_BYTES, ROWS, checksum_matches, set_checksum};

const OPS: Param<u64> = Param::count(
    "ops",
    "5",
    2..=10_000,
    "Accesses in a transaction; a scan takes the last one's place",
);
const SCANS: Param<f64> = Param::share("scans", "0.1", "Share of transactions that scan");
const SCAN: Param<u64> = Param::count("scan", "100", 1..=1_000_000_000, "Rows that a scan covers");
const WRITES: Param<f64> =
    Param::share("writes", "0.5", "Share of accesses, inserts and deletes aside, that are updates");
const INSERTS: Param<f64> =
    Param::share("inserts", "0", "Share of accesses that insert a row beside the one drawn");
const DELETES: Param<f64> =
    Param::share("deletes", "0", "Share of accesses that delete the row beside the one drawn");
const THETA: Param<f64> = inputs::THETA.with_default("0.7");
const HOT_KEYS: Param<&str> = Param::choice(
    "hot-keys",
    &["scattered", "adjacent"],
    "Whether the hottest keys are spread over the table, or are neighbours and so share ranges",
);

pub(super) const ABOUT: About = About::new(
    "ycsb-scan",
    "Short YCSB transactions, a few of which also scan a range",
    "One commit of `ops` accesses, of which the last may be a scan",
    &[
        ROWS.spec(),
        ROW_BYTES.spec(),
        OPS.spec(),
        SCANS.spec(),
        SCAN.spec(),
        WRITES.spec(),
        INSERTS.spec(),
        DELETES.spec(),
        THETA.spec(),
        HOT_KEYS.spec(),
        INDEX.spec(),
    ],
    |setup| Ok(Box::new(YcsbScan::new(setup)?)),
);

const USER: TableId = TableId(0);

/// The indexes of the two procedures.
const POINT: usize = 0;
const SCANNING: usize = 1;
/// The step that both procedures begin with.
const ACCESSES: usize = 0;

struct YcsbScan {
    seed: u64,
    rows: u64,
    fields: usize,
    ops: usize,
    scans: f64,
    scan: u64,
    writes: f64,
    inserts: f64,
    deletes: f64,
    keys: Keys,
    index: Index,
    /// The keys from one row to the next: 2 if there are transient rows, and otherwise 1.
    stride: u64,
    /// What the commits added to the table's wrapping checksum. A row contributes its
    /// [`fingerprint`] once for existing, and once more for each update.
    checksum_delta: AtomicU64,
    bad_reads: AtomicU64,
}

impl YcsbScan {
    fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        let params = setup.params;
        let (rows, ops) = (params.get(ROWS), params.get(OPS));
        let (inserts, deletes) = (params.get(INSERTS), params.get(DELETES));
        if ops > rows {
            return Err(OPS.invalid(format_args!("{ops} is more than rows={rows}; raise rows")));
        }
        if inserts + deletes > 1.0 {
            return Err(DELETES.invalid(format_args!(
                "with inserts={inserts} it comes to more than all accesses; lower either"
            )));
        }
        let keys = Keys::new(rows, params.get(THETA));
        Ok(Self {
            seed: setup.seed,
            rows,
            fields: params.get(ROW_BYTES).div_ceil(8).max(2) as usize,
            ops: ops as usize,
            scans: params.get(SCANS),
            scan: params.get(SCAN).min(rows),
            writes: params.get(WRITES),
            inserts,
            deletes,
            keys: if params.get(HOT_KEYS) == "adjacent" { keys.in_rank_order() } else { keys },
            index: Index::named(params.get(INDEX)),
            stride: if inserts + deletes > 0.0 { 2 } else { 1 },
            checksum_delta: AtomicU64::new(0),
            bad_reads: AtomicU64::new(0),
        })
    }

    fn key_end(&self) -> u64 {
        self.rows * self.stride
    }

    #[inline]
    fn is_transient(&self, key: u64) -> bool {
        key & (self.stride - 1) != 0
    }

    fn is_loaded(&self, key: u64) -> bool {
        !self.is_transient(key) || key % 4 == 1
    }

    /// Draws an access to a row, or to the transient row after it. Two transactions may insert the
    /// same transient row, so an insert is declared as a write.
    #[inline]
    fn access(&self, drawn: u64, random: &mut Random) -> Target {
        let key = drawn * self.stride;
        let roll = if self.stride > 1 { random.random::<f64>() } else { 1.0 };
        let (key, kind) = match roll {
            _ if roll < self.inserts => (key + 1, Use::Write),
            _ if roll < self.inserts + self.deletes => (key + 1, Use::Delete),
            _ if random.random::<f64>() < self.writes => (key, Use::Write),
            _ => (key, Use::Read),
        };
        Target { row: USER.row(key), kind }
    }
}

impl Workload for YcsbScan {
    fn tables(&self) -> Vec<TableSpec> {
        let table = TableSpec::array("user", self.fields, self.key_end()).indexed(self.index);
        vec![table.scanned(self.scans > 0.0).usual_scan(self.scan * self.stride)]
    }

    fn transaction_size(&self) -> TransactionSize {
        let changes = (self.writes + self.inserts + self.deletes).min(1.0);
        TransactionSize::new(self.ops as u64, (changes * self.ops as f64).ceil() as u64)
            .scanning(self.scans, self.scan * self.stride)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let mut accesses = Step::new(USER, Use::Read).repeats(true);
        for (share, kind) in [(self.writes + self.inserts, Use::Write), (self.deletes, Use::Delete)]
        {
            if share > 0.0 {
                accesses = accesses.or(USER, kind);
            }
        }
        let mut procedures = vec![Procedure::new("point", vec![accesses.clone()])];
        if self.scans > 0.0 {
            let scan = Step::new(USER, Use::Scan).repeats(true);
            procedures.push(Procedure::new("scan", vec![accesses, scan]));
        }
        procedures
    }

    fn in_force(&self, values: &mut InForce) {
        crate::ycsb::row_bytes_in_force(self.fields, values);
        values.only_with(SCAN, "scans above 0", self.scans > 0.0);
        values.change(
            SCAN,
            Value::Count(self.scan),
            "a scan ends with the table; lower it, or raise `rows`",
        );
    }

    fn load(&self, rows: &dyn Rows) {
        in_parts(rows, self.key_end(), |keys| {
            let (mut fields, mut random) =
                (vec![0; self.fields], part_random(self.seed, keys.start));
            for key in keys.filter(|&key| self.is_loaded(key)) {
                fill(&mut fields[1..], &mut random);
                set_checksum(key, &mut fields);
                rows.load(USER.row(key), &fields);
            }
        });
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(YcsbScanProgram {
            workload: self,
            random: Random::seed_from_u64(seed),
            draws: Vec::new(),
            accesses: Vec::new(),
            scan_from: USER.row(0),
            transient_row: vec![0; self.fields],
            accesses_intact: true,
            scan_intact: true,
            txn_checksum: 0,
            checksum_delta: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let (checksum_delta, damaged) = (AtomicU64::new(0), AtomicU64::new(u64::MAX));
        in_parts(rows, self.key_end(), |keys| {
            let (mut buffer, mut sum) = (Vec::new(), 0u64);
            for key in keys {
                let found = rows.get(USER.row(key), &mut buffer);
                if !found.map_or(self.is_transient(key), |fields| checksum_matches(key, fields)) {
                    damaged.fetch_min(key, Relaxed);
                }
                let weight = found.map_or(0, |fields| fields[0].wrapping_add(1));
                let gained = weight.wrapping_sub(self.is_loaded(key).into());
                sum = sum.wrapping_add(gained.wrapping_mul(fingerprint(key)));
            }
            checksum_delta.fetch_add(sum, Relaxed);
        });
        let (damaged, bad_reads) = (damaged.into_inner(), self.bad_reads.load(Relaxed));
        if damaged < self.key_end() {
            Err(format!("the row with key {damaged} is torn or missing"))
        } else if bad_reads > 0 {
            Err(format!("{bad_reads} commits read or scanned a row that was torn or missing"))
        } else if checksum_delta.into_inner() != self.checksum_delta.load(Relaxed) {
            Err("the rows do not match the committed updates, inserts and deletes".to_owned())
        } else {
            Ok(())
        }
    }
}

/// One client's transactions.
struct YcsbScanProgram<'a> {
    workload: &'a YcsbScan,
    random: Random,
    draws: Vec<u64>,
    accesses: Vec<Target>,
    scan_from: RowId,
    transient_row: Vec<u64>,
    /// Whether each step found nothing torn or missing.
    accesses_intact: bool,
    scan_intact: bool,
    /// What the current transaction adds to `checksum_delta`.
    txn_checksum: u64,
    checksum_delta: u64,
}

impl YcsbScanProgram<'_> {
    fn run_accesses(&mut self, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (mut intact, mut txn_checksum) = (true, 0u64);
        for &Target { row, kind } in &self.accesses {
            let key = row.key();
            let gained = match kind {
                Use::Read => {
                    intact &= txn.read(row)?.is_some_and(|fields| checksum_matches(key, fields));
                    0
                }
                Use::Delete => u64::from(txn.delete(row)?).wrapping_neg(),
                _ if self.workload.is_transient(key) => {
                    set_checksum(key, &mut self.transient_row);
                    txn.insert(row, &self.transient_row)?.into()
                }
                _ => {
                    let mut matched = false;
                    txn.update(row, &mut |fields| {
                        matched = checksum_matches(key, fields);
                        fields[0] += 1;
                        set_checksum(key, fields);
                    })?;
                    intact &= matched;
                    1
                }
            };
            txn_checksum = txn_checksum.wrapping_add(gained.wrapping_mul(fingerprint(key)));
        }
        (self.accesses_intact, self.txn_checksum) = (intact, txn_checksum);
        Ok(())
    }

    fn run_scan(&mut self, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (workload, first) = (self.workload, self.scan_from.key());
        let (mut intact, mut rows) = (true, 0);
        let keys = first..=first + workload.scan * workload.stride - 1;
        txn.scan(USER, keys, usize::MAX, &mut |key, fields| {
            intact &= checksum_matches(key, fields);
            rows += u64::from(!workload.is_transient(key));
        })?;
        self.scan_intact = intact && rows == workload.scan;
        Ok(())
    }
}

impl Program for YcsbScanProgram<'_> {
    fn draw(&mut self) -> usize {
        let Self { workload, random, draws, .. } = self;
        let scans = random.random_bool(workload.scans);
        workload.keys.draw_distinct(random, workload.ops - usize::from(scans), draws);
        self.accesses.clear();
        self.accesses.extend(draws.iter().map(|&drawn| workload.access(drawn, random)));
        self.scan_intact = true;
        if !scans {
            return POINT;
        }
        let first = workload.keys.draw(random).min(workload.rows - workload.scan);
        self.scan_from = USER.row(first * workload.stride);
        SCANNING
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        match step {
            ACCESSES => targets.extend_from_slice(&self.accesses),
            _ => targets.push(Target { row: self.scan_from, kind: Use::Scan }),
        }
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        if step == ACCESSES { self.run_accesses(txn) } else { self.run_scan(txn) }
    }

    fn committed(&mut self) {
        self.checksum_delta = self.checksum_delta.wrapping_add(self.txn_checksum);
        if !(self.accesses_intact && self.scan_intact) {
            self.workload.bad_reads.fetch_add(1, Relaxed);
        }
    }
}

impl Drop for YcsbScanProgram<'_> {
    fn drop(&mut self) {
        self.workload.checksum_delta.fetch_add(self.checksum_delta, Relaxed);
    }
}
