//! The identifier of the transaction that wrote a version.

/// Who wrote a version: a transaction's id or timestamp, or 0 for a loaded row. It has 47 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct VersionTs(pub(crate) u64);

impl VersionTs {
    /// A value that no version in a chain has.
    pub(crate) const NOBODY: Self = Self(u64::MAX);
}
