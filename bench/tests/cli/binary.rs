//! The real binary, and the subjects and experiments that ship with it.

use assert_cmd::cargo::cargo_bin_cmd;
use lockbench::{Console, Exit, catalogue, suite};
use lockbench_profiles::experiment::Experiment;
use serde_json::Value;

fn json_lines(bytes: &[u8]) -> Vec<Value> {
    str::from_utf8(bytes).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn cargo_passes(args: &[&str]) -> (Exit, Vec<u8>) {
    let mut out = Vec::new();
    let args = ["suite"].iter().chain(args);
    let exit = suite::main(args, &mut Console::new(&mut out, std::io::sink()));
    (exit, out)
}

#[test]
fn bad_input_exits_2() {
    cargo_bin_cmd!("lockbench").args(["run", "no-such-subject"]).assert().code(2).stdout("");
}

#[test]
fn every_shipped_experiment_can_be_planned() {
    let experiments = Experiment::built_in().unwrap();
    for experiment in &experiments {
        let name = format!("experiment:{}", experiment.name);
        let plan = cargo_bin_cmd!("lockbench").args(["run", &name, "--dry-run"]).output().unwrap();
        let said = String::from_utf8_lossy(&plan.stderr);
        let needs_a_server = !experiment.default && said.contains("free some memory");
        assert!(plan.status.success() || needs_a_server, "{said}");
        let links = experiment.sweeps.iter().filter_map(|sweep| sweep.explained_by.as_ref());
        for link in links.flat_map(|links| links.text.split(',')) {
            assert!(experiments.iter().any(|other| other.name == link), "{name} names {link}");
        }
    }
}

#[test]
fn every_subject_runs_into_a_new_folder_by_default() {
    let home = tempfile::tempdir().unwrap();
    let subjects = catalogue::built_in();
    for about in subjects.iter().map(|entry| &entry.about) {
        let options = ["--threads=1", "--duration=20ms", "--repeats=1", "--json", "--variant"];
        let mut command = cargo_bin_cmd!("lockbench");
        command
            .current_dir(&home)
            .args(["run", about.name])
            .args(options)
            .arg(about.variants[0].name);
        assert_eq!(
            json_lines(&command.assert().success().get_output().stdout)[0]["check"],
            "passed"
        );
    }
    let folders = home.path().join("lockbench-results").read_dir().into_iter().flatten();
    assert_eq!(folders.count(), subjects.len());
}

#[test]
fn cargo_bench_runs_only_what_matches() {
    for experiment in Experiment::built_in().unwrap().iter().filter(|experiment| experiment.default)
    {
        let (exit, out) = cargo_passes(&[&experiment.name, "--dry-run", "--json", "--bench"]);
        let trials = json_lines(&out);
        assert!(exit == Exit::Fine && !trials.is_empty());
        for trial in trials {
            let names = [&trial["experiment"], &trial["sweep"], &trial["subject"]];
            assert!(names.iter().any(|name| name.as_str().unwrap().contains(&experiment.name)));
        }
    }
    assert_eq!(cargo_passes(&["no-such-thing", "--bench"]).0, Exit::BadInput);
    assert_eq!(cargo_passes(&["criterion/only", "--bench"]), (Exit::Fine, Vec::new()));
}

#[test]
fn cargo_test_takes_the_quick_path() {
    let (exit, out) = cargo_passes(&["--nocapture"]);
    assert!(exit == Exit::Fine && String::from_utf8(out).unwrap().contains("would take about"));
}
