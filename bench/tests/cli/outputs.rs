//! What the commands write: nothing is lost behind a status of 0, and nothing of another's is replaced.

use std::io::{self, BufWriter};

use lockbench::{Catalogue, Console, Exit, cli, suite};
use lockbench_harness::record::Folder;

use crate::inputs::Home;

const LATCH: &str = "run latch --variant ttas,mcs --threads 1 --simulate xeon-6230 --effort 2k";
const TX: (&str, &str) = ("t.tx", "Transaction Buy(s):\n  Write(Seats, s)\n");
const LOST: &str = "cannot write to standard output";

/// A home whose folder `a` holds a finished run of ten trials.
fn with_a_run() -> Home {
    let home = Home::with(&[TX]);
    home.run(&format!("{LATCH} --out a"), 0, "");
    home
}

#[test]
fn every_command_fails_if_its_output_is_lost() {
    let home = with_a_run();
    home.put("history", "lockbench-history 1\nend 0\n");
    for command in [
        "--help",
        "--version",
        "list",
        "list --json",
        "completions bash",
        "machine",
        "check history",
        "plan t.tx --json",
        "report a",
        "compare a a --json",
        "anomalies",
        "anomalies --enumerate --txns 3 --ops 5 --print",
        "run latch --dry-run",
    ] {
        home.run(&format!("{command} > /dev/full"), 2, LOST);
    }
    home.run("list 1< /dev/null", 2, LOST);
    home.run(&format!("{LATCH} --json --out b > /dev/full"), 2, LOST);
    assert!(
        home.records("b").len() == 10 && home.text("b/index.html").contains("Every trial passed")
    );
}

#[test]
fn output_that_fails_only_when_flushed_is_lost_too() {
    let console = || Console::new(BufWriter::new(io::Cursor::new([0; 4])), io::sink());
    let version = cli::run_with(&Catalogue::built_in(), ["lockbench", "-V"], &mut console());
    let listing = suite::main(["suite", "--list", "--bench"], &mut console());
    assert_eq!([version, listing], [Exit::BadInput; 2]);
}

#[test]
fn a_reader_that_leaves_is_no_failure_and_loses_no_run() {
    let home = Home::with(&[]);
    let piped = |command: &str| format!("set -o pipefail; lockbench {command} | head -1");
    // Printing them all would take far more CPU time than this.
    let printer = piped("anomalies --random 10M --txns 8 --ops 60 --print");
    assert_eq!(home.shell(&format!("ulimit -t 5; {printer}"), 0, "").lines().count(), 1);
    assert!(!home.shell(&piped(&format!("{LATCH} --json --out a")), 0, "").contains("error:"));
    assert_eq!(home.records("a").len(), 10);
}

#[test]
fn a_file_of_the_users_is_never_replaced_and_nothing_is_written_beside_it() {
    let home = with_a_run();
    home.run("report a --pack --out site/a", 0, "");
    home.run("report a --out ours", 0, "");
    let chart = home.path("ours/charts").read_dir().unwrap().next().unwrap().unwrap().file_name();
    let chart = format!("out/charts/{}", chart.to_str().unwrap());
    for (file, command) in [
        ("out/index.html", "report a --out out"),
        ("out/trials.csv", "report a --out out"),
        ("out/points.csv", "report a --out out"),
        ("out/charts", "report a --out out"),
        (&chart, "report a --out out"),
        ("out/index.html", "report a --pack --out out"),
        ("out/compare.html", "compare a a --out out"),
        ("out/plan.html", "plan t.tx --out out"),
        ("out/m.toml", "calibrate --out out/m.toml --force"),
        ("out/m.html", "calibrate --out out/m.toml --force"),
        ("site/index.html", "report --index site"),
        ("a/index.html", &format!("{LATCH} --repeats 6 --resume --out a")),
    ] {
        home.put(file, "<!doctype html><title>lockbench report</title>");
        let snapshot = || home.shell("find . -type f -printf '%p %i %s\\n' | sort", 0, "");
        let before = snapshot();
        home.run(command, 2, file);
        assert_eq!(snapshot(), before, "{command}");
        home.shell("rm -rf out", 0, "");
    }
}

#[test]
fn a_page_replaces_only_one_of_its_own_kind_and_run() {
    let home = with_a_run();
    home.run(&format!("{LATCH} --shard 0/2 --out parts/shard-0"), 0, "");
    home.run("report parts --pack --out site/packed", 0, "");
    for out in ["parts", "parts/shard-0", "site/packed"] {
        home.run(&format!("report a --out {out}"), 2, "the records of another run");
    }
    home.run("plan t.tx --out a/index.html", 2, "not a plan");
    for command in [
        "report a --out ./a/",
        "report a/results.jsonl",
        "report a parts --out a",
        "report site/packed",
        "report --index site",
        "compare a a",
        "plan t.tx --out a",
    ] {
        for _ in 0..2 {
            assert!(!home.run(command, 0, "").contains("cannot write"));
        }
    }
    home.run("report a --out site", 2, "not a report");
    home.shell("cp $(ls a/charts/* | head -1) a/charts/for-the-talk.svg", 0, "");
    home.shell("sed -i 's/$/\\r/' a/index.html a/*.csv && lockbench report a", 0, "");
    assert!(home.path("a/charts/for-the-talk.svg").exists());
}

#[test]
fn an_unfinished_run_says_so_first_and_its_command_finishes_it() {
    let home = with_a_run();
    let full_disk = format!("trap '' XFSZ; ulimit -f 24; lockbench {LATCH} --repeats 20 --out=b");
    home.shell(&full_disk, 2, "make room");
    let count = format!("incomplete: it holds {} of 40 trials", home.records("b").len());
    home.run("report b", 0, &count);
    let page = home.text("b/index.html");
    let first = page.split_once("<h2>Findings</h2>").unwrap().1;
    assert!(first[..200].contains(&count) && !page.contains("Every trial passed"));
    assert!(first.contains(&format!("lockbench {LATCH} --repeats 20 --resume --out b")));
    home.run("compare b b", 0, &count);
    home.run("compare b b --strict", 1, "an incomplete new run");

    home.shell("mv b 'b 2'", 0, "");
    let said = home.run("report 'b 2'", 0, &count);
    home.shell(said.split('`').nth(1).unwrap(), 0, "");
    assert!(!home.run("report 'b 2'", 0, "").contains("incomplete"));
    assert!(home.text("b 2/index.html").contains("Every trial passed"));
}

#[test]
fn only_evidence_makes_a_run_incomplete() {
    let home = Home::with(&[("e.toml", "budget = '1ms'\n[[sweep]]\nsubject = 'latch'")]);
    home.run("run e.toml --variant ttas --threads 1 --out short", 0, "left out 2 late trials");
    let mut folder = Folder::read(&home.path("short")).unwrap();
    assert_eq!(folder.shortfall(), None);
    folder.run.campaign.finished = false;
    assert!(folder.shortfall().unwrap().contains("has not ended"));
    folder.run.campaign.planned_trials = None;
    folder.records.pop();
    assert_eq!(folder.shortfall(), None);
}

#[test]
fn zeroed_or_packed_records_resume() {
    let home = with_a_run();
    let whole = home.text("a/results.jsonl");
    let sorted = |text: &str| {
        let mut lines = Vec::from_iter(text.lines().map(str::to_owned));
        lines.sort();
        lines
    };
    let (third, all) = (whole.len() / 3, whole.len());
    for (zeros, status) in [(2 * third..all, 0), (third..2 * third, 0), (0..third, 0), (0..all, 2)]
    {
        let mut bytes = whole.clone().into_bytes();
        bytes[zeros].fill(0);
        home.put("a/results.jsonl", bytes);
        assert!(home.run("report a", status, "skipped NUL bytes").contains("of 10 trials"));
        home.run(&format!("{LATCH} --out a --resume"), 0, "");
        assert_eq!(sorted(&home.text("a/results.jsonl")), sorted(&whole));
    }
    home.run("report a --pack --out packed", 0, "");
    let folder = "--out packed/records/1";
    home.run(&format!("{LATCH} {folder}"), 2, "add --resume");
    home.run(&format!("{LATCH} {folder} --resume --seed 9"), 2, "another campaign");
    assert!(home.path("packed/records/1/results.jsonl.gz").exists());
    home.run(&format!("{LATCH} {folder} --resume --repeats 6"), 0, "Resuming after 10 trials");
    assert_eq!(home.records("packed/records/1").len(), 12);
    assert!(!home.path("packed/records/1/results.jsonl.gz").exists());
}

#[test]
fn a_strict_comparison_fails_when_it_cannot_tell() {
    let home = with_a_run();
    home.run("compare a a --strict", 0, "");
    home.run(&format!("{LATCH} --repeats 1 --seed 50 --out once"), 0, "");
    home.run(&format!("{} --out fewer", LATCH.replace("ttas,mcs", "ttas")), 0, "");
    home.put("failed/results.jsonl", home.text("a/results.jsonl").replacen("passed", "failed", 1));
    for (sides, doubt) in [
        ("a once", "2 points without a verdict"),
        ("a fewer", "1 point that only the old run has"),
        ("fewer a", "1 point that only the new run has"),
        ("failed a", "1 failed old trial"),
    ] {
        home.run(&format!("compare {sides}"), 0, "");
        home.run(&format!("compare {sides} --strict"), 1, doubt);
    }
}

#[test]
fn the_most_repeats_allowed_are_reported_and_compared_in_linear_time() {
    let line = |repeat: u32| {
        let figures = format!(r#""repeat":{repeat},"seed":{repeat},"throughput":{}"#, 1 + repeat);
        format!(
            r#"{{"format":1,"subject":"s","variant":"v","threads":1,"source":"measured",{figures},
            "seconds":1,"completed":1,"check":"passed","time_ns":{{"useful":1,"waiting":{repeat}}}}}"#
        )
        .replace('\n', "")
            + "\n"
    };
    let home = Home::with(&[("a/results.jsonl", &String::from_iter((0..10_000).map(line)))]);
    // Quadratic work takes many minutes of CPU time here, and linear work a few seconds.
    home.shell("ulimit -t 60; lockbench report a && lockbench compare a a", 0, "1 point");
}
