//! Protocols that keep writes in a private buffer, and validate a transaction when it commits.
//!
//! All are built on the `frame`, as is basic `timestamp` ordering. `gwv` and `rocc` add
//! validation of scans by `ranges` of keys.

pub mod bocc;
pub mod focc;
pub(crate) mod frame;
pub mod gwv;
pub mod maat;
pub mod occ;
pub(crate) mod ranges;
pub mod rocc;
pub mod silo;
pub mod sundial;
pub mod tictoc;
pub mod timestamp;
