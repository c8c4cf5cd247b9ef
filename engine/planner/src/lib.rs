//! What can be known of transactions before they run: the [`tx`] language that describes them, and
//! the [`plan`] of their locks.
//!
//! Depend on `lockbench-engine`. Nothing here is promised to stay compatible.

#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod plan;
pub mod tx;
