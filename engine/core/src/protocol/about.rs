//! The description of a protocol, and what it promises.

use lockbench_checker::{Guarantees, Level};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{ParamError, Params, Spec};

use super::OpenContext;

/// What a protocol promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// Equivalent to some serial order, scans included.
    Serializable,
    /// Reads from a snapshot, and no two concurrent transactions write one row.
    Snapshot,
    /// No dirty read or write.
    ReadCommitted,
    /// Nothing.
    None,
}

impl Isolation {
    /// Its name in listings.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Serializable => "serializable",
            Self::Snapshot => "snapshot",
            Self::ReadCommitted => "read-committed",
            Self::None => "none",
        }
    }

    /// The level that the checker holds it to.
    pub const fn level(self) -> Option<Level> {
        match self {
            Self::Serializable => Some(Level::Serializable),
            Self::Snapshot => Some(Level::Snapshot),
            Self::ReadCommitted => Some(Level::ReadCommitted),
            Self::None => None,
        }
    }
}

/// Checks that a protocol's parameters go together, and returns the bytes that it needs beside the
/// rows.
type Needs = fn(&OpenContext<'_>) -> Result<u64, ParamError>;

/// The description of a protocol.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct About {
    /// The name that `--protocol` takes.
    pub name: &'static str,
    /// Other names that it takes.
    pub aliases: &'static [&'static str],
    /// One line on how it works.
    pub summary: &'static str,
    /// What it promises.
    pub isolation: Isolation,
    /// Whether a transaction always comes after those that were acknowledged before it began.
    pub(crate) real_time: bool,
    /// Whether its plain reads come from one snapshot, though its isolation is weaker than that.
    pub(crate) snapshot_reads: bool,
    /// Its own parameters.
    pub params: &'static [Spec],
    /// Its header, and whatever else it keeps for every row.
    pub row_overhead_bytes: usize,
    #[doc(hidden)]
    pub needs: Needs,
    /// The most threads that it starts beside the clients.
    pub(crate) background_threads: fn(&Params) -> usize,
    #[doc(hidden)]
    pub in_force: fn(&OpenContext<'_>, &mut InForce),
}

impl About {
    /// All that the checker holds it to: its level, and what it promises beyond that.
    pub fn guarantees(&self) -> Option<Guarantees> {
        let promised = Guarantees::new(self.isolation.level()?).own_commits().durability();
        let promised = if self.real_time { promised.real_time() } else { promised };
        Some(if self.snapshot_reads { promised.snapshot_reads() } else { promised })
    }

    /// A serializable protocol with no parameters and a one-word header.
    pub const fn new(name: &'static str, summary: &'static str) -> Self {
        let isolation = Isolation::Serializable;
        Self {
            name,
            aliases: &[],
            summary,
            isolation,
            real_time: true,
            snapshot_reads: false,
            params: &[],
            row_overhead_bytes: 8,
            needs: |_| Ok(0),
            background_threads: |_| 2,
            in_force: |_, _| {},
        }
    }

    /// It also answers to these names.
    pub const fn with_aliases(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// It promises this level, which `--verify` then holds it to.
    pub const fn with_isolation(self, isolation: Isolation) -> Self {
        Self { isolation, ..self }
    }

    /// It may order a transaction before one that was acknowledged before it began.
    pub const fn without_real_time(self) -> Self {
        Self { real_time: false, ..self }
    }

    /// Its plain reads come from one snapshot, though its isolation is weaker than that.
    pub const fn with_snapshot_reads(self) -> Self {
        Self { snapshot_reads: true, ..self }
    }

    /// It reads these parameters, beside the engine's.
    pub const fn with_params(self, params: &'static [Spec]) -> Self {
        Self { params, ..self }
    }

    /// Before any work starts, `in_force` says which of its parameters it does not read at a point,
    /// and which it runs at another value than the given one.
    pub const fn with_in_force(self, in_force: fn(&OpenContext<'_>, &mut InForce)) -> Self {
        Self { in_force, ..self }
    }

    /// Its header, and whatever else it keeps for every row, take this many bytes.
    pub const fn with_row_overhead_bytes(self, row_overhead_bytes: usize) -> Self {
        Self { row_overhead_bytes, ..self }
    }

    /// Before any work starts, `needs` checks that its parameters go together, and returns the
    /// bytes that it will take beside the rows.
    pub const fn with_needs(self, needs: Needs) -> Self {
        Self { needs, ..self }
    }

    /// It starts at most this many background threads. Unless it says so, that is two.
    #[doc(hidden)]
    pub const fn with_background_threads(self, background_threads: fn(&Params) -> usize) -> Self {
        Self { background_threads, ..self }
    }
}
