//! The names of clients, attempts, rows and versions.

use std::fmt;

pub(super) const SERIAL_BITS: u32 = 28;
pub(super) const WRITE_BITS: u32 = 20;

/// A thread that runs one attempt at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u16);

/// A table's place in the history's list of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId(pub u16);

/// A row, or the place where one would be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Item {
    /// The row's table.
    pub table: TableId,
    /// The row's key.
    pub key: u64,
}

impl Item {
    /// A hash whose low bits are uniform even when a key packs several fields.
    #[inline]
    pub(super) fn mixed_hash(self) -> usize {
        const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (self.key ^ u64::from(self.table.0).wrapping_mul(ODD)).wrapping_mul(ODD);
        ((mixed ^ mixed >> 32).wrapping_mul(ODD) >> 32) as usize
    }
}

/// One try at a transaction. It is shown as `T3.17`: client 3's attempt 17, counting from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AttemptId {
    pub(super) client: ClientId,
    pub(super) serial: u32,
}

impl fmt::Display for AttemptId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "T{}.{}", self.client.0, self.serial)
    }
}

/// The stamp of one write: the attempt, and the number of the write within it, from 1.
/// It is shown as `T3.17.2`, or as `loaded`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Version(u64);

impl Version {
    /// A row as loaded, or a key that never had a row. Its bits are zero.
    pub const LOADED: Self = Self(0);

    /// The word to keep in the row.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// The stamp that a row's word holds. Any word is accepted: a stamp that belongs to no write is
    /// reported when the history is checked.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline]
    pub(super) fn new(attempt: AttemptId, write: u32) -> Self {
        let attempt = u64::from(attempt.client.0) << SERIAL_BITS | u64::from(attempt.serial);
        Self(attempt << WRITE_BITS | u64::from(write))
    }

    #[inline]
    pub(super) fn attempt(self) -> AttemptId {
        AttemptId {
            client: ClientId((self.0 >> (SERIAL_BITS + WRITE_BITS)) as u16),
            serial: (self.0 >> WRITE_BITS) as u32 & ((1 << SERIAL_BITS) - 1),
        }
    }

    #[inline]
    pub(super) fn write(self) -> u32 {
        self.0 as u32 & ((1 << WRITE_BITS) - 1)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LOADED => out.write_str("loaded"),
            _ => write!(out, "{}.{}", self.attempt(), self.write()),
        }
    }
}

/// What was found at a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seen {
    /// The stamp found there.
    pub version: Version,
    /// False for a tombstone, and for a key that never had a row.
    pub present: bool,
}

impl Seen {
    /// A key that never had a row.
    pub const NOTHING: Self = Self { version: Version::LOADED, present: false };
    /// A row as loaded.
    pub const LOADED: Self = Self::row(Version::LOADED);

    /// A row with this stamp.
    pub const fn row(version: Version) -> Self {
        Self { version, present: true }
    }

    /// A deleted row with this stamp.
    pub const fn tombstone(version: Version) -> Self {
        Self { version, present: false }
    }
}
