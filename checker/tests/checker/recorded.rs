//! Recorded histories: each anomaly by name, version chains, and long runs.

use lockbench_checker::Anomaly::*;
use lockbench_checker::Level::{self, *};
use lockbench_checker::recorded::{
    ClientId, ClientLog, History, HistoryError, Item, Seen, TableId,
};

use crate::{assert_shows, assert_valid, runs};

/// A saved history of one attempt a client. Operations are parted by `;`, and `-` marks an abort.
pub(crate) fn saved(attempts: &[&str]) -> String {
    let mut text = "lockbench-history 1\ntable 0 \"stock\"\n".to_owned();
    for (client, ops) in attempts.iter().enumerate() {
        let outcome = if ops.starts_with('-') { "aborted" } else { "committed" };
        text +=
            &format!("{outcome} T{client}.0\n{}\n", ops.trim_start_matches('-').replace(';', "\n"));
    }
    text + &format!("end {}\n", attempts.len())
}

#[test]
fn what_no_level_allows() {
    let cases: &[(_, &[&str])] = &[
        (DirtyWrite, &["write 0:1 loaded; write 0:2 T1.0.2", "write 0:1 T0.0.1; write 0:2 loaded"]),
        (DirtyWrite, &["-write 0:1 loaded", "write 0:1 T0.0.1", "write 0:1 loaded"]),
        (AbortedRead, &["-write 0:1 loaded", "read 0:1 T0.0.1"]),
        (AbortedRead, &["-write 0:1 !loaded", "scan 0:0 9; row 1 T0.0.1"]),
        (IntermediateRead, &["write 0:1 loaded; write 0:1 T0.0.1", "read 0:1 T0.0.1"]),
        (CircularFlow, &["write 0:1 loaded; read 0:2 T1.0.1", "write 0:2 loaded; read 0:1 T0.0.1"]),
        (Fork, &["write 0:1 loaded", "write 0:1 loaded"]),
        (LostWrite, &["write 0:1"]),
        (GarbageRead, &["read 0:1 T7.0.1"]),
        (GarbageRead, &["write 0:2 loaded", "read 0:1 T0.0.1"]),
        (GarbageRead, &["delete 0:1 loaded", "read 0:1 T0.0.1"]),
        (GarbageRead, &["write 0:1 T0.0.1"]),
        (GarbageRead, &["-write 0:1 T0.0.2; write 0:1 T0.0.1", "write 0:1 T0.0.1"]),
        (OwnWrite, &["write 0:1 loaded; read 0:1 loaded"]),
        (OwnWrite, &["read 0:1 T0.0.1; write 0:1 loaded"]),
        (OwnWrite, &["write 0:1 !loaded; scan 0:0 9"]),
        (MissedRow, &["read 0:1 loaded", "scan 0:0 18446744073709551615"]),
        (MissedRow, &["read 0:1 loaded", "read 0:1 !loaded"]),
        (IncompatibleOrder, &["write 0:1 loaded", "write 0:1 T0.0.1 T0.0.1"]),
    ];
    for &(anomaly, attempts) in cases {
        assert_shows(&saved(attempts), anomaly, ReadCommitted);
    }
}

#[test]
fn what_weaker_levels_allow() {
    let update = "read 0:1 loaded; write 0:1 loaded";
    let cases: &[(_, _, &[&str])] = &[
        (LostUpdate, Snapshot, &[update, "read 0:1 loaded; write 0:1 T0.0.1"]),
        (
            ReadSkew,
            Snapshot,
            &["write 0:1 loaded; write 0:2 loaded", "read 0:1 loaded; read 0:2 T0.0.2"],
        ),
        (
            LongFork,
            Snapshot,
            &[
                "write 0:1 loaded",
                "write 0:2 loaded",
                "read 0:1 T0.0.1; read 0:2 loaded",
                "read 0:1 loaded; read 0:2 T1.0.1",
            ],
        ),
        (
            WriteSkew,
            Serializable,
            &["read 0:1 loaded; write 0:2 loaded", "read 0:2 loaded; write 0:1 loaded"],
        ),
        (
            Phantom,
            Serializable,
            &["scan 0:0 9; write 0:1 !loaded", "scan 0:0 9; write 0:2 !loaded"],
        ),
        (Phantom, Snapshot, &["write 0:5 !loaded", "scan 0:0 9; scan 0:0 9; row 5 T0.0.1"]),
        // The scanner follows the insert and precedes the delete, so no absence explains its scan.
        (
            Phantom,
            Snapshot,
            &[
                "write 0:5 !loaded; write 1:0 loaded",
                "read 1:0 T0.0.2; scan 0:0 9; write 1:1 loaded",
                "read 1:1 T1.0.1; delete 0:5 T0.0.1",
            ],
        ),
    ];
    for &(anomaly, weakest, attempts) in cases {
        assert_shows(&saved(attempts), anomaly, weakest);
    }
}

#[test]
fn what_every_level_allows() {
    let cases: &[&[&str]] = &[
        &[],
        &["-read 0:1 T9.9.9; write 0:1", "write 0:1 loaded"],
        &["-write 0:1 loaded", "-read 0:1 T0.0.1; write 0:1 T0.0.1", "write 0:1 loaded"],
        &["write 0:1; read 0:1 T0.0.1; write 0:1 loaded", "read 0:1 T0.0.2"],
        &["write 0:1 loaded; write 0:1 T0.0.1", "write 0:1 T0.0.2"],
        &["-write 0:1 loaded", "write 0:1 T0.0.1", "write 0:1 T1.0.1"],
        &["write 0:1; delete 0:1 !loaded; scan 0:0 9", "scan 0:0 9"],
        &[
            "write 0:5 !loaded",
            "delete 0:5 T0.0.1; write 1:0 loaded",
            "write 0:5 !T1.0.1",
            "read 1:0 T1.0.2; scan 0:0 9",
        ],
    ];
    cases.iter().for_each(|attempts| assert_valid(&saved(attempts)));
}

#[test]
fn versions_put_in_mid_chain_take_their_place() {
    let chain = [
        "write 0:1 loaded; write 0:2 loaded",
        "write 0:1 loaded T0.0.1",
        "write 0:1 T1.0.1 T0.0.1",
    ];
    assert_valid(&saved(&chain));
    assert_valid(&saved(&["write 0:1 T1.0.1", "-write 0:1 loaded", "write 0:1 loaded T1.0.1"]));
    // T3 follows T0 on one row, but on the other it saw a version that lies beneath T0's.
    let stale = [&chain[..], &["read 0:2 T0.0.2; read 0:1 T1.0.1"]].concat();
    assert_shows(&saved(&stale), ReadSkew, Snapshot);
    let rivals = [chain[0], chain[1], chain[1]];
    assert_shows(&saved(&rivals), Fork, ReadCommitted);
}

#[test]
fn the_report_is_a_shortest_cycle_in_plain_words() {
    let history = saved(&[
        "write 0:1 loaded; read 0:3 loaded",
        "write 0:2 loaded; read 0:1 loaded",
        "write 0:3 loaded; read 0:2 loaded; scan 0:10 19; write 0:20 !loaded",
        "scan 0:20 29; write 0:15 !loaded; write 0:16 !loaded; write 0:17 !loaded",
    ]);
    let report = History::parse(&history).unwrap().check(Serializable).to_string();
    let lines: Vec<_> = report.lines().collect();
    assert_eq!(
        lines[..2],
        [
            "invalid at level serializable: 4 committed, 0 aborted",
            "phantom, a cycle of 2 transactions:"
        ]
    );
    assert!(
        report.contains(
            "T3.0 comes before T2.0, because T3.0 scanned stock[20] and missed T2.0's insert."
        ),
        "{report}"
    );
}

#[test]
fn a_lost_update_on_a_hot_row_names_only_its_two_ends() {
    let item = Item { table: TableId(0), key: 0 };
    let (mut log, mut row) = (ClientLog::new(ClientId(0)), Seen::LOADED);
    for number in 0..50_000 {
        log.begin(0);
        log.read(item, if number == 49_999 { Seen::LOADED } else { row });
        let stamp = log.write(item, true);
        log.installed(stamp, std::mem::replace(&mut row, Seen::row(stamp)));
        log.commit(0);
    }
    let verdict = History::new(vec![], vec![log]).unwrap().check(Serializable);
    assert_eq!(verdict.findings[0].anomaly, LostUpdate);
    assert_eq!(verdict.findings[0].cycle, ["T0.0", "T0.49999"]);
}

#[test]
fn long_serial_runs_are_proved_valid_whatever_the_clocks_say() {
    let histories = [
        runs::points(5000, 10, 4),
        runs::queues(10_000, Some(200), None),
        runs::queues(3000, None, None),
        runs::churn(5000, Some(32)),
        runs::churn(300, None),
    ];
    for (number, history) in histories.iter().enumerate() {
        for level in Level::ALL {
            let verdict = history.check(level);
            assert!(verdict.is_valid() && verdict.undecided == 0, "run {number}: {verdict}");
        }
    }
}

#[test]
fn a_consumer_that_overlooks_one_row_is_caught() {
    let history = runs::queues(10_000, Some(32), Some(700));
    assert_eq!(history.check(Serializable).findings[0].anomaly, Phantom);
    assert!(history.check(ReadCommitted).is_valid());
}

#[test]
fn saving_gives_back_the_text_that_was_read() {
    let released = include_str!("history-0.1.0.txt");
    let with_every_addition = "lockbench-history 1\ncommitted T0.0 1 9\n durable 7\n \
        read-for-update 0:1 !loaded\ncommitted T0.1 9 9\naborted T0.2 9\n durable never\nend 3\n";
    for text in [released, with_every_addition] {
        let (history, mut saved) = (History::parse(text).unwrap(), Vec::new());
        history.save(&mut saved).unwrap();
        assert_eq!(String::from_utf8(saved).unwrap(), text);
        assert!(history.check(Serializable).is_valid());
    }
}

#[test]
fn clients_must_differ() {
    let logs = vec![ClientLog::new(ClientId(3)); 2];
    assert_eq!(History::new(vec![], logs), Err(HistoryError::DuplicateClient(3)));
}
