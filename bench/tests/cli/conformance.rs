//! What every protocol must do. A protocol joins these tests through its catalogue line.

use lockbench::{Catalogue, Exit, conformance};
use lockbench_command::conformance::CONTENDED;
use lockbench_engine::protocols::{self, Isolation};
use serde_json::Value;

use crate::command::lockbench;

#[test]
fn every_protocol_that_promises_anything_conforms() {
    for protocol in protocols::ALL.iter().filter(|it| it.isolation != Isolation::None) {
        conformance::check(&Catalogue::built_in(), protocol.name).unwrap();
    }
}

#[test]
fn no_concurrency_control_does_not_conform() {
    let said = conformance::check(&Catalogue::built_in(), "NONE").unwrap_err().to_string();
    assert!(said.contains("`none` failed") && said.contains("Replay: cargo run -- run"), "{said}");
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

#[test]
fn every_workload_has_a_contended_setting() {
    for workload in lockbench_engine::workloads::ALL {
        assert!(CONTENDED.iter().any(|&(name, _)| name == workload.name), "{}", workload.name);
    }
}
