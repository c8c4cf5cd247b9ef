//! `validate`, and the known error that it stores.

use std::fs;

use lockbench::Exit;
use lockbench_harness::record::Source;
use lockbench_profiles::machine::{Machine, USUAL_ERROR};

use crate::fake::{lockbench, lockbench_with};

const QUICK: &str = "validate --quick --duration 20ms --effort 2k --out @/out";
/// The toy only naps, and on this machine each nap overshoots by 50 ms. No host is as slow.
const SLUGGISH: (&str, &[u8]) = ("slow.toml", b"base = 'xeon-8275cl'\ntimer-slack-ns = '50ms'");

#[test]
fn a_host_is_calibrated_and_gets_its_error() {
    let ran = lockbench(&format!("{QUICK} --json"));
    assert!(ran.exit == Exit::Fine && ran.err.contains("will take about"), "{}", ran.err);
    let (last, records) = (ran.json().pop().unwrap(), ran.records());
    let points = last["validation"]["points"].as_array().unwrap();
    let count = |source| records.iter().filter(|record| record.source == source).count();
    assert_eq!([Source::Measured, Source::Simulated].map(count), [3 * points.len(), points.len()]);
    let profile = Machine::find(ran.path("out/host.toml").to_str().unwrap()).unwrap();
    assert_eq!(last["stored_error"], profile.known_error);
    assert!(profile.constants["known-error"].source.contains("against real threads on"));
    assert!(fs::read_to_string(ran.path("out/index.html")).unwrap().contains("id=\"validation\""));

    // Storing the error has not made it another machine, and later records carry it.
    ran.then(QUICK).assert_says("add --resume");
    let resumed = ran.then(&format!("{QUICK} --resume --repeats 4"));
    assert_eq!(resumed.records().len(), 5 * points.len(), "{}", resumed.err);
    let stored = Machine::find(ran.path("out/host.toml").to_str().unwrap()).unwrap().known_error;
    let later = ran.then("run toy --threads 1 --repeats 1 --effort 2k --simulate @/out/host.toml --out @/later --json");
    assert_eq!(later.json()[0]["known_error"], stored);
}

#[test]
fn a_wrong_profile_is_found_out_and_left_as_it_was() {
    let ran = lockbench_with(&[SLUGGISH], &format!("{QUICK} --threads 1 --machine @/slow.toml"));
    assert!(
        ran.exit == Exit::Fine && ran.out.contains("0 of 2 points within 2×"),
        "{}{}",
        ran.out,
        ran.err
    );
    assert!(Machine::find(ran.path("out/host.toml").to_str().unwrap()).unwrap().known_error > 1.0);
    assert_eq!(fs::read(ran.path("slow.toml")).unwrap(), SLUGGISH.1);
    ran.then(&format!("{QUICK} --resume --machine xeon-6230")).assert_says("it differs from");
}

#[test]
fn a_narrowed_validation_never_lowers_the_error() {
    let doubted = ("m.toml", &b"base = 'xeon-8275cl'\nknown-error = '1000%'"[..]);
    let ran =
        lockbench_with(&[doubted], &format!("{QUICK} --variant plain --machine @/m.toml --json"));
    assert_eq!(ran.json().pop().unwrap()["stored_error"], 10.0, "{}", ran.err);
}

#[test]
fn a_failed_trial_exits_1_and_counts_as_a_miss() {
    let ran = lockbench(&format!("{QUICK} --threads 1 --variant wrong --machine xeon-8275cl"));
    assert_eq!(ran.exit, Exit::Failed);
    assert!(
        ran.out.contains("0 of 1 point within") && ran.out.contains("trials failed"),
        "{}",
        ran.out
    );
}

#[test]
fn bad_input_is_refused_before_the_calibration() {
    for (options, words) in [
        ("tyo", "unknown subject `tyo`"),
        ("--variant plian", "--variant: unknown variant `plian`"),
        ("--threads 0", "--threads"),
        ("--repeats 0", "--repeats"),
        ("--duration soon", "--duration"),
        ("--pin 0", "--pin: a profile numbers its CPUs"),
        ("--machine @/absent.toml", "--machine"),
    ] {
        lockbench(&format!("validate {options} --out @/out")).assert_refused(words);
    }
    let dry = lockbench("validate --dry-run --out @/out");
    assert!(dry.out.contains("would take about") && !dry.path("out").exists());
}

#[test]
fn another_machine_inherits_a_large_error_but_no_small_one() {
    let folder = tempfile::tempdir().unwrap();
    let base = folder.path().join("base.toml");
    for (error, changes, expected) in
        [(0.01, "", 0.01), (0.01, "sockets = 1", USUAL_ERROR.0), (0.9, "sockets = 1", 0.9)]
    {
        fs::write(&base, format!("base = 'xeon-8275cl'\nknown-error = {error}")).unwrap();
        let heir = Machine::parse("m", &format!("base = '{}'\n{changes}", base.display()));
        assert_eq!(heir.unwrap().known_error, expected);
    }
}
