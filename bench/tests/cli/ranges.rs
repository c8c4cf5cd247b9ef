//! The four ways of protecting scans, at the edges of their parameters.

use lockbench::Exit;

use crate::command::lockbench;

const PERTURBED: &str = "--perturb --threads 5 --effort 12k --repeats 2";
const REAL: &str = "--threads 4 --duration 8ms --warmup 0 --repeats 1 --set backoff-max=1ms";

/// Inserts and deletes among the scanned rows. Those of `churn` move on past the last loaded key.
const WORKLOADS: [&str; 3] = [
    "ycsb-scan --set rows=40 --set scan=9 --set scans=0.4 --set inserts=0.2 --set deletes=0.2",
    "ycsb-scan --set rows=400 --set scan=60 --set inserts=0.3 --set deletes=0.1 --set index=tree",
    "churn --set rows=12 --set index=tree",
];

/// Every trial must pass. On a busy machine one may get no CPU, so it runs until each protocol has
/// committed.
fn verify(subject: &str) {
    for schedule in [PERTURBED, REAL] {
        let mut unproven = vec!["silo", "gwv", "rocc", "mvrcc"];
        for _ in 0..50 {
            let protocols = unproven.join(",");
            let command =
                format!("run {subject} --protocol {protocols} {schedule} --verify --out DIR");
            let (exit, records, messages) = lockbench(&command);
            assert_eq!(exit, Exit::Fine, "{command}\n{messages}");
            for record in records {
                if record["stats"]["verified history"]["value"].as_f64() > Some(0.0) {
                    unproven.retain(|&protocol| record["variant"] != protocol);
                }
            }
            if unproven.is_empty() {
                break;
            }
        }
        assert!(unproven.is_empty(), "{unproven:?} verified nothing in {subject} {schedule}");
    }
}

#[test]
fn scans_are_serializable_with_any_ranges_and_a_ring_that_wraps() {
    for workload in WORKLOADS {
        for settings in ["ring=4", "ranges=1", "ranges=1000", "ranges=3 --set writer-list=mutex"] {
            verify(&format!("{workload} --set {settings}"));
        }
    }
}

#[test]
fn rewards_are_serializable() {
    verify("tpcc --set mix=bulk --set items=20 --set customers=4 --set registration=scanned");
}

#[test]
fn rocc_validates_few_writers_gwv_many_and_lrv_every_row() {
    let (exit, records, messages) = lockbench(
        "run ycsb-scan --protocol lrv,gwv,rocc --simulate xeon-e5-2630v4 --threads 16 \
         --set rows=100k --set theta=0 --effort 200k --repeats 1 --out DIR",
    );
    assert_eq!(exit, Exit::Fine, "{messages}");
    let stat = |protocol: &str, name: &str| {
        let record = records.iter().find(|record| record["variant"] == protocol).unwrap();
        assert!(record["by_type"]["scan"]["throughput"].as_f64() > Some(0.0));
        assert!(record["time_ns"]["validation"].as_u64() > Some(0));
        record["stats"][format!("{name} per scanning attempt")]["value"].as_f64().unwrap()
    };
    assert!(stat("silo", "entries validated") > 90.0);
    assert!(stat("gwv", "writers examined") > 5.0);
    assert!(stat("rocc", "writers examined") < 1.0);
    assert!((1.5..2.5).contains(&stat("rocc", "ranges")));
}

#[test]
fn sizes_and_settings_that_cannot_work_are_refused_before_any_trial() {
    for (settings, complaint) in [
        ("registration=off", "would not be serializable"),
        ("ranges=1M --set ring=16M", "memory"),
        ("inserts=0.6 --set deletes=0.6", "lower either"),
    ] {
        let command = format!("run ycsb-scan --protocol rocc --out DIR --set {settings}");
        let (exit, records, messages) = lockbench(&command);
        assert!(exit != Exit::Fine && records.is_empty(), "{command}");
        assert!(messages.contains(complaint), "{messages}");
    }
}
