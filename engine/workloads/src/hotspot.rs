//! A flash sale: every transaction updates the same few rows.
//!
//! A transaction adds one to each hot row and to some ordinary rows, then inserts a journal row
//! with the values that it saw in the hot ones. Afterwards each hot row must equal the commits, and
//! the journal must show each of its values exactly once. So a lost update, a commit on a value
//! that was rolled back, and a write left by an abort are all caught.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs::KeyAllocator;

const HOT_ROWS: Param<u64> =
    Param::count("hot-rows", "1", 1..=64, "Hot rows; every transaction updates them all");
const COLD_WRITES: Param<u64> =
    Param::count("cold-writes", "0", 0..=1_000, "Ordinary rows that a transaction updates");
const ROWS: Param<u64> =
    Param::count("rows", "100k", 1..=1_000_000_000_000, "Ordinary rows, drawn uniformly");
const ROLLBACK: Param<f64> =
    Param::share("rollback", "0", "Share of transactions that roll themselves back at their end");
const HOT_POSITION: Param<&str> = Param::choice(
    "hot-position",
    &["random", "first", "last"],
    "All updates in random order, or the hot ones, in order, before or after the others",
);

pub(super) const ABOUT: About = About::new(
    "hotspot",
    "Every transaction updates the same hot rows, and journals what it saw",
    "One commit: an update of each hot row and of cold-writes others, and an insert",
    &[HOT_ROWS.spec(), COLD_WRITES.spec(), ROWS.spec(), ROLLBACK.spec(), HOT_POSITION.spec()],
    |setup| Ok(Box::new(Hotspot::new(setup)?)),
);

const HOT: TableId = TableId(0);
const COLD: TableId = TableId(1);
const JOURNAL: TableId = TableId(2);

#[derive(Clone, Copy, PartialEq)]
enum HotPosition {
    Random,
    First,
    Last,
}

struct Hotspot {
    hot_rows: u64,
    cold_writes: usize,
    cold_rows: u64,
    rollback: f64,
    position: HotPosition,
    journal_rows: u64,
    /// The keys of the journal that clients may have taken and not yet used.
    spare_keys: u64,
    journal_keys: KeyAllocator,
    commits: AtomicU64,
    /// The wrapping sum of [`fingerprint`] over all committed updates of ordinary rows.
    cold_fingerprint: AtomicU64,
}

impl Hotspot {
    fn new(setup: &Setup<'_>) -> Result<Self, ParamError> {
        /// An upper bound on the commit rate. A hot row takes one update at a time, so more CPUs do
        /// not raise it.
        const COMMITS_PER_SECOND: f64 = 10e6;
        let params = setup.params;
        let (cold_writes, cold_rows) = (params.get(COLD_WRITES), params.get(ROWS));
        if cold_writes > cold_rows {
            let problem =
                format!("{cold_writes} is more than rows={cold_rows}; lower it or raise rows");
            return Err(COLD_WRITES.invalid(problem));
        }
        let spare_keys = setup.clients as u64 * KeyAllocator::BLOCK;
        let commits = setup.with(|it| it.cpus = 1).most_transactions(COMMITS_PER_SECOND);
        Ok(Self {
            hot_rows: params.get(HOT_ROWS),
            cold_writes: cold_writes as usize,
            cold_rows,
            rollback: params.get(ROLLBACK),
            position: match params.get(HOT_POSITION) {
                "first" => HotPosition::First,
                "last" => HotPosition::Last,
                _ => HotPosition::Random,
            },
            journal_rows: commits.saturating_add(spare_keys),
            spare_keys,
            journal_keys: KeyAllocator::starting_at(0),
            commits: AtomicU64::new(0),
            cold_fingerprint: AtomicU64::new(0),
        })
    }

    /// The ordinary rows that exist: none if no transaction would touch them.
    fn cold_keys(&self) -> Range<u64> {
        0..if self.cold_writes == 0 { 0 } else { self.cold_rows }
    }

    /// Which of a transaction's updates each of the first two steps makes.
    fn updates_of(&self, step: usize) -> Range<usize> {
        let all = self.hot_rows as usize + self.cold_writes;
        let split = match self.position {
            HotPosition::Random => all,
            HotPosition::First => self.hot_rows as usize,
            HotPosition::Last => self.cold_writes,
        };
        if step == 0 { 0..split } else { split..all }
    }

    fn check_journal(&self, rows: &dyn Rows, commits: u64) -> Result<(), String> {
        let (mut buffer, mut entries) = (Vec::new(), 0);
        let mut seen = vec![0u64; (commits * self.hot_rows).div_ceil(64) as usize];
        for key in 0..self.journal_keys.end() {
            let Some(values) = rows.get(JOURNAL.row(key), &mut buffer) else { continue };
            entries += 1;
            for (hot, &value) in (0..).zip(values) {
                if value >= commits {
                    return Err(format!(
                        "the journal shows hot row {hot} at {value}, which no commit left"
                    ));
                }
                let bit = hot * commits + value;
                let (word, mask) = (&mut seen[(bit / 64) as usize], 1 << (bit % 64));
                if *word & mask != 0 {
                    return Err(format!("two commits both saw hot row {hot} at {value}"));
                }
                *word |= mask;
            }
        }
        if entries == commits {
            Ok(())
        } else {
            Err(format!("the journal has {entries} rows after {commits} commits"))
        }
    }
}

impl Workload for Hotspot {
    fn tables(&self) -> Vec<TableSpec> {
        vec![
            TableSpec::array("hot row", 1, self.hot_rows),
            TableSpec::array("ordinary row", 1, self.cold_keys().end),
            TableSpec::array("journal", self.hot_rows as usize, 0)
                .growing_by(self.journal_rows)
                .inserting(self.spare_keys, 1.0),
        ]
    }

    fn transaction_size(&self) -> TransactionSize {
        let writes = self.hot_rows + self.cold_writes as u64 + 1;
        TransactionSize::new(writes, writes).on_at_most(1)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let hot = Step::new(HOT, Use::Write).repeats(self.hot_rows > 1);
        let cold = match self.cold_writes {
            0 => Step::default(),
            writes => Step::new(COLD, Use::Write).repeats(writes > 1),
        };
        let [first, second] = match self.position {
            HotPosition::Random if self.cold_writes > 0 => {
                [hot.or(COLD, Use::Write).repeats(true), Step::default()]
            }
            HotPosition::Random | HotPosition::First => [hot, cold],
            HotPosition::Last => [cold, hot],
        };
        let journal = Step::new(JOURNAL, Use::Insert).may_abort(self.rollback > 0.0);
        vec![Procedure::new("sale", vec![first, second, journal])]
    }

    fn in_force(&self, values: &mut InForce) {
        values.only_with(ROWS, "cold-writes above 0", self.cold_writes > 0);
        let several = self.cold_writes > 0 || self.hot_rows > 1;
        values.only_with(HOT_POSITION, "cold-writes above 0 or hot-rows above 1", several);
    }

    fn load(&self, rows: &dyn Rows) {
        (0..self.hot_rows).for_each(|key| rows.load(HOT.row(key), &[0]));
        self.cold_keys().for_each(|key| rows.load(COLD.row(key), &[0]));
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(HotspotProgram {
            workload: self,
            random: Random::seed_from_u64(seed),
            cold: Keys::new(self.cold_rows, 0.0),
            cold_keys: Vec::new(),
            updates: Vec::new(),
            rolls_back: false,
            journal_keys: 0..0,
            seen: vec![0; self.hot_rows as usize],
            commits: 0,
            cold_fingerprint: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let commits = self.commits.load(Relaxed);
        let mut buffer = Vec::new();
        let mut count = |row| rows.get(row, &mut buffer).map_or(0, |fields| fields[0]);
        for key in 0..self.hot_rows {
            let count = count(HOT.row(key));
            if count != commits {
                return Err(format!(
                    "hot row {key} is at {count} after {commits} committed updates"
                ));
            }
        }
        let terms = self.cold_keys().map(|key| count(COLD.row(key)).wrapping_mul(fingerprint(key)));
        if terms.fold(0, u64::wrapping_add) != self.cold_fingerprint.load(Relaxed) {
            return Err("the ordinary rows do not match the committed updates".to_owned());
        }
        self.check_journal(rows, commits)
    }
}

/// One client's transactions.
struct HotspotProgram<'a> {
    workload: &'a Hotspot,
    random: Random,
    cold: Keys,
    cold_keys: Vec<u64>,
    updates: Vec<RowId>,
    rolls_back: bool,
    /// The client's unused journal keys. The current transaction inserts the first.
    journal_keys: Range<u64>,
    /// The value that the current transaction saw in each hot row.
    seen: Vec<u64>,
    commits: u64,
    cold_fingerprint: u64,
}

const JOURNAL_STEP: usize = 2;

impl Program for HotspotProgram<'_> {
    fn draw(&mut self) -> usize {
        let workload = self.workload;
        self.cold.draw_distinct(&mut self.random, workload.cold_writes, &mut self.cold_keys);
        self.updates.clear();
        self.updates.extend((0..workload.hot_rows).map(|key| HOT.row(key)));
        self.updates.extend(self.cold_keys.iter().map(|&key| COLD.row(key)));
        match workload.position {
            HotPosition::Random => self.updates.shuffle(&mut self.random),
            HotPosition::First => {}
            HotPosition::Last => self.updates.rotate_left(workload.hot_rows as usize),
        }
        self.rolls_back = workload.rollback > 0.0 && self.random.random_bool(workload.rollback);
        workload.journal_keys.refill(&mut self.journal_keys);
        0
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        if step == JOURNAL_STEP {
            targets.push(Target { row: JOURNAL.row(self.journal_keys.start), kind: Use::Insert });
        } else {
            let updates = &self.updates[self.workload.updates_of(step)];
            targets.extend(updates.iter().map(|&row| Target { row, kind: Use::Write }));
        }
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        if step == JOURNAL_STEP {
            txn.insert(JOURNAL.row(self.journal_keys.start), &self.seen)?;
            return if self.rolls_back { Err(Abort::USER) } else { Ok(()) };
        }
        for &row in &self.updates[self.workload.updates_of(step)] {
            txn.update(row, &mut |fields| {
                if row.table() == HOT {
                    self.seen[row.key() as usize] = fields[0];
                }
                fields[0] += 1;
            })?;
        }
        Ok(())
    }

    fn committed(&mut self) {
        self.journal_keys.start += 1;
        self.commits += 1;
        let terms = self.cold_keys.iter().copied().map(fingerprint);
        self.cold_fingerprint = terms.fold(self.cold_fingerprint, u64::wrapping_add);
    }
}

impl Drop for HotspotProgram<'_> {
    fn drop(&mut self) {
        self.workload.commits.fetch_add(self.commits, Relaxed);
        self.workload.cold_fingerprint.fetch_add(self.cold_fingerprint, Relaxed);
    }
}
