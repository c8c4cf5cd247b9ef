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

use lockbench_core::Setup;
use lockbench_core::protocol::Isolation;
use lockbench_engine::testing::{self, params, protocol, run, workload};
use lockbench_engine::{Database, protocols};

fn open_hotspot(protocol: &protocols::About, setup: &Setup<'_>) -> Database {
    testing::open(workload("hotspot"), protocol, &setup.with(|it| it.cpus = 2)).unwrap()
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
    let before = open_hotspot(
        protocol("group"),
        &Setup::new(&logged, 4).with(|it| it.folder = folder.path()),
    );
    let commits = run(&before, 4, 10).0["commits"];

    let after = open_hotspot(protocol("group"), &Setup::new(&unlogged, 4));
    assert_eq!(after.recover(folder.path()).unwrap(), commits);
    assert_eq!(before.workload().check(after.rows()), Ok(()));
}

#[test]
fn every_protocol_keeps_the_invariants_of_churn() {
    for protocol in protocols::ALL.iter().filter(|it| it.isolation != Isolation::None) {
        let params = params(workload("churn"), "hot-threshold=0 op-delay=1us backoff-max=1ms");
        let setup = Setup::new(&params, 4).with(|it| it.cpus = 2);
        let database = testing::open(workload("churn"), protocol, &setup).unwrap();
        assert!(run(&database, 4, 300).0["commits"] > 1_000, "{}", protocol.name);
        assert_eq!(database.check(), Ok(()), "{}", protocol.name);
    }
}
