//! What reading adds to the records of an earlier release.

use lockbench_harness::record::{Flag, Folder, ParamValue, RECORDS_FILE, RUN_FILE, Record};
use serde_json::{Value, json};

use crate::put;

const REPLAY: &str = "lockbench run hotspot --variant occ --threads 96";

/// A fair trial of a workload, as the first release wrote it, but for `changes`.
fn read(changes: Value, kind: &str) -> Folder {
    let mut record = json!({
        "format": 1, "subject": "hotspot", "variant": "occ", "threads": 96, "replay": REPLAY,
        "params": { "backoff": "2us" }, "source": "simulated", "seconds": 0.002, "fairness": 0.9,
        "completed": 9600, "throughput": 4.8e6, "check": "passed", "boundaries": { "cpus": 96 },
    });
    record.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let about = json!({ "kind": kind, "defaults": record["params"] });
    let root = tempfile::tempdir().unwrap();
    put(root.path(), RECORDS_FILE, record.to_string());
    put(
        root.path(),
        RUN_FILE,
        json!({ "format": 1, "subjects": { "hotspot": about } }).to_string(),
    );
    Folder::read(root.path()).unwrap()
}

fn record(changes: Value) -> Record {
    read(changes, "workload").records.remove(0)
}

#[test]
fn a_workload_gets_the_values_that_were_built_in() {
    let folder = read(json!({}), "workload");
    let Record { params, replay, .. } = &folder.records[0];
    let expected = json!({
        "backoff": "2us", "retry": "exponential", "release": "auto", "flushes": 1,
        "row-layout": "tight", "read-bias": "off",
    });
    assert_eq!((json!(params), &params["flushes"]), (expected, &ParamValue::Count(1)));
    assert_eq!(folder.run.subjects["hotspot"].defaults, *params);
    let options = "--set retry=exponential --set row-layout=tight --set read-bias=off";
    assert_eq!(*replay, format!("{REPLAY} {options}"));
    assert_eq!(record(json!(folder.records[0])), folder.records[0]);
}

#[test]
fn kernels_and_values_that_were_recorded_are_left_alone() {
    for (params, kind) in [(json!({ "keys": 1 }), ""), (json!({ "backoff": "2us" }), "kernel")] {
        let Folder { run, records, .. } = read(json!({ "params": params }), kind);
        assert_eq!((json!(records[0].params), &*records[0].replay), (params.clone(), REPLAY));
        assert_eq!(json!(run.subjects["hotspot"].defaults), params);
    }
    let later = record(json!({ "params": { "backoff": "2us", "retry": "adaptive" } }));
    assert!(later.params["retry"].to_string() == "adaptive" && !later.replay.contains("retry"));
}

#[test]
fn starvation_is_found_and_has_a_remedy() {
    let remedy = |changes| record(changes).starvation_remedy();
    assert_eq!(remedy(json!({})), None);
    assert_eq!(remedy(json!({ "fairness": 0.05, "flags": ["perturbed"] })), None);
    assert_eq!(remedy(json!({ "fairness": 0.05 })), Some("run with --set retry=adaptive"));
    for params in [json!({}), json!({ "retry": "adaptive" })] {
        let remedy = remedy(json!({ "fairness": 0.05, "params": params })).unwrap();
        assert!(remedy.contains("fewer threads"), "{remedy}");
    }
}

#[test]
fn a_protocol_is_not_blamed_for_the_schedulers_time_slices() {
    // With 4 clients to a CPU, a round takes 12 ms.
    let starved = |seconds: f64, clients_in_back_off: f64| {
        let time_ns = json!({ "back-off": (clients_in_back_off * seconds * 1e9) as u64 });
        let changes = json!({
            "fairness": 0.25, "threads": 384, "flags": ["oversubscribed"],
            "seconds": seconds, "time_ns": time_ns,
        });
        record(changes).has(Flag::Starved)
    };
    assert!(!starved(0.047, 0.0) && !starved(0.002, 288.0));
    assert!(starved(0.049, 0.0) && starved(0.002, 380.0));
}
