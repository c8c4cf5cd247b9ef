//! What a dry run foretells of memory and time, and what a record says of its modelled delays.

use assert_cmd::cargo::cargo_bin_cmd;
use lockbench::Exit;
use lockbench_engine::demand::Demand;
use lockbench_engine::workloads::Source;
use lockbench_engine::{Setup, protocols, testing};
use serde_json::Value;

use crate::command::lockbench;

fn first_line(arguments: &str) -> Value {
    let (exit, mut lines, said) = lockbench(&format!("run {arguments} --repeats 1 --out DIR"));
    assert_eq!(exit, Exit::Fine, "{arguments}: {said}");
    lines.remove(0)
}

#[test]
fn memory_is_estimated_within_a_factor_of_two_of_measured_peaks() {
    let scans = "ycsb --set rows=100 --set ops=2 --set mix=e --set index=hash --set writes=0";
    let simulated = "--simulate xeon-6230";
    // The peaks are the resident MiB of a release build.
    for (arguments, peak) in [
        (format!("{scans} --set scan=1M --protocol silo --threads 1 --duration 10ms"), 115.0),
        (format!("{scans} --set scan=1M --protocol detect --threads 1 --duration 10ms"), 241.0),
        ("bank --set accounts=300k --set audits=1 --protocol silo --threads 8".to_owned(), 189.0),
        (
            "ycsb --set rows=1k --set row-bytes=100k --set ops=100 --protocol silo --threads 32"
                .to_owned(),
            338.0,
        ),
        ("visibility --variant copy --set backlog=10M --threads 2".to_owned(), 30.0),
        (
            format!(
                "ycsb --set rows=20k --set row-bytes=4000 --protocol silo --threads 8 {simulated} --effort 500k"
            ),
            229.0,
        ),
        (format!("latch --variant parking-lot --threads 4000 {simulated}"), 131.0),
        (format!("hotspot --protocol detect --threads 80 {simulated}"), 30.0),
    ] {
        let bytes = first_line(&format!("{arguments} --dry-run"))["memory_bytes"].as_f64().unwrap();
        let ratio = bytes / f64::from(1 << 20) / peak;
        assert!((0.7..2.0).contains(&ratio), "{arguments}: {ratio}");
    }
}

#[test]
fn no_protocol_starts_more_background_threads_than_are_planned_for() {
    let workload = testing::workload("hotspot");
    let params =
        testing::params(workload, "rows=10 purge-threads=9 replica-delay=1ms replica-ack=thread");
    let setup = Setup::new(&params, 2);
    for protocol in protocols::ALL {
        let demand = Demand::of(&*Source::from(workload).make(&setup).unwrap(), protocol, &setup);
        let started = testing::open(workload, protocol, &setup).unwrap().background_threads();
        assert!(started.len() <= demand.unwrap().background_threads, "{}", protocol.name);
    }
}

#[test]
fn a_virtual_hour_of_a_contended_latch_takes_hours() {
    let arguments =
        "run latch --variant mcs --simulate xeon-6230 --threads 80 --duration 1h --dry-run";
    let output = cargo_bin_cmd!("lockbench").args(arguments.split(' ')).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    let time = said.split("would take").nth(1).unwrap();
    assert!(time.split(',').next().unwrap().contains(" h "), "{said}");
}

/// Four clients share one virtual CPU, so now and then a delay lasts for three time slices.
#[test]
fn an_interrupted_delay_is_nearly_all_of_an_operation_and_never_more() {
    for (subject, delay, each_operation) in [
        ("latch --variant empty --set hold=10us", "hold", 1.0),
        ("latch --variant empty --set pause=10us", "pause", 1.0),
        (
            "range-registry --variant ring --set scans=1 --set writes=0 --set row-delay=1us",
            "row-delay",
            100.0,
        ),
        ("ycsb --protocol silo --set rows=100 --set mix=c --set op-delay=10us", "op-delay", 16.0),
    ] {
        for seed in 1..4 {
            let record = first_line(&format!(
                "{subject} --simulate xeon-6230 --threads 4 --pin 0 --duration 200ms --seed {seed}"
            ));
            let figure = |value: &Value| value.as_f64().unwrap();
            let operation_ns = 4e9 * figure(&record["seconds"]) / figure(&record["completed"]);
            let delayed_ns = figure(&record["delays"][delay]["achieved_ns"]) * each_operation;
            let share = delayed_ns / operation_ns;
            assert!((0.85..=1.0).contains(&share), "{subject}, seed {seed}: {share}");
        }
    }
}
