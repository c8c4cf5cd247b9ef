//! A shortest schedule for each named anomaly.
//!
//! The names come from Berenson and others' "A Critique of ANSI SQL Isolation Levels", Fekete's
//! read-only anomaly and 3TS's classification.

use super::History;

/// A schedule that holds one named anomaly if its steps run as written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Case {
    /// The name that [`classify`](super::classify()) gives it, without class and size.
    pub name: &'static str,
    /// What goes wrong, in a sentence.
    pub summary: &'static str,
    /// The schedule in the usual notation.
    pub schedule: &'static str,
}

impl Case {
    /// The parsed schedule.
    pub fn history(&self) -> History {
        self.schedule.parse().expect("a test parses every case")
    }
}

macro_rules! cases {
    ($($name:literal, $schedule:literal, $summary:literal;)*) => {
        &[$(Case { name: $name, summary: $summary, schedule: $schedule }),*]
    };
}

/// Every name that the classifier gives, the smallest cycles first.
pub const CASES: &[Case] = cases! {
    "dirty write", "W1x W2x A1 C2",
        "T2 overwrites a value that T1 then undoes.";
    "dirty read", "W1x R2x C2 A1",
        "T2 commits on a value that T1 then undoes.";
    "full write", "W1x W2x W1x C2 C1",
        "T2's write falls between two of T1's.";
    "full write, committed", "W1x W2x C2 W1x C1",
        "T2 writes and commits between two of T1's writes.";
    "lost self-update", "W1x W2x R1x C2 C1",
        "T1 reads T2's value where it had put its own.";
    "lost self-update, committed", "W1x W2x C2 R1x C1",
        "T1 reads T2's committed value where it had put its own.";
    "lost update", "R1x R2x W2x W1x C2 C1",
        "Both update the same old value, so one update is lost.";
    "lost update, committed", "R1x R2x W2x C2 W1x C1",
        "T1 overwrites a committed update that it never saw.";
    "intermediate read", "W1x R2x W1x C1 C2",
        "T2 reads a value that T1 goes on to replace.";
    "intermediate read, committed", "W1x R2x C2 W1x C1",
        "T2 commits on a value that T1 goes on to replace.";
    "non-repeatable read", "R1x W2x R1x C1 C2",
        "T1 reads twice, and the second time sees T2's uncommitted write.";
    "non-repeatable read, committed", "R1x W2x C2 R1x C1",
        "T1 reads twice, and T2 commits a change in between.";
    "full-write skew", "W1x W2x W2y W1y C1 C2",
        "T2's write wins on x and T1's on y.";
    "full-write skew, committed", "W1x W2x W2y C2 W1y C1",
        "T2's write wins on x, and T1 overwrites its committed y.";
    "double-write skew 1", "W1x R2x W2y W1y C1 C2",
        "T2 reads T1's x, yet T1 overwrites T2's y.";
    "double-write skew 1, committed", "W1x R2x W2y C2 W1y C1",
        "T2 commits on T1's x, yet T1 overwrites T2's y.";
    "double-write skew 2", "W1x W2x W2y R1y C1 C2",
        "T2 overwrites T1's x, yet T1 reads T2's y.";
    "double-write skew 2, committed", "W1x W2x W2y C2 R1y C1",
        "T2 overwrites T1's x, yet T1 reads T2's committed y.";
    "read-write skew 1", "R1x W2x W2y W1y C2 C1",
        "T1 misses T2's x, yet overwrites its y.";
    "read-write skew 1, committed", "R1x W2x W2y C2 W1y C1",
        "T1 misses T2's x, yet overwrites its committed y.";
    "read-write skew 2", "W1x W2x R2y W1y C1 C2",
        "T2 overwrites T1's x, yet misses its y.";
    "read-write skew 2, committed", "W1x W2x R2y C2 W1y C1",
        "T2 overwrites T1's x and commits, yet misses its y.";
    "read skew", "R1x W2x W2y R1y C2 C1",
        "T1 sees x from before T2, and T2's uncommitted y.";
    "read skew, committed", "R1x W2x W2y C2 R1y C1",
        "T1 sees x from before T2 and y from after it.";
    "read skew 2", "W1x R2x R2y W1y C1 C2",
        "T2 sees T1's x but not its y.";
    "read skew 2, committed", "W1x R2x R2y C2 W1y C1",
        "T2 sees T1's x and commits before T1 writes y.";
    "write-read skew", "W1x R2x W2y R1y C1 C2",
        "Each reads the other's uncommitted write.";
    "write-read skew, committed", "W1x R2x W2y C2 R1y C1",
        "Each reads the other's write, and T2 commits first.";
    "write skew", "R1x R2y W2x W1y C2 C1",
        "Each changes what the other read, and neither sees the change.";
    "write skew, committed", "R1x R2y W2x C2 W1y C1",
        "Each changes what the other read, and T2 commits first.";
    "step", "R1x R2y R3z W2x W3y W1z C3 C2 C1",
        "A write skew around three transactions.";
    "causality violation", "R1x W2x C2 R3x W3y C3 R1y C1",
        "T1 sees T3's write, but not the write of T2 that led to it.";
    "read-only anomaly", "R1x W2x C2 R3x R3y C3 W1y C1",
        "The writers alone are serializable, but read-only T3 sees T2 without the earlier T1.";
    "long fork", "R1x W2x C2 R3x R3y C3 W4y C4 R1y C1",
        "Two readers see two independent writes in opposite orders.";
};
