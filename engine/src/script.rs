//! Steps a real protocol through a small history, such as `R0a W1a C1 R0a C0`.
//!
//! Each transaction is a procedure on a client of its own, and each step sleeps until its slot in
//! the history. So a protocol that looks ahead sees the whole transaction, as it would in a
//! workload. A transaction that blocks falls behind, and catches up when it is let go. One that
//! aborts is not retried. It runs on the simulator, so the slots cost no real time.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use lockbench_checker::small::{History, Op};
use lockbench_checker::{Guarantees, Level, Verdict};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, Observer, OpenError, Setup, TableId, Transaction};
use lockbench_harness::sim::{Failure, Simulated, Simulation};
use lockbench_input::params::Params;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos};

use crate::Database;
use crate::protocols::Compiled;

/// Long enough for anything that a step sets off, a deadlock detector's pass included, to settle.
const SLOT: Nanos = Nanos::from_millis(50);
const ITEMS: TableId = TableId(0);

/// One history, ready to be played under one protocol.
pub struct Script {
    database: Database,
    schedule: Arc<Schedule>,
    promised: Option<Guarantees>,
    running: AtomicUsize,
    abort: OnceLock<&'static str>,
}

/// What became of a script.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Played {
    /// Whether any step had to wait for a later one.
    pub blocked: bool,
    /// The cause of the first abort that the history did not ask for.
    pub abort: Option<&'static str>,
    /// The judgement of what really happened, at the serializable level.
    pub verdict: Verdict,
    /// Why the protocol broke its promise or its own invariants, if it did.
    pub fault: Option<String>,
}

impl Script {
    /// Loads a row for each item. Make the simulation first.
    pub fn new(history: &History, protocol: &Compiled, params: &Params) -> Result<Self, OpenError> {
        let mut by_txn = vec![Vec::new(); history.txns()];
        for (slot, &op) in (1..).zip(history.ops()) {
            by_txn[op.txn().index()].push((Nanos(slot * SLOT.0), op));
        }
        let schedule = Arc::new(Schedule {
            by_txn,
            items: history.items() as u64,
            start: OnceLock::new(),
            blocked: AtomicBool::new(false),
        });
        let setup = Setup::new(params, history.txns()).with(|it| it.record = true);
        Ok(Self {
            database: Database::open_with(
                Box::new(Scheduled(Arc::clone(&schedule))),
                protocol.simulated,
                &setup,
            )?,
            schedule,
            promised: protocol.about.guarantees(),
            running: AtomicUsize::new(history.txns()),
            abort: OnceLock::new(),
        })
    }

    /// Plays it to its end, with a thread for each transaction and the protocol's own threads.
    pub fn play(self, simulation: &Simulation) -> Result<Played, Failure> {
        let ended = simulation.run_with(self, |script, threads| {
            let clients = (0..script.schedule.by_txn.len()).map(|txn| format!("client {txn}"));
            let background = script.database.background_threads().into_iter().map(Into::into);
            for (index, name) in clients.chain(background).enumerate() {
                threads.spawn(name, move || script.run(index));
            }
        });
        ended.map(|(script, _)| script.finish())
    }

    /// The whole body of one of those threads.
    fn run(&self, index: usize) {
        let Some(steps) = self.schedule.by_txn.get(index) else {
            return self.database.background(index - self.schedule.by_txn.len());
        };
        self.database.client(index, 0).run_next(&mut FirstAbort(&self.abort));
        if let Some(&(slot, _)) = steps.last() {
            self.schedule.note_if_late(slot);
        }
        if self.running.fetch_sub(1, Relaxed) == 1 {
            self.database.stop_background();
        }
    }

    /// Judges what happened, once every thread has ended.
    fn finish(self) -> Played {
        let history = self.database.take_history().and_then(Result::ok);
        let history = history.expect("a script is recorded, and is too short to overflow");
        let promise = self.promised.map(|promised| history.check_guarantees(promised));
        let broken =
            promise.filter(|verdict| !verdict.is_valid()).map(|verdict| verdict.to_string());
        Played {
            blocked: self.schedule.blocked.load(Relaxed),
            abort: self.abort.get().copied(),
            verdict: history.check(Level::Serializable),
            fault: broken.or(self.database.check().err()),
        }
    }
}

/// Notes an abort, and asks for no retry.
struct FirstAbort<'a>(&'a OnceLock<&'static str>);

impl Observer for FirstAbort<'_> {
    fn started(&mut self, _: usize) {}
    fn aborted(&mut self, cause: &'static str, _: Nanos) {
        self.0.get_or_init(|| cause);
    }
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, _: &'static str, _: u64) {}
    fn stopping(&self) -> bool {
        true
    }
}

struct Schedule {
    /// By transaction: its steps, each with its slot's distance from the start.
    by_txn: Vec<Vec<(Nanos, Op)>>,
    items: u64,
    start: OnceLock<Moment>,
    blocked: AtomicBool,
}

impl Schedule {
    fn elapsed(&self) -> Nanos {
        let now = Simulated::now();
        now - *self.start.get_or_init(|| now)
    }

    fn await_slot(&self, slot: Nanos) {
        self.note_if_late(slot);
        Simulated::sleep(slot - self.elapsed());
    }

    fn note_if_late(&self, slot: Nanos) {
        self.blocked.fetch_or(self.elapsed() >= slot + SLOT, Relaxed);
    }
}

fn target(op: Op) -> Option<Target> {
    let kind = if matches!(op, Op::Write(..)) { Use::Write } else { Use::Read };
    op.item().map(|item| Target { row: ITEMS.row(item.index() as u64), kind })
}

/// A schedule, as the workload of a database.
struct Scheduled(Arc<Schedule>);

impl Workload for Scheduled {
    fn tables(&self) -> Vec<TableSpec> {
        vec![TableSpec::array("item", 1, self.0.items)]
    }

    fn procedures(&self) -> Vec<Procedure> {
        let step = |&(_, op): &(Nanos, Op)| match target(op) {
            Some(target) => Step::new(ITEMS, target.kind),
            None => Step::default().may_abort(matches!(op, Op::Abort(_))),
        };
        let procedure = |(txn, steps): (usize, &Vec<_>)| {
            Procedure::new(format!("T{txn}"), steps.iter().map(step).collect())
        };
        self.0.by_txn.iter().enumerate().map(procedure).collect()
    }

    fn load(&self, rows: &dyn Rows) {
        (0..self.0.items).for_each(|key| rows.load(ITEMS.row(key), &[0]));
    }

    fn program(&self, client: usize, _: u64) -> Box<dyn Program + '_> {
        Box::new(ScriptedTxn { schedule: &self.0, txn: client })
    }

    /// The recorded history is the judge.
    fn check(&self, _: &dyn Rows) -> Result<(), String> {
        Ok(())
    }
}

struct ScriptedTxn<'a> {
    schedule: &'a Schedule,
    txn: usize,
}

impl Program for ScriptedTxn<'_> {
    /// The transaction begins, and so takes its age and its snapshot, in its first slot.
    fn draw(&mut self) -> usize {
        self.schedule.await_slot(self.schedule.by_txn[self.txn][0].0);
        self.txn
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        targets.extend(target(self.schedule.by_txn[self.txn][step].1));
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let (slot, op) = self.schedule.by_txn[self.txn][step];
        self.schedule.await_slot(slot);
        let result = match (op, target(op)) {
            (Op::Write(..), Some(target)) => txn.write(target.row, &[slot.0]),
            (_, Some(target)) => txn.read(target.row).map(drop),
            (Op::Abort(_), _) => Err(Abort::USER),
            _ => Ok(()),
        };
        self.schedule.note_if_late(slot);
        result
    }

    fn committed(&mut self) {}
}
