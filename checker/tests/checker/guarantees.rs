//! Guarantees beyond a level: each seeded bug is caught by name, and its clean twin passes.

use lockbench_checker::Anomaly::{self, *};
use lockbench_checker::Level::{self, *};
use lockbench_checker::recorded::{ClientId, ClientLog, History};
use lockbench_checker::{Guarantees, Verdict};
use serde_json::json;

use crate::runs;

const OWN_COMMITS: Guarantees = Guarantees::new(Serializable).own_commits();
const REAL_TIME: Guarantees = Guarantees::new(Serializable).real_time();
const SNAPSHOT_READS: Guarantees = Guarantees::new(ReadCommitted).snapshot_reads();
const DURABILITY: Guarantees = Guarantees::new(Serializable).durability();

/// Attempts are parted by `|` and their lines by `;`. One that starts with its name is committed.
fn history(attempts: &str) -> History {
    let mut text = "lockbench-history 1\ntable 0 \"stock\"\n".to_owned();
    for attempt in attempts.split('|').map(str::trim) {
        let outcome = if attempt.starts_with('T') { "committed " } else { "" };
        text += &format!("{outcome}{}\n", attempt.replace(';', "\n"));
    }
    History::parse(&format!("{text}end {}", attempts.split('|').count())).unwrap()
}

fn found(verdict: &Verdict) -> Vec<Anomaly> {
    verdict.findings.iter().map(|finding| finding.anomaly).collect()
}

#[track_caller]
fn assert_passes(guarantees: Guarantees, attempts: &str) {
    let verdict = history(attempts).check_guarantees(guarantees);
    assert!(verdict.is_valid() && verdict.undecided == 0, "{attempts}\n{verdict}");
}

/// `attempts` holds one `{bug/fix}`, which gives a faulty and a correct history. The level alone
/// must miss the bug. Returns the report.
#[track_caller]
fn assert_catches(guarantees: Guarantees, anomaly: Anomaly, attempts: &str) -> String {
    let [before, bug, fix, after] = attempts.split(['{', '/', '}']).collect::<Vec<_>>()[..] else {
        panic!("no seeded bug in {attempts}")
    };
    let broken = format!("{before}{bug}{after}");
    assert_passes(guarantees, &format!("{before}{fix}{after}"));
    assert_passes(Guarantees::new(guarantees.level()), &broken);
    let verdict = history(&broken).check_guarantees(guarantees);
    assert_eq!(found(&verdict), [anomaly], "{broken}\n{verdict}");
    verdict.to_string()
}

#[track_caller]
fn assert_says(report: &str, sentence: &str) {
    assert!(report.contains(sentence), "{report}");
}

#[test]
fn a_client_must_see_its_own_commits() {
    let reports = [
        "T0.0; write 0:1 loaded | T0.1; read 0:1 {loaded/T0.0.1}",
        "T0.0; write 0:1 !loaded | T0.1; scan 0:0 9; {/row 1 T0.0.1}",
        "T1.0; write 0:1 loaded | T0.0; write 0:1 T1.0.1 | T0.1; read-for-update 0:1 {T1/T0}.0.1",
        "T0.0; write 0:1 loaded | T1.0; write 0:1 T0.0.1 | T0.1; read 0:1 {loaded/T1.0.1}",
        "T0.0; delete 0:1 loaded | T0.1; scan 0:0 9; {row 1 loaded/}",
        "T0.0; write 0:1 !loaded | T0.1; scan 0:0 9; row 1 {!loaded/T0.0.1}",
        // A delete that the client has yet to make explains nothing.
        "T0.0; write 0:1 !loaded | T0.1; scan 0:0 9; {/row 1 T0.0.1} | T0.2; delete 0:1 T0.0.1",
    ]
    .map(|attempts| assert_catches(OWN_COMMITS, MissedOwnCommit, attempts));
    assert_says(
        &reports[0],
        "T0.1 read stock[1] and saw version `loaded`, though its client had already committed the \
         newer version `T0.0.1`.",
    );
    assert_says(&reports[1], "T0.1 scanned stock[1] and found no row, though");
}

#[test]
fn own_commits_impose_no_session_order() {
    for attempts in [
        // The only serial order is T0.1, T1.0, T0.0.
        "T0.0; write 0:1 T1.0.1 | T0.1; read 0:2 loaded | T1.0; write 0:1 loaded; write 0:2 loaded",
        "aborted T0.0; write 0:1 loaded | T0.1; read 0:1 loaded",
        "T0.0; write 0:1 loaded | aborted T0.1; read 0:1 loaded | T1.0; read 0:1 loaded",
        "T0.0; write 0:1 !loaded | T1.0; delete 0:1 T0.0.1 | T0.1; scan 0:0 9",
        "T0.0; write 0:1 !loaded | T0.1; delete 0:1 T0.0.1; scan 0:0 9 | T0.2; scan 0:0 9",
        "T0.0; write 0:1 !loaded | T0.1; scan 0:2 9; scan 1:0 9; scan 0:9 0",
    ] {
        assert_passes(OWN_COMMITS, attempts);
    }
}

#[test]
fn a_read_must_see_what_committed_before_it_began() {
    let levels = [REAL_TIME, Guarantees::new(Snapshot).real_time(), SNAPSHOT_READS.real_time()];
    for guarantees in levels {
        let reports = [
            "T0.0 1 5; write 0:1 loaded | T1.0 {6/5} 9; read 0:1 loaded",
            "T0.0 1 5; write 0:1 !loaded | T2.0 6 7 | T1.0 {8/4} 9; scan 0:0 9",
            // The reader sees the second of two unrelated commits without the first.
            "T0.0 1 2; write 0:1 loaded | T1.0 {3/2} 4; write 0:2 loaded \
             | T2.0 0 9; read 0:1 loaded; read 0:2 T1.0.1",
            // Only the search shows this: the clocks put the scan between insert and delete.
            "T0.0 1 2; write 0:1 !loaded | T1.0 3 4; scan 0:0 9 | T2.0 {5/4} 6; delete 0:1 T0.0.1",
        ]
        .map(|attempts| assert_catches(guarantees, StaleRead, attempts));
        assert_says(&reports[0], "stale read, a cycle of 2 transactions:");
        assert_says(&reports[0], "because T0.0 committed at 5 and T1.0 began at 6.");
        assert_says(&reports[0], "because T1.0 read stock[1] and missed T0.0's update.");
    }
}

#[test]
fn nothing_comes_from_the_future() {
    for level in Level::ALL {
        for attempts in [
            "T0.0 1 2; read 0:1 T1.0.1 | T1.0 {3/2} 4; write 0:1 loaded",
            "T0.0 1 2; write 0:1 T1.0.1 | T1.0 {3/2} 4; write 0:1 loaded",
            "T0.0 5 {4/5}",
        ] {
            assert_catches(Guarantees::new(level).real_time(), TimeTravel, attempts);
        }
    }
}

#[test]
fn a_cycle_that_needs_no_clock_is_reported_first() {
    let skew = history(
        "T0.0 1 2; read 0:1 loaded; write 0:2 loaded | T1.0 3 4; read 0:2 loaded; write 0:1 loaded",
    );
    assert_eq!(found(&skew.check_guarantees(REAL_TIME)), [WriteSkew]);
    assert_eq!(found(&skew.check_guarantees(Guarantees::new(Snapshot).real_time())), [StaleRead]);
}

#[test]
fn plain_reads_come_from_one_snapshot() {
    let both = "T0.0; write 0:1 loaded; write 0:2 loaded";
    for (anomaly, rest) in [
        (ReadSkew, "T1.0; read 0:1 loaded; {read/read-for-update} 0:2 T0.0.2"),
        (ReadSkew, "T1.0; read 0:1 loaded; read 0:1 {T0.0.1/loaded}"),
        (ReadSkew, "T1.0; read 0:1 loaded; {read/read-for-update} 0:2 T0.0.2; write 0:2 T0.0.2"),
        (ReadSkew, "T1.0; scan 0:1 2; row 1 {loaded/T0.0.1}; row 2 T0.0.2"),
        (Phantom, "T1.0; write 0:5 !loaded | T2.0; scan 0:5 9; scan 0:5 9; {row 5 T1.0.1/}"),
        // The scan saw the delete, though its own insert follows that anyway.
        (
            ReadSkew,
            "T1.0; delete 0:1 T0.0.1; write 0:2 T0.0.2 \
             | T2.0; read 0:2 {T0.0.2/T1.0.2}; scan 0:1 1; write 0:1 !T1.0.1",
        ),
    ] {
        let report = assert_catches(SNAPSHOT_READS, anomaly, &format!("{both} | {rest}"));
        assert!(!report.contains("overwrote"), "an overwrite explains no snapshot: {report}");
    }
}

#[test]
fn updates_are_atomic_under_snapshot_reads() {
    let reports = [
        "T1.0; {read-for-update/read} 0:1 loaded; write 0:1 T0.0.1",
        "T1.0; read-for-update 0:1 {loaded/T0.0.1}; read 0:2 loaded; delete 0:1 T0.0.1",
        "T1.0; read-for-update 0:1 {loaded/T0.0.1}; write 0:1 T0.0.1; write 0:1 T1.0.1",
    ]
    .map(|rest| {
        assert_catches(SNAPSHOT_READS, LostUpdate, &format!("T0.0; write 0:1 loaded | {rest}"))
    });
    assert_says(
        &reports[0],
        "T1.0 read stock[1] for update, saw version `loaded` and then wrote the row, but it was \
         T0.0 that replaced that version.",
    );
}

#[test]
fn what_snapshot_reads_allow_and_snapshot_isolation_does_not() {
    for rest in [
        "T1.0; read 0:1 loaded; read-for-update 0:1 T0.0.1; write 0:1 T0.0.1; read 0:1 T1.0.1",
        "T1.0; read-for-update 0:1 loaded; read 0:2 T0.0.2",
        "T1.0; write 0:1 T0.0.1; read 0:2 loaded",
    ] {
        let attempts = format!("T0.0; write 0:1 loaded; write 0:2 loaded | {rest}");
        assert_passes(SNAPSHOT_READS, &attempts);
        let stronger = Guarantees::new(Snapshot).snapshot_reads();
        assert!(!history(&attempts).check_guarantees(stronger).is_valid(), "{attempts}");
    }
}

#[test]
fn nobody_is_acknowledged_before_what_it_depends_on_is_durable() {
    let reports = [
        "T0.0 1 {49/50}; durable 50; write 0:1 loaded",
        "T0.0 1 18446744073709551615; durable {never/50}; write 0:1 loaded",
        "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 {49/50}; read 0:1 T0.0.1",
        "T0.0 1 60; durable 50; delete 0:1 loaded | T1.0 2 {49/50}; read-for-update 0:1 !T0.0.1",
        "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 {49/50}; scan 0:0 9; row 1 T0.0.1",
        "T0.0 1 60; durable 50; delete 0:1 loaded | T1.0 2 {49/50}; scan 0:0 9; row 1 !T0.0.1",
        "T0.0 1 9; durable 9; delete 0:1 loaded; delete 0:3 loaded \
         | T0.1 9 60; durable 50; delete 0:2 loaded | T1.0 2 {49/50}; scan 0:0 9",
        "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 {49/50}; write 0:1 T0.0.1",
        "T0.0 1 60; durable 50; write 0:1 loaded | aborted T2.0; write 0:1 T0.0.1 \
         | T1.0 2 {49/50}; write 0:1 T2.0.1",
    ]
    .map(|attempts| assert_catches(DURABILITY, EarlyAcknowledgement, attempts));
    assert_says(&reports[0], "T0.0 was acknowledged at 49, but became durable only at 50.");
    assert_says(&reports[1], "but never became durable.");
    assert_says(
        &reports[2],
        "T1.0 was acknowledged at 49, but it read stock[1] and saw T0.0's update, which became \
         durable only at 50.",
    );
}

#[test]
fn no_writer_is_durable_before_what_it_depends_on() {
    for ops in ["write 0:1 T0.0.1", "read 0:1 T0.0.1; write 0:2 loaded"] {
        let attempts = format!(
            "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 60; durable {{49/50}}; {ops}"
        );
        assert_catches(DURABILITY, DurableOutOfOrder, &attempts);
    }
}

#[test]
fn what_durability_allows() {
    for attempts in [
        "T0.0 1 60; write 0:1 loaded | T1.0 2 3; durable 3; write 0:1 T0.0.1",
        "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 60; durable 3; read 0:1 T0.0.1",
        "T0.0 1 60; durable 50; write 0:1 loaded | T1.0 2 3; read 0:1 loaded",
        "aborted T0.0; durable never; write 0:1 loaded | T1.0 2 3; durable 3; write 0:1 T0.0.1",
        "T0.0 1 5; durable 5; write 0:1 loaded | T1.0 0 9; durable 9; write 0:1 loaded T0.0.1",
    ] {
        assert_passes(DURABILITY, attempts);
    }
}

#[test]
fn long_runs_are_held_to_their_clocks() {
    let exact = [
        runs::points(20_000, 10, 4),
        runs::queues(10_000, Some(0), None),
        runs::churn(5000, Some(0)),
    ];
    let skewed = runs::churn(5000, Some(32));
    for level in Level::ALL {
        let guarantees = Guarantees::new(level).snapshot_reads().own_commits().real_time();
        for history in &exact {
            let verdict = history.check_guarantees(guarantees);
            assert!(verdict.is_valid() && verdict.undecided == 0, "{verdict}");
        }
        let verdict = skewed.check_guarantees(guarantees);
        assert!(matches!(found(&verdict)[..], [StaleRead | TimeTravel]), "{verdict}");
        assert!(verdict.findings[0].cycle.len() <= 3, "{verdict}");
    }
}

#[test]
fn a_verdict_says_what_was_judged() {
    let history = history("T0.0 1 2; durable 2 | T0.1 3 4");
    let strict = REAL_TIME.own_commits();
    for (guarantees, name, options) in [
        (Guarantees::new(Snapshot), "snapshot", "snapshot"),
        (strict, "strict-serializable", "strict-serializable"),
        (REAL_TIME, "serializable with real-time", "serializable --real-time"),
        (
            SNAPSHOT_READS.durability().real_time().own_commits(),
            "snapshot-reads with own-commits, real-time and durability",
            "snapshot-reads --own-commits --real-time --durability",
        ),
    ] {
        let report = history.check_guarantees(guarantees).to_string();
        assert_eq!(report, format!("valid at level {name}: 2 committed, 0 aborted"));
        assert_eq!(guarantees.options(), format!("--level {options}"));
    }
    assert_eq!(
        json!(history.check_guarantees(strict.durability())),
        json!({
            "level": "strict-serializable",
            "guarantees": ["own-commits", "real-time", "durability"],
            "committed": 2, "aborted": 0, "findings": [], "undecided": 0,
        })
    );
    assert_eq!(json!(history.check(ReadCommitted))["level"], "read-committed");

    assert_eq!("Strict_Serializable".parse(), Ok(strict));
    assert_eq!("snapshot-reads".parse(), Ok(SNAPSHOT_READS));
    assert_eq!("snapshot-isolation".parse(), Ok(Guarantees::new(Snapshot)));
    let error = "snapshoot".parse::<Guarantees>().unwrap_err().to_string();
    assert_says(&error, "did you mean `snapshot`?");
    assert_says(&error, "strict-serializable, snapshot-reads");
}

#[test]
fn a_guarantee_without_its_clocks_is_said_to_be_untested() {
    let verdict = history("T0.0 | T1.0").check_guarantees(REAL_TIME.durability());
    assert!(verdict.is_valid());
    assert_eq!(json!(verdict)["untested"], json!(["real-time", "durability"]));
    assert_says(&verdict.to_string(), "warning: no commit has a durable clock");
}

#[test]
#[should_panic(expected = "T1.0 is not ours")]
fn a_durable_clock_belongs_in_its_attempts_log() {
    let mut log = ClientLog::new(ClientId(0));
    log.begin(0);
    log.durable(ClientLog::new(ClientId(1)).begin(0), 5);
}
