//! Schedules that pin each single-version protocol's policy, and tell it from its relatives.

use crate::stepper::play;

/// Plays one schedule under each protocol, and compares what was out of the ordinary.
#[track_caller]
pub(super) fn pin(schedule: &'static str, expected: &[(&str, &str)]) {
    for &(protocol, events) in expected {
        assert_eq!(play(protocol, schedule), events, "{protocol}: {schedule}");
    }
}

#[test]
fn a_younger_writer_meets_an_older_holder() {
    pin(
        "U0a U1a C0 C1",
        &[
            ("no-wait", "U1a:conflict"),
            ("wait-die", "U1a:conflict"),
            ("sundial", "U1a:conflict"),
            ("wound-wait", "U1a:waits U1a:resumes"),
            ("timestamp", "U1a:waits U1a:resumes"),
            ("calvin", "U1a:waits U1a:resumes"),
            ("silo", "C1:overwritten"),
            ("tictoc", "C1:overwritten"),
            ("occ", "C1:overwritten"),
            ("bocc", "C1:overwritten"),
            ("focc", "C1:killed"),
            ("focc focc-victim=committer", "C0:active-reader"),
            ("maat", "C1:empty-range"),
        ],
    );
}

#[test]
fn an_older_writer_meets_a_younger_holder() {
    pin(
        "R0z U1a U0a R1b C1 C0",
        &[
            ("no-wait", "U0a:conflict"),
            ("wait-die", "U0a:waits U0a:resumes"),
            ("sundial", "U0a:waits U0a:resumes"),
            ("wound-wait", "U0a:waits R1b:wounded U0a:resumes"),
            ("timestamp", "U0a:late-write"),
        ],
    );
}

/// Client 1 aborts, and its retry begins after client 2 has. It is still the older of the two.
#[test]
fn a_retry_keeps_its_age() {
    let waits = "U1a:conflict U1b:waits U1b:resumes";
    pin("U0a R1z U2b U1a U1b C2 C1 C0", &[("wait-die", waits), ("sundial", waits)]);
    pin(
        "R0z U1a U2b U0a R1z U1b R2z C1 C0",
        &[("wound-wait", "U0a:waits R1z:wounded U0a:resumes U1b:waits R2z:wounded U1b:resumes")],
    );
}

#[test]
fn wound_wait_grants_the_oldest_waiter_first() {
    let events = "U2a:waits U1a:waits U1a:resumes U2a:resumes";
    pin("U0a R1z U2a U1a C0 C1 C2", &[("wound-wait", events)]);
}

#[test]
fn timestamp_ordering_refuses_what_comes_too_late_and_retries_with_a_new_stamp() {
    pin("R0z U1a C1 R0a R0a C0", &[("timestamp", "R0a:late-read"), ("silo", "")]);
    pin("R0z R1a C1 W0a W0a C0", &[("timestamp", "W0a:late-write"), ("silo", "")]);
    // There is no Thomas write rule.
    pin("R0z W1a C1 W0a C0", &[("timestamp", "W0a:late-write")]);
}

#[test]
fn an_older_reader_passes_an_uncommitted_write() {
    let schedule = "R0z U1a R0a C0 C1";
    pin(schedule, &[("timestamp", ""), ("sundial", "")]);
    pin("R0z U1a R0a C1 C0", &[("wait-die", "R0a:waits R0a:resumes")]);
    pin("U0a R1a C0 C1", &[("timestamp", "R1a:waits R1a:resumes"), ("sundial", "")]);
}

#[test]
fn backward_validation_aborts_on_a_commit_that_came_before_the_read() {
    let spared = ["silo", "tictoc", "focc", "maat"].map(|protocol| (protocol, ""));
    pin("R0z U1a C1 R0a C0", &spared);
    pin("R0z U1a C1 R0a C0", &[("bocc", "C0:overwritten"), ("occ", "C0:overwritten")]);
}

#[test]
fn backward_validation_aborts_only_once_the_ring_has_overtaken_it() {
    let (fits, laps) = ("R0z U1a U1b C1 C0", "R0z U1a U1b U1c C1 C0 R0z C0");
    for protocol in ["bocc recent-writes=2", "occ recent-writes=2"] {
        pin(fits, &[(protocol, "")]);
        pin(laps, &[(protocol, "C0:overtaken")]);
    }
}

/// Client 2 leases `a` up to time 2, so client 0 can commit at time 1, before the overwrite.
#[test]
fn logical_time_commits_a_reader_whose_row_was_overwritten() {
    pin(
        "U2c C2 U2c R2a C2 R0a U1a C1 U0b C0",
        &[
            ("tictoc", ""),
            ("sundial", ""),
            ("maat", ""),
            ("silo", "C0:overwritten"),
            ("focc", "U0b:killed"),
        ],
    );
}

/// Client 0 must commit after the two writes of `b`. Only a writer that sees it can leave it room.
#[test]
fn maat_leaves_room_for_a_running_reader() {
    pin(
        "U2b C2 U2b C2 R0a R0b U1a C1 C0",
        &[("maat", ""), ("tictoc", "C0:overwritten"), ("sundial", "C0:overwritten")],
    );
}

#[test]
fn a_sundial_writer_freezes_the_lease_and_thaws_it_if_it_aborts() {
    pin("U1a R0a U0b C0 C1", &[("sundial", "C0:read-locked"), ("tictoc", "")]);
    pin("U1a R0a U0b A1 C0", &[("sundial", "")]);
}

#[test]
fn no_optimistic_protocol_commits_write_skew() {
    for protocol in ["silo", "tictoc", "sundial", "occ", "bocc", "focc", "maat"] {
        assert_ne!(play(protocol, "R0a R1b W0b W1a C0 C1"), "", "{protocol}");
    }
}

#[test]
fn a_rollback_decided_on_rows_that_never_agreed_is_retried() {
    for protocol in ["silo", "tictoc", "sundial", "occ", "bocc"] {
        pin("R0a U1a U1b C1 R0b A0", &[(protocol, "A0:overwritten")]);
        pin("R0a U1b C1 U0c A0", &[(protocol, "")]);
    }
}

#[test]
fn calvin_queues_for_every_row_before_it_starts() {
    // Locks taken one by one would deadlock here. Client 2 waits for `c`, which nobody is using yet.
    pin(
        "U0a U1b R2c U0b C0 U1a U1c C1 C2",
        &[("calvin", "U1b:waits R2c:waits U1b:resumes R2c:resumes")],
    );
    pin("R0a R1a C1 C0", &[("calvin", "")]);
}

#[test]
fn calvin_takes_an_unforeseen_row_only_at_its_place_in_the_sequence() {
    // Behind an earlier transaction, and ahead of a later one that has not started.
    pin("U0a R1z u1a C0 C1", &[("calvin", "u1a:waits u1a:resumes")]);
    pin("U0a U1a u0b C0 U1b C1", &[("calvin", "U1a:waits U1a:resumes")]);
    // Not after a later one has used it. The retry then asks for it at the start.
    pin("R0z R1a C1 u0a R1a u0a C0 C1", &[("calvin", "u0a:stale-keys R1a:waits R1a:resumes")]);
    pin("R0z U1a C1 r0a r0a C0", &[("calvin", "r0a:stale-keys")]);
    pin("R0z R1a C1 r0a C0", &[("calvin", "")]);
}
