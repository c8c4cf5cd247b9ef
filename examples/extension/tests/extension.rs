//! The additions pass the conformance tests, and work in every command.

use std::fs;
use std::path::Path;
use std::process::Command;

use lockbench::conformance;

#[test]
fn eager_conforms() {
    conformance::check(&lockbench_extension::catalogue(), "eager").unwrap();
}

/// Runs this crate's binary in `folder`. It must succeed. Returns its standard output.
fn run(folder: &Path, command: &str) -> String {
    let mut program = Command::new(env!("CARGO_BIN_EXE_lockbench-extension"));
    let output = program.current_dir(folder).args(command.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{command}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs trials on real and on simulated threads. Each report must show both variants.
fn appear_together(subject: &str, variants: [&str; 2], options: &str) {
    for (source, how) in [
        ("measured", "--duration 10ms --warmup 0"),
        ("simulated", "--simulate xeon-8275cl --effort 20k"),
    ] {
        let (folder, both) = (tempfile::tempdir().unwrap(), variants.join(","));
        let shape = "--threads 1,2 --repeats 1 --out out";
        run(folder.path(), &format!("run {subject} --variant {both} {shape} {how} {options}"));
        run(folder.path(), "report out");
        let read = |name| fs::read_to_string(folder.path().join("out").join(name)).unwrap();
        assert!(!read("run.json").contains("scc"), "its lock file is not lockbench's");
        assert!(!read("index.html").contains("never counted"), "the additions have prices");
        for variant in variants {
            let is_its_point = |line: &str| line.contains(variant) && line.contains(source);
            assert!(read("points.csv").lines().any(is_its_point), "{variant}, {source}");
            assert!(read("index.html").contains(&format!(">{variant}<")), "{variant}, {source}");
        }
    }
}

#[test]
fn the_protocol_appears_in_a_report_beside_silo() {
    appear_together("ycsb", ["silo", "eager"], "--set rows=1k --verify");
}

#[test]
fn the_workload_runs_under_built_in_and_added_protocols() {
    appear_together("counters", ["brook", "eager"], "--verify");
}

#[test]
fn the_latch_appears_in_a_report_beside_mcs() {
    appear_together("latch", ["mcs", "backoff"], "--set backoff=1us");
}

#[test]
fn the_other_commands_know_the_additions() {
    let folder = tempfile::tempdir().unwrap();
    let list =
        ["eager", "counters", "latch"].map(|it| run(folder.path(), &format!("list {it}"))).concat();
    assert!(
        ["protocol eager:", "workload counters:", "backoff"].iter().all(|it| list.contains(it))
    );
    assert!(list.contains("Run with: lockbench-extension run"));
    assert!(run(folder.path(), "anomalies --protocol all").contains("eager"));

    fs::write(folder.path().join("pay.tx"), "Transaction Pay(a):\n  Write(Account, a)\n").unwrap();
    let options = "--protocol eager --perturb --threads 3 --effort 5k --repeats 1 --verify --json";
    let record = run(folder.path(), &format!("run pay.tx {options}"));
    assert!(
        record.contains(r#""replay":"lockbench-extension run pay.tx --variant eager"#),
        "{record}"
    );
}
