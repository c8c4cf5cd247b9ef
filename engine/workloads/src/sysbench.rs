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
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::params::Param;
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
/// No fields: its keys are `k` and then the id.
const BY_K: TableId = TableId(1);

const K: usize = 0;
/// The 120 bytes of `c`, whose first word counts its updates. The 60 of `pad` follow.
const C: usize = 1;
const PAD: usize = C + 15;
const FIELDS: usize = PAD + 8;

const ID_BITS: u32 = 27;
/// `k` wraps here, so that it fits a key beside an id.
const K_END: u64 = 1 << 28;

/// A step. One that maintains the index follows the one whose row it is about.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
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

impl Stage {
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

/// What a row adds to the table's wrapping sum.
fn weight(id: u64, fields: &[u64]) -> u64 {
    (fields[C] << 32 | fields[K]).wrapping_mul(fingerprint(id))
}

struct Sysbench {
    mix: &'static str,
    seed: u64,
    rows: u64,
    range: u64,
    keys: Keys,
    index: Index,
    stages: Vec<Stage>,
    most_transactions: u64,
    /// The sum of [`weight`] that the load and the commits left.
    due: AtomicU64,
    misses: AtomicU64,
}

impl Sysbench {
    fn new(setup: &Setup<'_>) -> Self {
        use Stage::*;
        const READS: &[Stage] = &[Points(10), Ranges];
        const WRITES: &[Stage] = &[UpdateK, Reindex, UpdateC, Replace, Reindex];
        let params = setup.params;
        let stages = match params.get(MIX) {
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
            stages,
            due: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }

    /// The index is left out of scripts that never change it, since none reads it.
    fn has_index(&self) -> bool {
        self.stages.contains(&Stage::Reindex)
    }
}

impl Workload for Sysbench {
    fn tables(&self) -> Vec<TableSpec> {
        let test = TableSpec::array("sbtest", FIELDS, self.rows)
            .indexed(self.index)
            .usual_scan(self.range);
        let by_k = TableSpec::array("index on k", 0, 0)
            .growing_by(self.rows + self.most_transactions)
            .sparse_tree(0)
            .scanned(false);
        [test].into_iter().chain(self.has_index().then_some(by_k)).collect()
    }

    fn procedures(&self) -> Vec<Procedure> {
        let step = |(place, stage): (usize, &Stage)| match stage {
            Stage::Points(count) => Step::new(TEST, Use::Read).repeats(*count > 1),
            Stage::Ranges => Step::new(TEST, Use::Scan).repeats(true),
            Stage::UpdateK | Stage::UpdateC => Step::new(TEST, Use::Write),
            Stage::Replace => Step::new(TEST, Use::Write).or(TEST, Use::Delete),
            // An entry may come back later, so adding it is an ordinary write.
            Stage::Reindex => {
                Step::new(BY_K, Use::Delete).or(BY_K, Use::Write).repeats(true).keys_from(place - 1)
            }
        };
        vec![Procedure::new(self.mix, self.stages.iter().enumerate().map(step).collect())]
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
                sum = sum.wrapping_add(weight(id, &fields));
            }
            self.due.fetch_add(sum, Relaxed);
        });
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(Script {
            workload: self,
            random: Random::seed_from_u64(seed),
            steps: vec![Statement::default(); self.stages.len()],
            new_row: [0; FIELDS],
            selected: Vec::new(),
            added: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let (mut room, mut sum) = (Vec::new(), 0u64);
        for id in 0..self.rows {
            let fields =
                rows.get(TEST.row(id), &mut room).ok_or_else(|| format!("row {id} is missing"))?;
            sum = sum.wrapping_add(weight(id, fields));
            let k = fields[K];
            if self.has_index() && rows.get(entry(id, k), &mut room).is_none() {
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
            0 if sum == self.due.load(Relaxed) => Ok(()),
            0 => Err("the rows do not match the committed updates".to_owned()),
            misses => Err(format!("{misses} committed statements missed a row that always exists")),
        }
    }
}

/// The inputs and results of one step.
#[derive(Clone, Default)]
struct Statement {
    ids: Vec<u64>,
    /// The row's `k`, before and after.
    k: [u64; 2],
    /// What it added to the table's sum.
    added: u64,
    missed: bool,
}

/// One client's transactions.
struct Script<'a> {
    workload: &'a Sysbench,
    random: Random,
    steps: Vec<Statement>,
    new_row: [u64; FIELDS],
    selected: Vec<[u64; PAD - C]>,
    added: u64,
}

impl Script<'_> {
    /// The index entries that the step before `step` made stale and due.
    fn entries(&self, step: usize) -> [RowId; 2] {
        let Statement { ids, k, .. } = &self.steps[step - 1];
        k.map(|k| entry(ids[0], k))
    }

    /// Returns whether every row was there.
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

    /// Returns whether the row was there.
    fn change(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<bool, Abort> {
        let (stage, statement) = (self.workload.stages[step], &mut self.steps[step]);
        let (id, new_row) = (statement.ids[0], &self.new_row);
        let mut note = |old: [u64; 2], new: &[u64]| {
            statement.k = [old[K], new[K]];
            statement.added = weight(id, new).wrapping_sub(weight(id, &old));
        };
        let row = TEST.row(id);
        if stage == Stage::Replace {
            let Some(old) = txn.read_for_update(row)? else { return Ok(false) };
            note([old[K], old[C]], new_row);
            return Ok(txn.delete(row)? && txn.insert(row, new_row)?);
        }
        txn.update(row, &mut |fields| {
            let old = [fields[K], fields[C]];
            if stage == Stage::UpdateK {
                fields[K] = (fields[K] + 1) % K_END;
            } else {
                fields[C] += 1;
                fields[C + 1..PAD].copy_from_slice(&new_row[C + 1..PAD]);
            }
            note(old, fields);
        })
    }
}

impl Program for Script<'_> {
    fn draw(&mut self) -> usize {
        let Self { workload, random, .. } = self;
        for (statement, stage) in self.steps.iter_mut().zip(&workload.stages) {
            statement.ids.clear();
            statement.ids.extend((0..stage.ids()).map(|_| workload.keys.draw(random)));
        }
        if workload.stages.contains(&Stage::UpdateC) {
            self.new_row[K] = workload.keys.draw(random);
            fill(&mut self.new_row[C + 1..], random);
        }
        0
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        let kind = match self.workload.stages[step] {
            Stage::Points(_) => Use::Read,
            Stage::Ranges => Use::Scan,
            Stage::UpdateK | Stage::UpdateC | Stage::Replace => Use::Write,
            Stage::Reindex => {
                let [stale, due] = self.entries(step);
                targets.push(Target { row: stale, kind: Use::Delete });
                return targets.push(Target { row: due, kind: Use::Write });
            }
        };
        targets.extend(self.steps[step].ids.iter().map(|&id| Target { row: TEST.row(id), kind }));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let found = match self.workload.stages[step] {
            Stage::Points(_) => self.steps[step].ids.iter().try_fold(true, |found, &id| {
                txn.read(TEST.row(id)).map(|row| found && row.is_some())
            })?,
            Stage::Ranges => self.select_ranges(step, txn)?,
            Stage::UpdateK | Stage::UpdateC | Stage::Replace => self.change(step, txn)?,
            Stage::Reindex => {
                let [stale, due] = self.entries(step);
                txn.delete(stale)? & txn.insert(due, &[])?
            }
        };
        self.steps[step].missed = !found;
        Ok(())
    }

    fn committed(&mut self) {
        for statement in &self.steps {
            self.added = self.added.wrapping_add(statement.added);
            if statement.missed {
                self.workload.misses.fetch_add(1, Relaxed);
            }
        }
    }
}

impl Drop for Script<'_> {
    fn drop(&mut self) {
        self.workload.due.fetch_add(self.added, Relaxed);
    }
}
