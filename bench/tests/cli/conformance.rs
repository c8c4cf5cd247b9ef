//! What every protocol must do. A protocol joins these tests through its catalogue line.

use lockbench::{Console, Exit, catalogue, cli};
use lockbench_engine::protocols::{self, Isolation};
use lockbench_engine::workloads;
use serde_json::Value;

/// Settings that make each workload small and contended.
const CONTENDED: &[(&str, &str)] = &[
    ("hotspot", "hot-rows=2 cold-writes=2 rows=6 rollback=0.1"),
    ("churn", "rows=8"),
    ("churn", "rows=8 index=tree"),
    ("ycsb", "rows=12 ops=4 index=hash"),
    ("ycsb-scan", "rows=24 scan=6 scans=0.3 inserts=0.2 deletes=0.2 index=tree"),
    ("tpcc", "items=20 customers=3"),
    ("sysbench", "rows=30 range=5"),
    ("bank", "accounts=6 audits=0.3"),
    ("store", "players=6 hot=2 dynamic=0.2"),
];

/// Runs a command, and returns how it ended, its lines of JSON and its messages.
pub(crate) fn lockbench(command: &str) -> (Exit, Vec<Value>, String) {
    let folder = tempfile::tempdir().unwrap();
    let out_dir = folder.path().join("out");
    let words = command
        .split_whitespace()
        .map(|it| if it == "DIR" { out_dir.to_str().unwrap() } else { it });
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let arguments = ["lockbench"].into_iter().chain(words).chain(["--json"]);
    let exit = cli::main(&catalogue::built_in(), arguments, &mut Console::new(&mut out, &mut err));
    let lines =
        str::from_utf8(&out).unwrap().lines().map(|line| serde_json::from_str(line).unwrap());
    (exit, lines.collect(), String::from_utf8(err).unwrap())
}

/// Verifies a workload under every protocol that promises anything. Each must commit.
fn verify(workload: &str, settings: &str, options: &str) {
    let settings = settings.split_whitespace().flat_map(|setting| [" --set ", setting]);
    let command =
        format!("run {workload} --verify --out DIR {options}{}", String::from_iter(settings));
    let (exit, records, messages) = lockbench(&command);
    assert_eq!(exit, Exit::Fine, "{command}\n{messages}");
    for protocol in protocols::ALL.iter().filter(|it| it.isolation != Isolation::None) {
        let own = records.iter().filter(|record| record["variant"] == protocol.name);
        let commits: f64 =
            own.filter_map(|it| it["stats"]["verified history"]["value"].as_f64()).sum();
        assert!(commits > 0.0, "{} verified nothing in {command}", protocol.name);
    }
}

#[test]
fn every_workload_has_a_contended_setting() {
    for workload in workloads::ALL {
        assert!(CONTENDED.iter().any(|&(name, _)| name == workload.name), "{}", workload.name);
    }
}

#[test]
fn every_protocol_keeps_its_level_on_perturbed_schedules() {
    for (workload, settings) in CONTENDED {
        let settings = format!("{settings} hot-threshold=0 cells=64");
        verify(workload, &settings, "--perturb --threads 5 --effort 15k --repeats 2");
    }
}

#[test]
fn every_protocol_keeps_its_level_with_a_log() {
    let logged = "rows=8 commit=20us hot-threshold=1 cells=64 release=append,durable";
    for more in ["", "flushes=2 replica-delay=30us cross-shard=0.2 shard-delay=10us"] {
        verify(
            "churn",
            &format!("{logged} {more}"),
            "--perturb --threads 5 --effort 15k --repeats 1",
        );
    }
}

/// `ssi` and `wsi` show such a commit before its two phases, and nothing else delays its readers.
#[test]
fn no_reader_is_answered_before_the_decision_of_a_cross_shard_commit_that_it_saw() {
    let settings = "rows=4 ops=1 cross-shard=0.5 hot-threshold=0 cells=64";
    verify("ycsb", settings, "--simulate xeon-8275cl --threads 8 --effort 20k --repeats 1");
}

/// A word names four readers, and further ones go into slots of their own, for a writer to find.
#[test]
fn every_protocol_keeps_its_level_among_many_readers_of_a_row() {
    let settings = "rows=3 ops=2 writes=0.08 op-delay=1us hot-threshold=0 cells=64";
    verify("ycsb", settings, "--perturb --threads 9 --effort 20k --repeats 2");
}

/// With no CPU to spare, the clients take turns as its lock manager.
#[test]
fn calvin_keeps_its_level_without_a_thread_for_its_locks() {
    let (exit, _, messages) = lockbench(
        "run churn --protocol calvin --set rows=40 --set index=tree --perturb --threads 96,100 \
         --effort 150k --repeats 3 --verify --out DIR",
    );
    assert_eq!(exit, Exit::Fine, "{messages}");
}

#[test]
fn every_protocol_keeps_its_level_on_real_threads() {
    let options = "--threads 4 --duration 10ms --warmup 0 --repeats 1";
    verify("churn", "rows=8 hot-threshold=0 backoff-max=1ms", options);
}

#[test]
fn no_concurrency_control_is_caught_and_its_history_kept() {
    let (exit, records, messages) = lockbench(
        "run churn --protocol none --verify --perturb --threads 4 --effort 20k --repeats 1 --out DIR",
    );
    assert_eq!((exit, &records[0]["check"]), (Exit::Failed, &Value::from("failed")));
    assert!(messages.contains("a cycle of 2 transactions"), "{messages}");
    assert!(records[0]["history"].as_str().unwrap().starts_with("histories/churn-none-4-"));
}

#[test]
fn only_the_weaker_levels_let_a_named_anomaly_occur() {
    let (exit, rows, messages) = lockbench("anomalies --protocol all");
    assert_eq!(exit, Exit::Fine, "{messages}");
    for protocol in protocols::ALL {
        let occurred = |row: &&Value| row["protocols"][protocol.name]["outcome"] == "occurred";
        let names: Vec<_> =
            rows.iter().filter(occurred).map(|row| row["anomaly"].as_str().unwrap()).collect();
        let lets_through = |anomaly| names.iter().any(|name| name.contains(anomaly));
        match protocol.isolation {
            Isolation::Serializable => assert!(names.is_empty(), "{}: {names:?}", protocol.name),
            Isolation::Snapshot => {
                assert!(lets_through("write skew") && !lets_through("lost update"))
            }
            _ => assert!(lets_through("write skew") && lets_through("lost update")),
        }
    }
}

#[test]
fn the_matrix_tells_waiting_from_aborting() {
    let (_, rows, _) = lockbench("anomalies --protocol no-wait,detect,group,none --out DIR");
    let dirty_read = rows.iter().find(|row| row["history"] == "W1x R2x C2 A1").unwrap();
    let outcome = |name: &str| dirty_read["protocols"][name]["outcome"].as_str().unwrap();
    assert_eq!(
        ["no-wait", "detect", "group", "none"].map(outcome),
        ["aborted", "blocked", "blocked", "occurred"]
    );
}

#[test]
fn every_protocol_keeps_its_level_on_random_small_histories() {
    let command =
        "anomalies --protocol all --random 40 --txns 3 --items 2 --aborts --endings anywhere";
    let (exit, totals, messages) = lockbench(command);
    assert_eq!(exit, Exit::Fine, "{messages}");
    assert!(totals[0]["protocols"]["none"]["occurred"].as_u64() > Some(0));
}
