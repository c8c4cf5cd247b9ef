//! A trial either fits the process's limits or is refused before any runs, and a full disk is no
//! failed check.

use std::path::Path;
use std::process::Command;

use lockbench_harness::record::Folder;

const BINARY: &str = env!("CARGO_BIN_EXE_lockbench");

/// The exit status and the messages of `run` with these arguments, after `ulimit`.
fn run(ulimit: &str, arguments: &str, out: &Path) -> (i32, String) {
    let script = format!("ulimit {ulimit} && exec \"$0\" run {arguments} --repeats 1 --out \"$1\"");
    let output = Command::new("bash").args(["-c", &script, BINARY]).arg(out).output().unwrap();
    (output.status.code().unwrap_or(-1), String::from_utf8_lossy(&output.stderr).into_owned())
}

fn run_afresh(ulimit: &str, arguments: &str) -> (i32, String) {
    run(ulimit, arguments, &tempfile::tempdir().unwrap().path().join("out"))
}

#[test]
fn tables_reserve_less_when_address_space_is_short() {
    for (ulimit, arguments) in [
        ("-v 4000000", "tpcc --set warehouses=4 --set items=1k --set customers=30"),
        ("-v 4000000", "hotspot --set hot-rows=64"),
        ("-d 500000", "ycsb --set mix=d --set rows=1k --set index=hash"),
    ] {
        let arguments = format!("{arguments} --protocol silo --threads 1 --duration 10ms");
        let (status, said) = run_afresh(ulimit, &arguments);
        assert_eq!(status, 0, "{arguments}: {said}");
    }
}

#[test]
fn a_refusal_names_the_limit_that_applies() {
    for (ulimit, arguments) in [
        ("-v 4000000", "latch --variant mcs --threads 8192"),
        ("-d 1000000", "latch --variant mcs --threads 4096"),
        ("-v 1228800", "store --protocol silo --threads 1 --set players=1k --set readers=10k"),
        ("-v 1228800", "latch --variant mcs --threads 4096 --simulate xeon-6230"),
        ("-u 60", "hotspot --protocol innodb --threads 2 --set purge-threads=64"),
        ("-u 60", "purge-queue --threads 1 --set workers=64"),
        ("-u 60", "visibility --threads 1 --set readers=64"),
    ] {
        for mode in ["", "--dry-run"] {
            let folder = tempfile::tempdir().unwrap();
            let out = folder.path().join("out");
            let (status, said) = run(ulimit, &format!("{arguments} {mode}"), &out);
            let remedy = format!("raise `ulimit {}`", &ulimit[..2]);
            assert!(status == 2 && said.contains(&remedy) && !out.exists(), "{arguments}: {said}");
        }
    }
}

#[test]
fn a_trial_runs_under_the_least_limit_that_its_dry_run_accepts() {
    for arguments in [
        "hotspot --protocol innodb --threads 2 --set rows=1k --set purge-threads=64 --duration 10ms",
        "bank --protocol ic3 --threads 2 --set accounts=140k --set audits=1 --duration 1ms",
        "ycsb --protocol detect --threads 8 --set mix=d --set rows=1k --simulate xeon-6230 --effort 20k",
    ] {
        let (mut refused, mut accepted) = (64 << 10, 64 << 20);
        while accepted - refused > accepted / 50 {
            let middle = u64::isqrt(refused * accepted);
            match run_afresh(&format!("-v {middle}"), &format!("{arguments} --dry-run")).0 {
                0 => accepted = middle,
                _ => refused = middle,
            }
        }
        // The dry run's own process is a little smaller.
        let (status, said) = run_afresh(&format!("-v {}", accepted + 1024), arguments);
        assert_eq!(status, 0, "{arguments} under {accepted} KiB: {said}");
    }
}

#[test]
fn a_log_or_a_history_that_cannot_be_written_stops_a_run_that_can_be_resumed() {
    let simulated = "--protocol silo --threads 1 --simulate xeon-6230";
    // The log starts with one extent of 1 MiB, so the second limit is met while the trial runs.
    let wide_log = "ycsb --set rows=16 --set row-bytes=100k --set commit=fsync --effort 2k";
    for (ulimit, arguments, file) in [
        ("-f 512", "hotspot --set commit=fsync --effort 1k", "the log"),
        ("-f 1500", wide_log, "the log"),
        ("-f 100", "hotspot --verify --keep-history --effort 200k", "history"),
    ] {
        let (out, arguments) = (tempfile::tempdir().unwrap(), format!("{arguments} {simulated}"));
        let (status, said) = run(ulimit, &arguments, out.path());
        let explained = [file, "make room", "--resume"].iter().all(|words| said.contains(words));
        assert!(status == 2 && explained, "{arguments}: {said}");
        assert!(!out.path().join("histories").exists());
        let (status, said) = run("-f hard", &format!("{arguments} --resume"), out.path());
        assert_eq!(status, 0, "{said}");
        assert_eq!(Folder::read(out.path()).unwrap().records.len(), 1);
    }
}
