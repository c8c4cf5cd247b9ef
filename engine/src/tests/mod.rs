//! The engine on real threads. Perturbed schedules run in the `lockbench` package.

mod commit_path;
mod docs;
mod durability;
mod phantoms;
mod policies;
mod ranges;
mod seeded_bugs;
mod stepper;
mod versions;

use std::collections::BTreeMap;
use std::thread;

use lockbench_input::params::Params;
use lockbench_kernels::platform::{Nanos, Native};

use crate::protocols::{self, Isolation};
use crate::{Database, Observer, Outcome, Setup, workloads};

/// Counts aborts and tallies by name, and never stops a retry.
#[derive(Default)]
pub(crate) struct Counts(pub(crate) BTreeMap<&'static str, u64>);

impl Observer for Counts {
    fn started(&mut self, _: usize) {}
    fn aborted(&mut self, cause: &'static str, _: Nanos) {
        self.tally(cause, 1);
    }
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, name: &'static str, amount: u64) {
        *self.0.entry(name).or_default() += amount;
    }
    fn stopping(&self) -> bool {
        false
    }
}

pub(crate) fn workload(name: &str) -> &'static workloads::About {
    workloads::ALL.iter().find(|workload| workload.name == name).unwrap()
}

pub(crate) fn protocol(name: &str) -> &'static protocols::About {
    protocols::ALL.iter().find(|protocol| protocol.name == name).unwrap()
}

/// The parameters of a workload, with `settings` such as `"rows=10 commit=1ms"`.
pub(crate) fn params(workload: &workloads::About, settings: &str) -> Params {
    let specs = [workload.params, &crate::params()].concat();
    Params::new(&specs, settings.split_whitespace().filter_map(|set| set.split_once('='))).unwrap()
}

/// Has each client run `transactions`, beside the background threads. The counts include `commits`.
pub(crate) fn run(database: &Database, clients: usize, transactions: usize) -> Counts {
    let client = |id| {
        let (mut client, mut counts) = (database.client(id, id as u64), Counts::default());
        for _ in 0..transactions {
            let committed = client.run_next(&mut counts) == Outcome::Committed;
            counts.tally("commits", committed.into());
        }
        counts
    };
    thread::scope(|scope| {
        for index in 0..database.background_threads().len() {
            scope.spawn(move || database.background(index));
        }
        let clients: Vec<_> = (0..clients).map(|id| scope.spawn(move || client(id))).collect();
        let ended: Vec<_> = clients.into_iter().map(|client| client.join()).collect();
        database.stop_background();
        let mut all = Counts::default();
        for (name, amount) in ended.into_iter().flat_map(|counts| counts.unwrap().0) {
            all.tally(name, amount);
        }
        all
    })
}

fn open_hotspot(protocol: &protocols::About, setup: &Setup<'_>) -> Database {
    Database::open::<Native>(workload("hotspot"), protocol, &Setup { cpus: 2, ..*setup }).unwrap()
}

#[test]
fn every_serializable_protocol_passes_a_tangled_hotspot() {
    let tangle = "hot-rows=3 cold-writes=4 rows=20 rollback=0.1 backoff-max=2ms commit=50us";
    for protocol in protocols::ALL.iter().filter(|it| it.isolation == Isolation::Serializable) {
        for more in ["hot-threshold=0", "hot-threshold=2 lock-table=sharded grant=cats"] {
            let params = params(workload("hotspot"), &format!("{tangle} {more}"));
            let database = open_hotspot(protocol, &Setup::new(&params, 6));
            let commits = run(&database, 6, 25).0["commits"];
            assert!((100..150).contains(&commits), "{}, {more}: {commits}", protocol.name);
            assert_eq!(database.check(), Ok(()), "{}, {more}", protocol.name);
        }
    }
}

#[test]
fn detect_flushes_once_for_each_commit_on_a_hot_row_and_group_shares() {
    let params = params(workload("hotspot"), "commit=5ms hot-threshold=0");
    let flushes = |name| {
        let database = open_hotspot(protocol(name), &Setup::new(&params, 8));
        run(&database, 8, 4).0["flushes"]
    };
    assert_eq!(flushes("detect"), 32);
    assert!(flushes("group") < 32);
}

#[test]
fn the_log_restores_every_commit() {
    let folder = tempfile::tempdir().unwrap();
    let settings = "cold-writes=2 rows=10 rollback=0.2 hot-threshold=0";
    let hotspot = workload("hotspot");
    let (logged, unlogged) =
        (params(hotspot, &format!("{settings} commit=fsync")), params(hotspot, settings));
    let before =
        open_hotspot(protocol("group"), &Setup { folder: folder.path(), ..Setup::new(&logged, 4) });
    let commits = run(&before, 4, 10).0["commits"];

    let after = open_hotspot(protocol("group"), &Setup::new(&unlogged, 4));
    assert_eq!(after.recover(folder.path()).unwrap(), commits);
    assert_eq!(before.workload.check(&*after.engine), Ok(()));
}

#[test]
fn every_protocol_keeps_the_invariants_of_churn() {
    for protocol in protocols::ALL.iter().filter(|it| it.isolation != Isolation::None) {
        let params = params(workload("churn"), "hot-threshold=0 op-delay=1us backoff-max=1ms");
        let setup = Setup { cpus: 2, ..Setup::new(&params, 4) };
        let database = Database::open::<Native>(workload("churn"), protocol, &setup).unwrap();
        assert!(run(&database, 4, 300).0["commits"] > 1_000, "{}", protocol.name);
        assert_eq!(database.check(), Ok(()), "{}", protocol.name);
    }
}
