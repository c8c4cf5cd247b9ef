//! Schedules that pin how scans are protected. With `ranges=2`, the rows `a` to `m` are one range
//! and `n` to `z` the other.

use crate::policies::pin;
use crate::stepper::play;

const ROCC: &str = "rocc ranges=2";
const MVRCC: &str = "mvrcc ranges=2";

/// The scan reaches one row into the second range, and the write is to the next row.
#[test]
fn mvrcc_aborts_at_a_range_boundary_where_rocc_commits() {
    pin("U0o S1kn C0 C1", &[(MVRCC, "S1kn:range-written"), (ROCC, ""), ("gwv", ""), ("silo", "")]);
    pin("R0a S1kn U0o C0 C1", &[(MVRCC, "U0o:range-scanned"), (ROCC, ""), ("mvcc", "")]);
    pin("U0o S1km C0 C1", &[(MVRCC, "")]);
    pin("U0n S1kn C0 C1", &[(ROCC, "C1:overlap")]);
}

#[test]
fn a_younger_writer_aborts_an_optimistic_scan_but_not_one_of_old_versions() {
    pin(
        "R0z U1c C1 S0ae U1b C1 C0",
        &[(MVRCC, ""), (ROCC, "C0:overlap"), ("gwv", "C0:overlap"), ("silo", "C0:overwritten")],
    );
}

#[test]
fn an_insert_or_a_delete_in_a_scanned_range_is_no_phantom() {
    for index in ["array", "hash", "tree"] {
        let [rocc, gwv, mvrcc] = [ROCC, "gwv", MVRCC].map(|name| format!("{name} index={index}"));
        for schedule in ["S0kp I1n C1 C0", "S0kp I1p C1 C0", "S0kp D1k C1 C0"] {
            pin(schedule, &[(&rocc, "C0:overlap"), (&gwv, "C0:overlap")]);
        }
        pin("S0kp I1q D1j C1 C0", &[(&rocc, ""), (&gwv, "")]);
        pin("R0a S1kp I0n", &[(&mvrcc, "I0n:range-scanned")]);
        pin("I0n S1kp", &[(&mvrcc, "S1kp:range-written")]);
    }
}

#[test]
fn two_scans_that_each_write_the_others_range_do_not_both_commit() {
    pin(
        "S0ac S1np U1b U0o C0 C1",
        &[(ROCC, "C1:overlap"), ("gwv", "C1:overlap"), (MVRCC, "U0o:range-scanned")],
    );
}

#[test]
fn a_scan_that_reaches_its_limit_covers_no_more() {
    pin("S0az3 U1d U1n C1 C0", &[(ROCC, ""), ("gwv", "")]);
    pin("S0az3 U1c C1 C0", &[(ROCC, "C0:overlap"), ("gwv", "C0:overlap")]);
    pin("U0n S1az3 C1 C0", &[(MVRCC, "")]);
}

#[test]
fn a_transaction_does_not_abort_on_its_own_latches_or_registrations() {
    for protocol in [ROCC, "gwv", MVRCC] {
        assert_eq!(play(protocol, "U0b S0az U0c I0o R0c S0ad C0"), "", "{protocol}");
    }
}

#[test]
fn a_writer_takes_one_slot_in_each_range() {
    pin("S0ab U1c U1d U1e U1z C1 C0", &[("rocc ranges=2 ring=1", ""), ("gwv ring=1", "")]);
}

/// The write of `a` is gone from the ring by the time that the scan validates.
#[test]
fn a_scan_whose_writers_were_overwritten_aborts() {
    pin(
        "S0ab U1a C1 U1d C1 U1e C1 C0",
        &[
            ("rocc ranges=2 ring=2", "C0:overflow"),
            ("rocc ranges=2 ring=2 writer-list=mutex", "C0:overflow"),
            ("rocc ranges=2 ring=3", "C0:overlap"),
        ],
    );
}

#[test]
fn only_gwv_is_troubled_by_writers_of_other_ranges() {
    pin(
        "S0ab U1x C1 U1y C1 U1z C1 C0",
        &[("rocc ranges=2 ring=2", ""), ("gwv ring=2", "C0:overflow")],
    );
}

/// Client 1 registers its write of `b`, and then fails its own validation.
#[test]
fn a_writer_that_aborted_is_skipped_even_in_a_covered_range() {
    pin("S0am R1z U1b U2z C2 C1 C0", &[(ROCC, "C1:overwritten"), ("gwv", "C1:overwritten")]);
}
