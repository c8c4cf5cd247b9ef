//! What a check found.

use std::fmt;

use crate::guarantees::{DURABILITY, REAL_TIME};
use crate::{Guarantees, Level};

/// A way in which a history breaks what it is held to. The G-names are Adya's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Anomaly {
    /// G0: a cycle of overwrites, or a committed write wiped out by another's undo.
    DirtyWrite,
    /// G1a: a read of what an aborted transaction wrote.
    AbortedRead,
    /// G1b: a read of a version that its writer went on to replace.
    IntermediateRead,
    /// G1c: a cycle of overwrites and reads.
    CircularFlow,
    /// A write over a version newer than the one that its transaction read.
    LostUpdate,
    /// G-single: a cycle with one anti-dependency.
    ReadSkew,
    /// G-nonadjacent: a cycle with several anti-dependencies, no two in a row.
    LongFork,
    /// G2-item: a cycle with two anti-dependencies in a row.
    WriteSkew,
    /// A cycle through an insert or delete that a scan missed.
    Phantom,
    /// Two committed writes replaced the same version, so one of them vanished.
    Fork,
    /// A committed write never reached the store.
    LostWrite,
    /// A row was not found, though it was never absent.
    MissedRow,
    /// A transaction did not see its own latest write, or saw one that it had yet to make.
    OwnWrite,
    /// A version or element that nobody wrote.
    GarbageRead,
    /// A list holds one element twice.
    DuplicateElement,
    /// No one order of an item's versions fits what was seen of it.
    IncompatibleOrder,
    /// A cycle of real-time order and anti-dependencies: a read missed a commit that preceded it.
    StaleRead,
    /// A cycle of real-time order, overwrites and reads: a transaction read or overwrote what had
    /// yet to be written. Also a commit clock below the same transaction's begin clock.
    TimeTravel,
    /// A read of a version older than one that the same client had committed.
    MissedOwnCommit,
    /// A transaction was acknowledged before it, or a commit that it depends on, was durable.
    EarlyAcknowledgement,
    /// A writer was durable before a commit that it read or overwrote.
    DurableOutOfOrder,
}

impl Anomaly {
    /// The name in plain words, with the literature's where it has one.
    pub fn name(self) -> &'static str {
        match self {
            Self::DirtyWrite => "dirty write (G0)",
            Self::AbortedRead => "aborted read (G1a)",
            Self::IntermediateRead => "intermediate read (G1b)",
            Self::CircularFlow => "circular information flow (G1c)",
            Self::LostUpdate => "lost update (G-single)",
            Self::ReadSkew => "read skew (G-single)",
            Self::LongFork => "long fork (G-nonadjacent)",
            Self::WriteSkew => "write skew (G2-item)",
            Self::Phantom => "phantom",
            Self::Fork => "lost update (forked versions)",
            Self::LostWrite => "lost write",
            Self::MissedRow => "missed row",
            Self::OwnWrite => "own write misread (internal)",
            Self::GarbageRead => "garbage read",
            Self::DuplicateElement => "duplicate element",
            Self::IncompatibleOrder => "incompatible order",
            Self::StaleRead => "stale read",
            Self::TimeTravel => "time travel",
            Self::MissedOwnCommit => "missed own commit",
            Self::EarlyAcknowledgement => "early acknowledgement",
            Self::DurableOutOfOrder => "durable out of order",
        }
    }
}

impl fmt::Display for Anomaly {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl serde::Serialize for Anomaly {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// One kind of anomaly, with an example.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The kind.
    pub anomaly: Anomaly,
    /// How often it occurred. Cycles are not counted, since the search ends once it has a shortest
    /// one.
    pub count: u64,
    /// The cycle's transactions in order, or nothing if the anomaly is not a cycle.
    pub cycle: Vec<String>,
    /// The example in plain words, a sentence for each step.
    pub explanation: Vec<String>,
}

/// The result of a check. It displays as a report of a few lines.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The level that the history was held to.
    #[serde(skip)]
    pub level: Level,
    /// All that it was held to, the level included.
    #[serde(flatten)]
    pub guarantees: Guarantees,
    /// Transactions that committed.
    pub committed: u64,
    /// Attempts that aborted, or whose outcome is unknown and left no trace.
    pub aborted: u64,
    /// One finding for each kind of anomaly that occurred.
    pub findings: Vec<Finding>,
    /// Orderings that the history leaves open, and that the search neither settled nor refuted
    /// within its budget. When this is 0, a valid verdict is a proof.
    pub undecided: u64,
    /// The guarantees that hold only because the history lacks the clocks to test them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) untested: Vec<Untested>,
}

/// A guarantee that could not be tested, because the history lacks the clock readings for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Untested {
    RealTime,
    Durability,
}

impl Verdict {
    /// Whether no anomaly was found.
    pub fn is_valid(&self) -> bool {
        self.findings.is_empty()
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { guarantees, committed, aborted, undecided, .. } = self;
        let word = if self.is_valid() { "valid" } else { "invalid" };
        write!(out, "{word} at level {guarantees}: {committed} committed, {aborted} aborted")?;
        for Finding { anomaly, count, cycle, explanation } in &self.findings {
            write!(out, "\n{anomaly}")?;
            match (cycle.len(), count) {
                (0, 1) => write!(out, ":")?,
                (0, _) => write!(out, ", {count} times; for example:")?,
                (length, _) => write!(out, ", a cycle of {length} transactions:")?,
            }
            for sentence in explanation {
                write!(out, "\n  {sentence}")?;
            }
        }
        if *undecided > 0 {
            write!(
                out,
                "\nwarning: the search left {undecided} orderings undecided, so an anomaly may \
                 hide among them; record the tombstones that scans pass, or end a list-append \
                 run by reading every key"
            )?;
        }
        for untested in &self.untested {
            let (cause, name) = match untested {
                Untested::RealTime => ("no commit clock is below a begin clock", REAL_TIME),
                Untested::Durability => ("no commit has a durable clock", DURABILITY),
            };
            write!(out, "\nwarning: {cause}, so {name} was not tested; record those clocks")?;
        }
        Ok(())
    }
}

/// Collects the first example of each kind of anomaly, and counts the rest.
#[derive(Debug, Default)]
pub(crate) struct Findings(Vec<Finding>);

impl Findings {
    #[cold]
    pub(crate) fn note(&mut self, anomaly: Anomaly, sentence: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|finding| finding.anomaly == anomaly) {
            Some(finding) => finding.count += 1,
            None => {
                let explanation = vec![sentence()];
                self.0.push(Finding { anomaly, count: 1, cycle: Vec::new(), explanation });
            }
        }
    }

    pub(crate) fn with_cycle(mut self, cycle: Option<Finding>) -> Vec<Finding> {
        self.0.extend(cycle);
        self.0.sort_by_key(|finding| finding.anomaly);
        self.0
    }
}
