//! The concurrency-control protocols, by family. Each family has a *frame*, which is the code that
//! its protocols share, and a file or folder for each protocol, with a `Factory`. A family builds
//! only on those above it in this table.
//!
//! | Family | A conflict is settled |
//! |---|---|
//! | [`locking`] | when a row is accessed, by waiting or aborting |
//! | [`optimistic`] | at commit, by validation |
//! | [`multiversion`] | for readers, by an older version of the row |
//! | [`deterministic`] | before the transaction runs, by locking all its rows in a fixed order |
//! | [`planned`] | before any transaction runs, by analysing the procedures |
//!
//! Depend on `lockbench-engine`. Nothing here is promised to stay compatible.

#![doc(hidden)]

mod catalogue;
pub mod deterministic;
mod in_force;
pub mod locking;
pub mod multiversion;
pub mod none;
pub mod optimistic;
pub mod planned;

pub use catalogue::{ALL, Opener, openers};
