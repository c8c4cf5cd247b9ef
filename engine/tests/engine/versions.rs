//! The multi-version protocols: schedules that pin each one's policy, and the reuse of old versions.

use std::thread;
use std::time::Duration;

use lockbench_core::Setup;
use lockbench_engine::Database;
use lockbench_engine::testing::{self, Counts, params, protocol, run, workload};

use crate::stepper::play;

const PROTOCOLS: [&str; 5] = ["mvcc", "si", "ssi", "wsi", "innodb"];

/// What is out of the ordinary under each of [`PROTOCOLS`].
#[track_caller]
fn pin(schedule: &'static str, expected: [&str; 5]) {
    assert_eq!(PROTOCOLS.map(|protocol| play(protocol, schedule)), expected, "{schedule}");
}

#[test]
fn a_reader_goes_past_younger_writers_and_their_rollbacks() {
    pin("R0a U1a U1b R0b C1 U2b R0b A2 U3b C3 R0b R0a C0", [""; 5]);
    assert_eq!(play("timestamp", "R0a U1b C1 R0b"), "R0b:late-read");
}

#[test]
fn only_mvcc_makes_a_reader_wait_for_an_older_writer() {
    pin("U0a R1a C0 C1", ["R1a:waits R1a:resumes", "", "", "", ""]);
}

#[test]
fn only_mvcc_refuses_a_write_that_a_younger_reader_has_passed() {
    pin("R0z R1a C1 U0a C0", ["U0a:late-write", "", "", "", ""]);
    // The reader went beneath a version that was then taken back.
    assert_eq!(play("mvcc", "R0z R1z U2a R1a A2 U0a C1"), "U0a:late-write");
}

#[test]
fn concurrent_updates_of_one_row() {
    let (queues, first_wins) = ("U1a:waits U1a:resumes", "U1a:waits U1a:write-conflict");
    pin("U0a U1a C0 C1", [queues, first_wins, first_wins, "C1:stale-read", queues]);
    pin("U0a U1a A0 C1", [queues, queues, queues, "", queues]);
}

#[test]
fn wsi_lets_concurrent_blind_writes_commit() {
    let conflict = "W0a:write-conflict";
    pin("R0z W1a C1 W0a C0", ["W0a:late-write", conflict, conflict, "", ""]);
}

#[test]
fn write_skew() {
    pin("R0a R1b U1a U0b C1 C0", ["U0b:late-write", "", "C0:pivot", "C0:stale-read", ""]);
}

#[test]
fn ssi_bears_one_read_write_conflict_and_wsi_does_not() {
    pin("R0a U1a C1 U0b C0", ["", "", "", "C0:stale-read", ""]);
}

/// Client 0 is the pivot, 1 its T3, and 2 only reads.
#[test]
fn ssi_aborts_the_last_of_a_dangerous_structure() {
    assert_eq!(play("ssi", "R0b U1b C1 R2a R2b C2 U0a C0"), "C0:pivot");
    assert_eq!(play("ssi", "R0b U1b C1 R2a R2b U0a C0 C2"), "C2:before-pivot");
    assert_eq!(play("ssi", "R0b R2a U1b C1 U0a C0 U2c C2"), "C2:before-pivot");
}

#[test]
fn ssi_spares_the_structures_that_are_not_dangerous() {
    // The reader's snapshot is from before T3.
    assert_eq!(play("ssi", "R0b R2a U1b C1 C2 U0a C0"), "");
    assert_eq!(play("ssi", "R0b R2a U1b C1 U0a C0 C2"), "");
    // T3 does not commit first.
    assert_eq!(play("ssi", "R0b R2a U2c C2 U1b C1 U0a C0"), "");
    assert_eq!(play("ssi", "R0b R2a U1b U0a C0 C1 U2c C2"), "");
}

#[test]
fn kernels_that_do_not_go_together_are_refused_before_loading() {
    let refusal = |settings| {
        let params = params(workload("churn"), settings);
        Database::memory_bytes(workload("churn"), protocol("innodb"), &Setup::new(&params, 1)).err()
    };
    assert_eq!(refusal("trx-table=slots"), None);
    assert_eq!(refusal("trx-table=mutex-array visibility=hash-walk"), None);
    let refused = refusal("trx-table=slots visibility=copy").unwrap().to_string();
    assert!(
        refused.contains("visibility=copy is built on `mutex-array`, not `slots`"),
        "{refused}"
    );
}

const UPDATES: &str = "cold-writes=4 rows=50 backoff-max=1ms undo-bytes=20k";

fn open_hotspot(name: &str, clients: usize) -> Database {
    let params = params(workload("hotspot"), UPDATES);
    let setup = Setup::new(&params, clients).with(|it| it.cpus = 1);
    testing::open(workload("hotspot"), protocol(name), &setup).unwrap()
}

/// Each run makes about a megabyte of old versions.
#[test]
fn old_versions_stay_within_their_room() {
    for name in PROTOCOLS {
        let database = open_hotspot(name, 2);
        let allocated = run(&database, 2, 2_000).0["undo bytes allocated"];
        assert!(allocated <= 25_000, "{name}: {allocated}");
        assert_eq!(database.check(), Ok(()), "{name}");
    }
}

#[test]
fn a_client_waits_while_purge_gets_no_cpu() {
    let database = &open_hotspot("innodb", 1);
    let counts = thread::scope(|scope| {
        let client = scope.spawn(|| {
            let (mut client, mut counts) = (database.client(0, 0), Counts::default());
            (0..500).for_each(|_| _ = client.run_next(&mut counts));
            counts
        });
        thread::sleep(Duration::from_millis(100));
        assert!(!client.is_finished());
        for index in 0..database.background_threads().len() {
            scope.spawn(move || database.background(index));
        }
        let counts = client.join();
        database.stop_background();
        counts.unwrap()
    });
    assert!(counts.0["undo bytes allocated"] <= 25_000, "{:?}", counts.0);
    assert_eq!(database.check(), Ok(()));
}
