//! Tests that every workload does what it declares, detects lost writes, and runs correctly in the
//! engine.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_checker::Level;
use lockbench_core::procedure::Use;
use lockbench_core::{Setup, TableId};
use lockbench_engine::Database;
use lockbench_engine::testing::{self, params, protocol, run, workload};

use crate::model::Model;

/// Workloads and settings that are small and contended.
const CASES: &[(&str, &str)] = &[
    ("hotspot", "hot-rows=2 cold-writes=2 rows=10 rollback=0.1"),
    ("ycsb", "rows=40 ops=4"),
    ("ycsb", "rows=40 ops=4 mix=b index=hash row-bytes=1"),
    ("ycsb", "rows=40 ops=4 mix=c index=tree"),
    ("ycsb", "rows=40 ops=8 mix=d index=hash writes=0.2"),
    ("ycsb", "rows=40 ops=8 mix=e scan=9"),
    ("ycsb", "rows=40 ops=8 mix=e scan=9 index=hash"),
    ("ycsb", "rows=40 ops=8 mix=e scan=9 index=tree writes=0.1"),
    ("ycsb", "rows=40 ops=4 mix=f index=tree"),
    ("ycsb-scan", "rows=40 scan=9 scans=0.3"),
    ("ycsb-scan", "rows=40 scan=9 scans=0.3 inserts=0.2 deletes=0.2 index=tree"),
    ("ycsb-scan", "rows=40 scans=0.3 deletes=0.1 index=hash hot-keys=adjacent"),
    ("tpcc", "warehouses=2 items=50 customers=10"),
    ("tpcc", "warehouses=2 items=50 customers=10 mix=bulk scan=4"),
    ("tpcc", "items=50 customers=1 mix=new-order-payment"),
    ("sysbench", "rows=30 range=5 index=tree"),
    ("sysbench", "rows=30 mix=point-select index=hash"),
    ("sysbench", "rows=30 mix=update"),
    ("sysbench", "rows=30 mix=update-index"),
    ("sysbench", "rows=30 mix=write-only"),
    ("sysbench", "rows=30 range=5 mix=read-only"),
    ("tpcc", "warehouses=3 items=50 customers=10 hot=1 hot-share=0.5"),
    ("store", "players=8 listings=4 hot=2 hot-share=0.7 dynamic=0.2"),
    ("bank", "accounts=8 audits=0.3"),
    ("bank", "accounts=8 audits=0.3 index=tree theta=1"),
];

#[test]
fn steps_do_what_they_declare_and_can_be_run_again() {
    for (name, settings) in CASES {
        let model = Model::new(name, settings, 1);
        let used: BTreeSet<_> =
            model.run(0, 400, |_, _| true).iter().map(|it| it.procedure).collect();
        assert_eq!(model.check(), Ok(()), "{name} {settings}");
        assert!(*name == "ycsb" || used.len() == model.procedures.len(), "{name} {settings}");
    }
}

/// The test drops the last write of each kind, since an earlier one may be overwritten and do no
/// harm.
#[test]
fn one_lost_write_is_caught_in_any_table_of_any_procedure() {
    for (name, settings) in CASES {
        let mut written = BTreeMap::new();
        Model::new(name, settings, 1).run(0, 100, |procedure, row| {
            *written.entry((procedure, row.table())).or_insert(0) += 1;
            true
        });
        for (victim, mut left) in written {
            let model = Model::new(name, settings, 1);
            model.run(0, 100, |procedure, row| {
                let hit = (procedure, row.table()) == victim;
                left -= i32::from(hit);
                !(hit && left == 0)
            });
            assert!(model.check().is_err(), "{name} {settings}: {victim:?} went unnoticed");
        }
    }
}

/// The damaged row is restored before the check, so only what the transactions read can reveal it.
#[test]
fn a_committed_read_of_a_wrong_row_is_caught() {
    for (name, settings, damage, complaint) in [
        ("ycsb", "rows=8 ops=4 mix=c", Some(vec![7; 13]), "read a row that was torn"),
        ("ycsb-scan", "rows=8 writes=0 scans=0", Some(vec![7; 13]), "torn or missing"),
        ("ycsb-scan", "rows=99 ops=2 scans=1 theta=0 deletes=1", None, "torn or missing"),
        ("bank", "accounts=8 audits=1", Some(vec![7]), "audits found a total"),
        ("sysbench", "rows=8 mix=read-only", None, "missed a row"),
    ] {
        let (model, row) = (Model::new(name, settings, 1), TableId(0).row(0));
        let sound = model.rows.lock().unwrap().remove(&row).unwrap();
        model.rows.lock().unwrap().extend(damage.map(|fields| (row, fields)));
        model.run(0, 20, |_, _| true);
        model.rows.lock().unwrap().insert(row, sound);
        assert!(model.check().unwrap_err().contains(complaint), "{name}");
    }
}

#[test]
fn every_case_is_serializable_in_the_engine() {
    for (name, settings) in CASES {
        let params = params(workload(name), &format!("{settings} op-delay=1us backoff-max=1ms"));
        let setup = Setup::new(&params, 3).with(|it| (it.cpus, it.record) = (2, true));
        let database = testing::open(workload(name), protocol("no-wait"), &setup).unwrap();
        run(&database, 3, 100);
        assert_eq!(database.check(), Ok(()), "{name} {settings}");
        let verdict = database.take_history().unwrap().unwrap().check(Level::Serializable);
        assert!(verdict.is_valid(), "{name} {settings}: {verdict}");
    }
}

#[test]
fn a_parallel_load_equals_a_serial_one_in_another_order() {
    for (name, settings) in [
        ("ycsb", "rows=70k row-bytes=24 index=tree mix=e"),
        ("sysbench", "rows=40k index=hash"),
        ("tpcc", "warehouses=3 items=100 customers=20"),
    ] {
        let params = params(workload(name), settings);
        let setup = Setup::new(&params, 1);
        let database = testing::open(workload(name), protocol("none"), &setup).unwrap();
        let mut buffer = Vec::new();
        for (&row, fields) in Model::new(name, settings, 1).rows.get_mut().unwrap().iter() {
            assert_eq!(database.rows().get(row, &mut buffer), Some(&fields[..]), "{name}: {row:?}");
        }
    }
}

#[test]
fn each_ycsb_mix_has_its_shares() {
    for (settings, expected) in [
        ("mix=a", [0.5, 0.5, 0.0, 0.0]),
        ("mix=b", [0.95, 0.05, 0.0, 0.0]),
        ("mix=c", [1.0, 0.0, 0.0, 0.0]),
        ("mix=d", [0.95, 0.0, 0.05, 0.0]),
        ("mix=e scan=2", [0.0, 0.0, 0.05, 0.95]),
        ("mix=f", [0.5, 1.0, 0.0, 0.0]),
        ("writes=0.2", [0.8, 0.2, 0.0, 0.0]),
    ] {
        let done =
            Model::new("ycsb", &format!("rows=1k ops=10 {settings}"), 1).run(0, 1_000, |_, _| true);
        for (kind, expected) in [Use::Read, Use::Write, Use::Insert, Use::Scan].iter().zip(expected)
        {
            let count: usize = done.iter().map(|it| it.rows(TableId(0), *kind).len()).sum();
            let share = count as f64 / 10_000.0;
            assert!(
                (share - expected).abs() <= 0.15 * expected.min(0.2),
                "{settings}: {kind:?} {share}"
            );
        }
    }
}

#[test]
fn ycsb_scan_has_its_shares() {
    let done =
        Model::new("ycsb-scan", "rows=1k inserts=0.1 deletes=0.1", 1).run(0, 4_000, |_, _| true);
    let lengths = |it: &super::model::TxnTrace| it.steps.iter().map(Vec::len).collect::<Vec<_>>();
    assert!(done.iter().all(|it| matches!(lengths(it)[..], [5] | [4, 1])));
    let accesses = 4_000.0 * 4.9;
    for (kind, expected) in [
        (Use::Scan, 400.0),
        (Use::Read, 0.4 * accesses),
        (Use::Write, 0.4 * accesses),
        (Use::Insert, 0.1 * accesses),
        (Use::Delete, 0.1 * accesses),
    ] {
        let count = done.iter().map(|it| it.rows(TableId(0), kind).len()).sum::<usize>() as f64;
        assert!((count - expected).abs() < 4.0 * f64::sqrt(expected), "{kind:?}: {count}");
    }
}

#[test]
fn sysbench_read_write_has_the_scripts_statements() {
    let done = Model::new("sysbench", "rows=1k", 1).run(0, 1, |_, _| true).remove(0);
    let count = |table, kind| done.rows(TableId(table), kind).len();
    let kinds = [Use::Read, Use::Scan, Use::Write, Use::Delete, Use::Insert];
    // The third write is the read for update that finds the deleted row's index entry.
    assert_eq!(kinds.map(|kind| count(0, kind)), [10, 4, 3, 1, 1]);
    assert_eq!(kinds.map(|kind| count(1, kind)), [0, 0, 0, 2, 2]);
}

#[test]
fn memory_is_estimated_without_loading() {
    let estimate = |name, settings: &str| {
        let params = params(workload(name), settings);
        Database::memory_bytes(workload(name), protocol("no-wait"), &Setup::new(&params, 1))
    };
    for index in ["array", "hash", "tree"] {
        let bytes = |rows| estimate("ycsb", &format!("index={index} rows={rows}")).unwrap();
        assert!((128_000_000..250_000_000).contains(&bytes("1M")), "{index}");
        assert!(bytes("1000G") > 100 << 40, "{index}");
    }
    assert!(estimate("tpcc", "warehouses=10k").unwrap() > 800 << 30);
    assert!(estimate("ycsb", "rows=3").unwrap_err().to_string().contains("raise rows"));
}
