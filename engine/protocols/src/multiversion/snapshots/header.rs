//! What the snapshot protocols keep in every row.

use lockbench_core::protocol::{Header, Row};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::LockWord;

use crate::multiversion::versions::Chain;

pub(crate) struct SnapshotHeader<P: Platform> {
    pub(crate) lock: LockWord<P>,
    pub(crate) chain: Chain<P>,
    /// A word for the protocol's own use. `ssi` keeps its readers' latest commit number here, and
    /// `innodb` the client that wrote last.
    pub(crate) protocol_word: P::AtomicU64,
}

// SAFETY: it is four atomic words, and zeros are a loaded row that nobody has locked.
unsafe impl<P: Platform> Header for SnapshotHeader<P> {}

pub(crate) type SnapshotRow<'a, P> = Row<'a, SnapshotHeader<P>>;
