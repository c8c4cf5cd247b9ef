//! The concurrency-control protocols: a file each, and a line in the catalogue below.

pub(crate) mod shared;

use lockbench_checker::{Guarantees, Level};
use lockbench_input::params::{ParamError, Spec};
use lockbench_kernels::platform::Platform;

use crate::engine::{Blueprint, Opened};

/// Each module has an `ABOUT` and an `open`.
macro_rules! catalogue {
    ($($module:ident,)*) => {
        /// Every protocol, in the order that they are listed and run.
        pub const ALL: &[About] = &[$($module::ABOUT),*];

        pub(crate) fn open<P: Platform>(protocol: &About, plan: &Blueprint<'_>) -> Opened {
            let openers = [$($module::open::<P>),*];
            let place = ALL.iter().position(|known| known.name == protocol.name);
            openers[place.expect("only the catalogue describes protocols")](plan)
        }
    };
}

mod bamboo;
mod bocc;
mod brook;
mod calvin;
mod detect;
#[cfg(test)]
mod example;
mod focc;
mod group;
mod gwv;
mod ic3;
mod innodb;
mod maat;
mod mvcc;
mod mvrcc;
mod no_wait;
mod none;
mod occ;
mod queue;
mod rocc;
mod si;
mod silo;
mod sorted;
mod ssi;
mod sundial;
mod tictoc;
mod timestamp;
mod wait_die;
mod wound_wait;
mod wsi;

/// The example in the manual, which is not in the catalogue.
#[cfg(test)]
pub(crate) const EXAMPLE: (About, fn(&Blueprint<'_>) -> Opened) =
    (example::ABOUT, example::open::<lockbench_kernels::platform::Native>);

catalogue! {
    no_wait,
    wait_die,
    wound_wait,
    detect,
    queue,
    group,
    sorted,
    bamboo,
    ic3,
    timestamp,
    occ,
    bocc,
    focc,
    maat,
    silo,
    gwv,
    rocc,
    tictoc,
    sundial,
    calvin,
    brook,
    mvcc,
    mvrcc,
    ssi,
    wsi,
    si,
    innodb,
    none,
}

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

/// The description of a protocol.
#[derive(Clone, Copy, Debug)]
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
    pub(crate) params: &'static [Spec],
    /// Its header, and whatever else it keeps for every row.
    pub(crate) row_overhead_bytes: usize,
    /// Checks that its parameters go together, and returns the bytes that it needs beside the rows.
    pub(crate) needs: fn(&Blueprint<'_>) -> Result<u64, ParamError>,
}

impl About {
    /// All that the checker holds it to: its level, and what it promises beyond that.
    pub fn guarantees(&self) -> Option<Guarantees> {
        let promised = Guarantees::new(self.isolation.level()?).own_commits().durability();
        let promised = if self.real_time { promised.real_time() } else { promised };
        Some(if self.snapshot_reads { promised.snapshot_reads() } else { promised })
    }
    /// A serializable protocol with no parameters and a one-word header.
    const fn new(name: &'static str, summary: &'static str) -> Self {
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
        }
    }
}
