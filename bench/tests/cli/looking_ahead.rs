//! The policies of `bamboo`, `ic3` and `sorted`.

use lockbench::Exit;
use serde_json::Value;

use crate::command::lockbench;

/// The outcome of a history under a protocol and its options, or the cause if it is an abort.
fn outcome(protocol: &str, history: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, history).unwrap();
    let (exit, rows, messages) =
        lockbench(&format!("anomalies {} --protocol {protocol}", file.path().display()));
    assert_eq!(exit, Exit::Fine, "{messages}");
    let handled = rows[0]["protocols"].as_object().unwrap().values().next().unwrap();
    handled["detail"].as_str().or(handled["outcome"].as_str()).unwrap().to_owned()
}

#[test]
fn bamboo_lets_a_reader_on_where_wound_wait_blocks_it() {
    assert_eq!(outcome("bamboo", "W0a W0b R1a C0 C1"), "avoided");
    assert_eq!(outcome("wound-wait", "W0a W0b R1a C0 C1"), "blocked");
    // But not before the row's last write, and not to commit first.
    assert_eq!(outcome("bamboo", "W0a R1a W0a W0b C0 C1"), "blocked");
    assert_eq!(outcome("bamboo", "W0a W0b R1a C1 C0"), "blocked");
}

#[test]
fn a_writers_abort_cascades_and_a_readers_does_not() {
    assert_eq!(outcome("bamboo", "W0a W0b R1a A0 C1"), "cascade");
    assert_eq!(outcome("bamboo", "R0a W1a W1b A0 C1"), "avoided");
}

#[test]
fn bamboos_switches_each_change_a_schedule() {
    let early = "bamboo --set bamboo-late-timestamps=off";
    let older_writer = "R0z W1a W1b W0a C1 C0";
    assert_eq!(outcome("bamboo", older_writer), "avoided");
    assert_eq!(outcome(early, older_writer), "wounded");

    let older_reader = "R0z W1a W1b R0a C0 C1";
    assert_eq!(outcome(early, older_reader), "avoided");
    assert_eq!(outcome(&format!("{early} --set bamboo-old-reads=off"), older_reader), "wounded");

    let late_write = "W0b W0a R1a C0 C1";
    assert_eq!(outcome("bamboo", late_write), "blocked");
    assert_eq!(outcome("bamboo --set bamboo-tail=0", late_write), "avoided");
}

#[test]
fn sorted_locking_waits_where_detect_deadlocks() {
    let crossed = "W0a W1b W0b W1a C0 C1";
    assert_eq!(outcome("sorted", crossed), "blocked");
    assert_eq!(outcome("detect", crossed), "deadlock");
}

/// The verified records of a run on perturbed schedules.
fn verified(options: &str) -> Vec<Value> {
    let command = format!("run {options} --verify --perturb --threads 5 --effort 30k --out DIR");
    let (exit, records, messages) = lockbench(&command);
    assert_eq!(exit, Exit::Fine, "{messages}");
    records
}

#[test]
fn user_rollbacks_cascade_and_the_history_stays_serializable() {
    for protocol in ["bamboo", "ic3"] {
        let settings =
            "--set hot-position=first --set cold-writes=2 --set rows=8 --set rollback=0.2";
        let records = verified(&format!(
            "tpcc --set items=20 --set customers=3 --protocol {protocol} --repeats 2"
        ));
        let hotspot = verified(&format!("hotspot --protocol {protocol} --repeats 3 {settings}"));
        assert!(records.iter().all(|record| record["completed"].as_u64() > Some(0)), "{protocol}");
        assert!(
            hotspot.iter().any(|record| record["aborts"]["cascade"].as_u64() > Some(0)),
            "{protocol}"
        );
    }
}

#[test]
fn ic3_retries_a_later_piece_alone() {
    let settings = "--set hot-position=last --set cold-writes=2 --set rows=1k";
    let records = verified(&format!("hotspot --protocol ic3 --repeats 3 {settings}"));
    assert!(
        records.iter().any(|record| record["stats"]["piece retries"]["value"].as_f64() > Some(0.0))
    );
}

#[test]
fn bamboo_is_serializable_with_its_optimisations_in_any_combination() {
    let switches = "--set bamboo-retire-reads=on,off --set bamboo-tail=0,0.5 \
                    --set bamboo-old-reads=on,off --set bamboo-late-timestamps=on,off";
    assert_eq!(
        verified(&format!("churn --set rows=6 --protocol bamboo --repeats 1 {switches}")).len(),
        16
    );
}
