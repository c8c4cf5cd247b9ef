//! `count`, and what a simulated trial is charged.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use lockbench::Exit;
use serde_json::Value;

use crate::command::lockbench;

const CASES: &str = "[fitted]\nbank = ['accounts=20', 'accounts=20 audits=0.2']\n\
                     hotspot = 'rows=10'\n[held-out]\nbank = 'accounts=40 audits=0.1'";

/// The counted program is started again under valgrind, so it must be the real binary.
fn count(folder: &Path, options: &str) -> (Option<i32>, String) {
    let mut program = Command::new(env!("CARGO_BIN_EXE_lockbench"));
    let program = program.current_dir(folder).arg("count").args(options.split(' '));
    let Output { status, stderr, .. } = program.output().unwrap();
    (status.code(), String::from_utf8(stderr).unwrap())
}

#[test]
#[ignore = "needs valgrind"]
fn fitted_prices_pass_the_check_and_drifted_ones_do_not() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("cases.toml"), CASES).unwrap();
    // A test's build runs other instructions than a release's, so it needs prices of its own.
    let (status, said) = count(folder, "bank --cases cases.toml --out bank.toml");
    assert_eq!(status, Some(0), "{said}");
    let check = |file| count(folder, &format!("bank --cases cases.toml --prices {file}"));
    assert_eq!(check("bank.toml").0, Some(0));

    // Each transaction now pays for work that it does not do.
    let text = fs::read_to_string(folder.join("bank.toml")).unwrap();
    let seeded = "['workload=bank prefetch=on']\ndraw = { item = 600 }";
    fs::write(folder.join("drifted.toml"), format!("{text}\n{seeded}")).unwrap();
    let (status, said) = check("drifted.toml");
    assert_eq!(status, Some(1), "{said}");
    assert!(said.contains("workload=bank is off by +"), "{said}");

    let seeded = "['workload=bank protocol=silo']\ncommit = { mispredictions = 200 }";
    fs::write(folder.join("branchy.toml"), format!("{text}\n{seeded}")).unwrap();
    let (status, said) = check("branchy.toml");
    assert!(status == Some(1) && said.contains("bank/silo accounts=20 mispredicts"), "{said}");
}

#[test]
fn bad_input_is_refused_before_anything_is_counted() {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("subject.toml", "[fitted]\nbnak = ''"),
        ("setting.toml", "[fitted]\nbank = ['', 'accounts']"),
        ("prices.toml", "['protocol=silo']\nread = { acess = 1 }"),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    for (options, expected) in [
        ("sillo", "did you mean `silo`?"),
        ("--cases subject.toml", "subject.toml:2: unknown subject `bnak`; did you mean `bank`?"),
        ("--cases setting.toml", "setting.toml:2: `accounts` has no value; write NAME=VALUE"),
        ("--prices prices.toml", "prices.toml:2: unknown key `acess`; did you mean `access`?"),
        ("--out prices.toml", "is not a file that `count` wrote"),
        ("--out absent/prices.toml", "cannot write it"),
    ] {
        let (status, said) = count(folder.path(), options);
        assert!(status == Some(2) && said.contains(expected), "{options}: {said}");
    }
}

/// The record of one simulated thread on YCSB.
fn simulated(options: &str) -> Value {
    let (exit, mut records, said) = lockbench(&format!(
        "run ycsb --protocol silo --threads 1 --repeats 1 --effort 100k --simulate xeon-8275cl \
         --out DIR {options}"
    ));
    assert_eq!(exit, Exit::Fine, "{said}");
    records.remove(0)
}

fn per_commit(record: &Value, counter: &str) -> f64 {
    record["counters"][counter].as_f64().unwrap() / record["completed"].as_f64().unwrap()
}

#[test]
fn a_transaction_pays_for_each_of_its_statements() {
    let [few, many] = [4, 16].map(|ops| simulated(&format!("--set rows=100 --set ops={ops}")));
    let ratio = per_commit(&many, "instructions") / per_commit(&few, "instructions");
    assert!((2.5..4.0).contains(&ratio), "{ratio}");
    let machine = lockbench_profiles::machine::Machine::find("xeon-8275cl").unwrap();
    let least_ns = per_commit(&many, "instructions") * machine.instruction_ns;
    assert!(1e9 / many["throughput"].as_f64().unwrap() > least_ns);
    assert_eq!(many["flags"].as_array().unwrap().iter().find(|it| *it == "uncounted"), None);
}

#[test]
fn a_tree_is_slower_than_a_hash_and_deepens_as_it_grows() {
    let run =
        |index, rows| simulated(&format!("--set theta=0 --set index={index} --set rows={rows}"));
    let [hash, small, large] = [run("hash", "100k"), run("tree", "200"), run("tree", "100k")];
    let rate = |record: &Value| record["throughput"].as_f64().unwrap();
    assert!(rate(&hash) > 2.0 * rate(&large), "{} and {}", rate(&hash), rate(&large));
    // Three more levels, of three lines each, for each of 16 rows.
    let more = per_commit(&large, "shared-accesses") - per_commit(&small, "shared-accesses");
    assert!((130.0..160.0).contains(&more), "{more}");
}
