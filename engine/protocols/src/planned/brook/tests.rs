//! Runs random sets of procedures on perturbed schedules, and shows that each departure from the
//! paper is needed by running with and without it.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use lockbench_checker::Level;
use lockbench_core::procedure::Procedure;
use lockbench_core::{Observer, Setup};
use lockbench_engine::Database;
use lockbench_engine::workloads::Source;
use lockbench_harness::sim::{self, Cause, Simulated, Simulation};
use lockbench_input::params::Params;
use lockbench_kernels::platform::Nanos;
use lockbench_planner::plan::{AsWritten, Flaw, Treatment};
use lockbench_planner::tx::TxFile;
use lockbench_planner::tx::random::{Shape, random_file};

use super::*;

const CLIENTS: usize = 4;

#[derive(Debug, PartialEq)]
enum Fault {
    Deadlock,
    StaticAborted,
    /// Anything else, in words.
    Other(String),
}

/// Transactions in a file, and how they are planned and run.
struct Case {
    file: Arc<TxFile>,
    params: Params,
    plan: Plan,
    adjust: fn(&mut Config),
    ignores_dependencies: bool,
}

impl Case {
    fn new(text: &str, settings: &str) -> Self {
        let file = Arc::new(TxFile::parse(text).unwrap_or_else(|error| panic!("{error}\n{text}")));
        let specs = [Source::File(&file).params(), &lockbench_engine::params()].concat();
        let settings = settings.split_whitespace().filter_map(|set| set.split_once('='));
        let (params, plan) =
            (Params::new(&specs, settings).unwrap(), Plan::new(file.tables(), file.procedures()));
        Self { file, params, plan, adjust: |_| (), ignores_dependencies: false }
    }

    /// Plans again after `blind` has hidden something about the procedures, and checks that plan
    /// against the real ones.
    fn plan_blindly(&mut self, blind: impl FnOnce(&mut [Procedure])) -> Result<(), Flaw> {
        let mut procedures = self.file.procedures().to_vec();
        blind(&mut procedures);
        self.plan = Plan::new(self.file.tables(), &procedures);
        self.check()
    }

    fn check(&self) -> Result<(), Flaw> {
        self.plan.check(self.file.tables(), self.file.procedures())
    }

    fn open(&self) -> Database {
        let length = std::time::Duration::from_millis(1);
        let setup =
            Setup::new(&self.params, CLIENTS).with(|it| (it.record, it.length) = (true, length));
        let open = |open_cx: &OpenContext<'_>| {
            let mut brook = Brook::<Simulated>::new(open_cx, &self.plan, self.adjust);
            brook.ignores_dependencies = self.ignores_dependencies;
            assemble(brook, open_cx)
        };
        Database::open_with(Source::File(&self.file).make(&setup).unwrap(), open, &setup).unwrap()
    }

    /// Returns how many dynamic attempts were aborted.
    fn run(&self, seed: u64) -> Result<u64, Fault> {
        let simulation = Simulation::perturbed(seed);
        let shared = (self.open(), RefCell::new(Vec::new()));
        let ended = simulation.run_with(shared, |(database, aborted), threads| {
            for id in 0..CLIENTS {
                let mut watch = Watch { procedure: 0, aborted };
                threads.spawn("client", move || {
                    let mut client = database.client(id, seed * CLIENTS as u64 + id as u64);
                    for _ in 0..12 {
                        client.run_next(&mut watch);
                        sim::progress();
                    }
                });
            }
        });
        let ((database, aborted), _) = ended.map_err(|failure| match failure.cause {
            Cause::Deadlock => Fault::Deadlock,
            _ => Fault::Other(failure.to_string()),
        })?;
        let verdict = database.take_history().unwrap().unwrap().check(Level::Serializable);
        if !verdict.is_valid() {
            return Err(Fault::Other(format!("not serializable: {verdict}")));
        }
        database.check().map_err(Fault::Other)?;
        let is_static =
            |&place: &usize| matches!(self.plan.treatments[place], Treatment::Static(_));
        let aborted = aborted.take();
        if aborted.iter().any(is_static) {
            Err(Fault::StaticAborted)
        } else {
            Ok(aborted.len() as u64)
        }
    }

    fn first_fault(&self) -> Option<Fault> {
        (0..100).find_map(|seed| self.run(seed).err())
    }
}

/// Notes the procedure of each aborted attempt.
struct Watch<'a> {
    procedure: usize,
    aborted: &'a RefCell<Vec<usize>>,
}

impl Observer for Watch<'_> {
    fn started(&mut self, procedure: usize) {
        self.procedure = procedure;
    }
    fn aborted(&mut self, _: &'static str, _: Nanos) {
        self.aborted.borrow_mut().push(self.procedure);
    }
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, _: &'static str, _: u64) {}
    fn stopping(&self) -> bool {
        false
    }
}

/// Set `LOCKBENCH_SETS=N` to try that many sets.
#[test]
fn random_sets_never_hang_or_abort_a_static_transaction_and_are_serializable() {
    let sets = std::env::var("LOCKBENCH_SETS").map_or(600, |sets| sets.parse().unwrap());
    let (mut statics, mut repaired, mut wounds) = (0, 0, 0);
    for seed in 0..sets {
        let (tables, transactions) = (2 + seed as usize % 5, 2 + seed as usize % 4);
        let text = random_file(seed, Shape { tables, transactions, lines: 6, most_rows: 3 });
        let more = ["", "commit=20us", "lock-table=bucket spin=0"][seed as usize % 3];
        let case = Case::new(&text, &format!("list=2 rollback=0.1 rekey=0.5 cells=16 {more}"));
        assert_eq!(case.check(), Ok(()), "seed {seed}\n{text}");
        wounds += case.run(seed).unwrap_or_else(|fault| panic!("seed {seed}: {fault:?}\n{text}"));

        let planned = case.plan.treatments.iter().filter(|it| matches!(it, Treatment::Static(_)));
        let deadlocks = AsWritten::new(case.file.tables(), case.file.procedures()).deadlocks;
        repaired += u64::from(planned.clone().count() == transactions && !deadlocks.is_empty());
        statics += planned.count() as u64;
    }
    assert!(statics > 2 * sets && repaired > sets / 10 && wounds > sets, "the sets are too tame");
}

const ONE_ROW_EACH: &str = "table A rows=1\ntable B rows=1\ntable C rows=1\n";

#[test]
fn the_papers_rules_for_dynamic_transactions_deadlock() {
    let text = "S1():\n W(A)\n W(B)\nS2():\n W(B)\n W(C)\nDynamic D():\n W(C)\n W(A)";
    let mut case = Case::new(&format!("{ONE_ROW_EACH}{text}"), "");
    assert_eq!(case.first_fault(), None);

    case.adjust = |config| {
        config.order = GrantOrder::Fifo;
        config.on_conflict = OnConflict::ByAge(|own, other| {
            let older = own.0 & !DYNAMIC < other.0 & !DYNAMIC;
            match (own.0 & DYNAMIC != 0, other.0 & DYNAMIC != 0) {
                (_, true) if older => Verdict::Wound,
                (true, false) if older => Verdict::Die,
                _ => Verdict::Wait,
            }
        });
    };
    assert_eq!(case.first_fault(), Some(Fault::Deadlock));
}

#[test]
fn shared_locks_deadlock_unless_a_writer_gives_them_a_w_edge() {
    let text = "T1():\n R(A)\n W(B)\nT2():\n W(B)\n R(A)\nT3():\n W(A)";
    let mut case = Case::new(&format!("{ONE_ROW_EACH}{text}"), "");
    assert_eq!(case.first_fault(), None);

    // With no w-edge between the readers there is no cycle, so all three stay as they are written.
    let written = AsWritten::new(case.file.tables(), case.file.procedures());
    case.plan.treatments = written.chains.into_iter().map(Treatment::Static).collect();
    assert!(matches!(case.check(), Err(Flaw::Deadlock(_))));
    assert_eq!(case.first_fault(), Some(Fault::Deadlock));
}

#[test]
fn a_rollback_must_be_decided_before_the_first_release() {
    let text = "T():\n W(A)\n Insert(B)\n Abort\n Insert(C)";
    let mut case = Case::new(&format!("{ONE_ROW_EACH}{text}"), "rollback=0.3");
    assert_eq!(case.first_fault(), None);

    let checked = case.plan_blindly(|all| all[0].steps[2].may_abort = false);
    assert!(matches!(checked, Err(Flaw::Unsound { .. })));
    assert!(matches!(case.first_fault(), Some(Fault::Other(it)) if it.contains("rolled back")));
}

#[test]
fn nobody_who_saw_an_early_release_is_acknowledged_before_it_is_durable() {
    const FLUSH: Nanos = Nanos::from_millis(1);
    // The writer releases A after 1 ms, and appends its record after 11 ms.
    let appended = Nanos::from_millis(11);
    for follower in ["R(A)", "W(A)"] {
        let text = format!("Lead(l):\n W(A)\n for i in l: Insert(B)\nFollow():\n {follower}");
        let mut case = Case::new(&format!("{ONE_ROW_EACH}{text}"), "commit=1ms op-delay=1ms");
        let acknowledged = |case: &Case| {
            let simulation = Simulation::steady();
            let shared = (case.open(), Cell::new(Nanos::ZERO));
            let ended = simulation.run_with(shared, |(database, follower_end), threads| {
                for id in 0..2 {
                    threads.spawn("client", move || {
                        let draws =
                            |&seed: &u64| database.workload().program(id, seed).draw() == id;
                        let mut client = database.client(id, (0..).find(draws).unwrap());
                        let start = Simulated::now();
                        Simulated::sleep(Nanos::from_millis(2 * id as u64));
                        client.run_next(&mut Watch { procedure: 0, aborted: &RefCell::default() });
                        if id == 1 {
                            follower_end.set(Simulated::now() - start);
                        }
                    });
                }
            });
            let ((_, follower_end), _) = ended.unwrap();
            follower_end.get()
        };
        assert!(acknowledged(&case) >= appended + FLUSH, "{follower}");
        case.ignores_dependencies = true;
        assert!(acknowledged(&case) < appended, "{follower}");
    }
}

#[test]
fn a_lock_after_a_release_is_unsafe_beside_a_dynamic_transaction() {
    let text = "S():\n W(A)\n R(B)\nDynamic D():\n W(A)\n W(B)";
    let mut case = Case::new(&format!("{ONE_ROW_EACH}{text}"), "");
    assert_eq!(case.first_fault(), None);

    let checked = case.plan_blindly(|all| all[1].steps.clear());
    assert_eq!(checked, Err(Flaw::NotSerializable("S".into())));
    assert!(
        matches!(case.first_fault(), Some(Fault::Other(it)) if it.contains("not serializable"))
    );
}
