//! Protocols that keep old `versions` of rows, so that readers need not conflict with writers.
//!
//! `mvcc` and `mvrcc` order transactions by timestamps. The others read through a view of the
//! visibility kernel, and are built on the frame in `snapshots`.

pub mod innodb;
pub mod mvcc;
pub mod mvrcc;
pub mod si;
pub(crate) mod snapshots;
pub mod ssi;
pub(crate) mod versions;
pub mod wsi;
