//! The OLTP scripts of sysbench 1.0, on one table with a secondary index on its column `k`.
//!
//! The index is a table of its own, with a row for each pair of `k` and id, so every protocol keeps
//! it in step by its ordinary means. Afterwards it must match the rows exactly, and their `k` and
//! their counts of updates must be what the commits left. `docs/workloads.md` lists the deviations.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Value};
use rand::{RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs::THETA;
use crate::loading::{fill, in_parts, part_random};

const MIX: Param<&str> = Param::choice(
    "mix",
    &["read-write", "point-select", "update", "update-index", "write-only", "read-only"],
    "The script; update is oltp_update_non_index",
);
const ROWS: Param<u64> = Param::count("rows", "10k", 1..=100_000_000, "Rows in the table");
const RANGE: Param<u64> = Param::count("range", "100", 1..=1_000_000, "Ids in a range select");
const INDEX: Param<&str> = Param::choice("index", Index::NAMES, "How rows are found by id");

pub(super) const ABOUT: About = About::new(
    "sysbench",
    "sysbench's OLTP scripts: point select, update, read-write, write-only and others",
    "One commit of the script's statements",
    &[MIX.spec(), ROWS.spec(), RANGE.spec(), THETA.spec(), INDEX.spec()],
    |setup| Ok(Box::new(Sysbench::new(setup))),
);

const TEST: TableId = TableId(0);
/// The secondary index. Its rows have no fields, and each key is `k` followed by the id.
const BY_K: TableId = TableId(1);

const K: usize = 0;
/// Where the 120 bytes of column `c` start. Their first word counts its updates. The 60 bytes of
/// `pad` follow.
const C: usize = 1;
const PAD: usize = C + 15;
const FIELDS: usize = PAD + 8;

const ID_BITS: u32 = 27;
/// `k` wraps here, so that it fits a key beside an id.
const K_END: u64 = 1 << 28;

/// What a step does. `Reindex` updates the index entry of the row that the step before it changed.
#[derive(Clone, Copy, PartialEq)]
enum StepKind {
    /// This many point selects.
    Points(usize),
    /// The simple, sum, order and distinct range selects.
    Ranges,
    UpdateK,
    UpdateC,
    /// Deletes a row, and inserts another with its id.
    Replace,
    Reindex,
}

impl StepKind {
    fn ids(self) -> usize {
        match self {
            Self::Points(count) => count,
            Self::Ranges => 4,
            Self::UpdateK | Self::UpdateC | Self::Replace => 1,
            Self::Reindex => 0,
        }
    }
}

fn entry(id: u64, k: u64) -> RowId {
    BY_K.row(k << ID_BITS | id)
}

/// A row's term in the table's wrapping checksum.
fn checksum_term(id: u64, fields: &[u64]) -> u64 {
    (fields[C] << 32 | fields[K]).wrapping_mul(fingerprint(id))
}

struct Sysbench {
    mix: &'static str,
    seed: u64,
    rows: u64,
    range: u64,
    keys: Keys,
    index: Index,
    step_kinds: Vec<StepKind>,
    most_transactions: u64,
    /// The sum of [`checksum_term`] that the load and the commits left.
    expected_checksum: AtomicU64,
    misses: AtomicU64,
}

impl Sysbench {
    fn new(setup: &Setup<'_>) -> Self {
        use StepKind::*;
        const READS: &[StepKind] = &[Points(10), Ranges];
        const WRITES: &[StepKind] = &[UpdateK, Reindex, UpdateC, Replace, Reindex];
        let params = setup.params;
        let step_kinds = match params.get(MIX) {
            "point-select" => vec![Points(1)],
            "update" => vec![UpdateC],
            "update-index" => vec![UpdateK, Reindex],
            "write-only" => WRITES.to_vec(),
            "read-only" => READS.to_vec(),
            _ => [READS, WRITES].concat(),
        };
        Self {
            mix: params.get(MIX),
            seed: setup.seed,
            rows: params.get(ROWS),
            range: params.get(RANGE),
            keys: Keys::new(params.get(ROWS), params.get(THETA)),
            index: Index::named(params.get(INDEX)),
            most_transactions: setup.most_transactions(1.5e6),
            step_kinds,
            expected_checksum: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }

    /// The index is left out of scripts that never change it, since none reads it.
    fn has_index(&self) -> bool {
        self.step_kinds.contains(&StepKind::Reindex)
    }
}

impl Workload for Sysbench {
    fn tables(&self) -> Vec<TableSpec> {
        let test = TableSpec::array("sbtest", FIELDS, self.rows)
            .indexed(self.index)
            .usual_scan(self.range);
        let by_k = TableSpec::array("index on k", 0, 0)
            .growing_by(self.rows + self.most_transactions)
            // An update of `k` and a replaced row each add an entry.
            .inserting(self.rows, 2.0)
            .sparse_tree(0)
            .scanned(false);
        [test].into_iter().chain(self.has_index().then_some(by_k)).collect()
    }

    fn transaction_size(&self) -> TransactionSize {
        let (mut reads, mut writes, mut scanned) = (0, 0, 0);
        for kind in &self.step_kinds {
            match kind {
                StepKind::Points(count) => reads += *count as u64,
                StepKind::Ranges => scanned += 4 * self.range.min(self.rows),
                _ => writes += 2,
            }
        }
        TransactionSize::new(reads + writes, writes).scanning(1.0, scanned)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let step = |(index, step_kind): (usize, &StepKind)| match step_kind {
            StepKind::Points(count) => Step::new(TEST, Use::Read).repeats(*count > 1),
            StepKind::Ranges => Step::new(TEST, Use::Scan).repeats(true),
            StepKind::UpdateK | StepKind::UpdateC => Step::new(TEST, Use::Write),
            StepKind::Replace => Step::new(TEST, Use::Write).or(TEST, Use::Delete),
            // The same index entry may be deleted and inserted again, so inserting it is declared
            // as an ordinary write.
            StepKind::Reindex => {
                Step::new(BY_K, Use::Delete).or(BY_K, Use::Write).repeats(true).keys_from(index - 1)
            }
        };
        vec![Procedure::new(self.mix, self.step_kinds.iter().enumerate().map(step).collect())]
    }

    fn in_force(&self, values: &mut InForce) {
        let scans = self.step_kinds.iter().any(|kind| matches!(kind, StepKind::Ranges));
        values.only_with(RANGE, "mix=read-write or read-only", scans);
        let why = "a range ends with the table; lower it, or raise `rows`";
        values.change(RANGE, Value::Count(self.range.min(self.rows)), why);
    }

    fn load(&self, rows: &dyn Rows) {
        in_parts(rows, self.rows, |ids| {
            let (mut random, mut sum) = (part_random(self.seed, ids.start), 0u64);
            let mut fields = [0; FIELDS];
            for id in ids {
                fields[K] = random.random_range(0..self.rows);
                fill(&mut fields[C + 1..], &mut random);
                rows.load(TEST.row(id), &fields);
                if self.has_index() {
                    rows.load(entry(id, fields[K]), &[]);
                }
                sum = sum.wrapping_add(checksum_term(id, &fields));
            }
            self.expected_checksum.fetch_add(sum, Relaxed);
        });
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(SysbenchProgram {
            workload: self,
            random: Random::seed_from_u64(seed),
            steps: vec![StepState::default(); self.step_kinds.len()],
            new_row: [0; FIELDS],
            selected: Vec::new(),
            added: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let (mut buffer, mut sum) = (Vec::new(), 0u64);
        for id in 0..self.rows {
            let fields = rows
                .get(TEST.row(id), &mut buffer)
                .ok_or_else(|| format!("row {id} is missing"))?;
            sum = sum.wrapping_add(checksum_term(id, fields));
            let k = fields[K];
            if self.has_index() && rows.get(entry(id, k), &mut buffer).is_none() {
                return Err(format!("row {id} has k={k}, but the index does not say so"));
            }
        }
        if self.has_index() {
            let mut entries = 0;
            rows.for_each(BY_K, &mut |_, _| entries += 1);
            if entries != self.rows {
                return Err(format!("the index has {entries} entries for {} rows", self.rows));
            }
        }
        match self.misses.load(Relaxed) {
            0 if sum == self.expected_checksum.load(Relaxed) => Ok(()),
            0 => Err("the rows do not match the committed updates".to_owned()),
            misses => Err(format!("{misses} committed statements missed a row that always exists")),
        }
    }
}

/// The inputs and results of one step.
#[derive(Clone, Default)]
struct StepState {
    ids: Vec<u64>,
    /// The row's `k`, before and after.
    k: [u64; 2],
    /// What the step added to the table's checksum.
    added: u64,
    missed: bool,
}

/// One client's transactions.
struct SysbenchProgram<'a> {
    workload: &'a Sysbench,
    random: Random,
    steps: Vec<StepState>,
    new_row: [u64; FIELDS],
    selected: Vec<[u64; PAD - C]>,
    added: u64,
}

impl SysbenchProgram<'_> {
    /// The old and the new index entry of the row that the step before `step` changed.
    fn entries(&self, step: usize) -> [RowId; 2] {
        let StepState { ids, k, .. } = &self.steps[step - 1];
        k.map(|k| entry(ids[0], k))
    }

    /// Runs the four range selects. Returns whether every row was there.
    fn select_ranges(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<bool, Abort> {
        const SUM: usize = 1;
        const ORDER: usize = 2;
        const DISTINCT: usize = 3;
        let mut complete = true;
        for (query, &first) in self.steps[step].ids.iter().enumerate() {
            let end = self.workload.rows.min(first + self.workload.range);
            let (mut count, mut sum) = (0, 0);
            self.selected.clear();
            txn.scan(TEST, first..=end - 1, usize::MAX, &mut |_, fields| {
                count += 1;
                match query {
                    SUM => sum += fields[K],
                    _ => self.selected.push(fields[C..PAD].try_into().expect("the length of c")),
                }
            })?;
            if query >= ORDER {
                self.selected.sort_unstable();
            }
            if query == DISTINCT {
                self.selected.dedup();
            }
            black_box((sum, &self.selected));
            complete &= count == end - first;
        }
        Ok(complete)
    }

    /// Updates or replaces the step's row. Returns whether the row was there.
    fn change(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<bool, Abort> {
        let (step_kind, state) = (self.workload.step_kinds[step], &mut self.steps[step]);
        let (id, new_row) = (state.ids[0], &self.new_row);
        let mut note = |old: [u64; 2], new: &[u64]| {
            state.k = [old[K], new[K]];
            state.added = checksum_term(id, new).wrapping_sub(checksum_term(id, &old));
        };
        let row = TEST.row(id);
        if step_kind == StepKind::Replace {
            let Some(old) = txn.read_for_update(row)? else { return Ok(false) };
            note([old[K], old[C]], new_row);
            return Ok(txn.delete(row)? && txn.insert(row, new_row)?);
        }
        txn.update(row, &mut |fields| {
            let old = [fields[K], fields[C]];
            if step_kind == StepKind::UpdateK {
                fields[K] = (fields[K] + 1) % K_END;
            } else {
                fields[C] += 1;
                fields[C + 1..PAD].copy_from_slice(&new_row[C + 1..PAD]);
            }
            note(old, fields);
        })
    }
}

impl Program for SysbenchProgram<'_> {
    fn draw(&mut self) -> usize {
        let Self { workload, random, .. } = self;
        for (state, step_kind) in self.steps.iter_mut().zip(&workload.step_kinds) {
            state.ids.clear();
            state.ids.extend((0..step_kind.ids()).map(|_| workload.keys.draw(random)));
        }
        if workload.step_kinds.contains(&StepKind::UpdateC) {
            self.new_row[K] = workload.keys.draw(random);
            fill(&mut self.new_row[C + 1..], random);
        }
        0
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        let kind = match self.workload.step_kinds[step] {
            StepKind::Points(_) => Use::Read,
            StepKind::Ranges => Use::Scan,
            StepKind::UpdateK | StepKind::UpdateC | StepKind::Replace => Use::Write,
            StepKind::Reindex => {
                let [stale, current] = self.entries(step);
                targets.push(Target { row: stale, kind: Use::Delete });
                return targets.push(Target { row: current, kind: Use::Write });
            }
        };
        targets.extend(self.steps[step].ids.iter().map(|&id| Target { row: TEST.row(id), kind }));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let found = match self.workload.step_kinds[step] {
            StepKind::Points(_) => self.steps[step].ids.iter().try_fold(true, |found, &id| {
                txn.read(TEST.row(id)).map(|row| found && row.is_some())
            })?,
            StepKind::Ranges => self.select_ranges(step, txn)?,
            StepKind::UpdateK | StepKind::UpdateC | StepKind::Replace => self.change(step, txn)?,
            StepKind::Reindex => {
                let [stale, current] = self.entries(step);
                txn.delete(stale)? & txn.insert(current, &[])?
            }
        };
        self.steps[step].missed = !found;
        Ok(())
    }

    fn committed(&mut self) {
        for state in &self.steps {
            self.added = self.added.wrapping_add(state.added);
            if state.missed {
                self.workload.misses.fetch_add(1, Relaxed);
            }
        }
    }
}

impl Drop for SysbenchProgram<'_> {
    fn drop(&mut self) {
        self.workload.expected_checksum.fetch_add(self.added, Relaxed);
    }
}
