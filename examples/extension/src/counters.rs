//! A workload in which each transaction adds one to a counter.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_engine::keys::{Keys, Random};
use lockbench_engine::procedure::{Procedure, Step, Target, Use};
use lockbench_engine::workloads::{About, Program, Rows, TableSpec, Workload};
use lockbench_engine::{Abort, RowId, TableId, Transaction};
use lockbench_input::params::Param;
use rand::SeedableRng;

const ROWS: Param<u64> = Param::count("rows", "100", 1..=100_000_000, "Counters");
const TABLE: TableId = TableId(0);

pub const ABOUT: About = About::new(
    "counters",
    "Each transaction adds one to a random counter",
    "One commit: an update of one counter",
    &[ROWS.spec()],
    |setup| Ok(Box::new(Counters { rows: setup.params.get(ROWS), commits: AtomicU64::new(0) })),
);

struct Counters {
    rows: u64,
    /// What the counters must add up to. Each client adds its share when it ends.
    commits: AtomicU64,
}

impl Workload for Counters {
    fn tables(&self) -> Vec<TableSpec> {
        vec![TableSpec::array("counter", 1, self.rows)]
    }

    fn procedures(&self) -> Vec<Procedure> {
        vec![Procedure::new("add", vec![Step::new(TABLE, Use::Write)])]
    }

    fn load(&self, rows: &dyn Rows) {
        (0..self.rows).for_each(|key| rows.load(TABLE.row(key), &[0]));
    }

    fn program(&self, _client: usize, seed: u64) -> Box<dyn Program + '_> {
        let (keys, random) = (Keys::new(self.rows, 0.0), Random::seed_from_u64(seed));
        Box::new(CountersProgram { workload: self, keys, random, row: TABLE.row(0), commits: 0 })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let mut room = Vec::new();
        let count = |key| rows.get(TABLE.row(key), &mut room).map_or(0, |fields| fields[0]);
        match ((0..self.rows).map(count).sum::<u64>(), self.commits.load(Relaxed)) {
            (total, commits) if total == commits => Ok(()),
            (total, commits) => Err(format!("{commits} commits left a total of {total}")),
        }
    }
}

struct CountersProgram<'a> {
    workload: &'a Counters,
    keys: Keys,
    random: Random,
    /// The input of the transaction in hand, which its retries keep.
    row: RowId,
    commits: u64,
}

impl Program for CountersProgram<'_> {
    fn draw(&mut self) -> usize {
        self.row = TABLE.row(self.keys.draw(&mut self.random));
        0
    }

    fn targets(&self, _step: usize, targets: &mut Vec<Target>) {
        targets.push(Target { row: self.row, kind: Use::Write });
    }

    fn run(&mut self, _step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        txn.update(self.row, &mut |fields| fields[0] += 1).map(drop)
    }

    fn committed(&mut self) {
        self.commits += 1;
    }
}

impl Drop for CountersProgram<'_> {
    fn drop(&mut self) {
        self.workload.commits.fetch_add(self.commits, Relaxed);
    }
}
