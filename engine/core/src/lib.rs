//! The core of the lockbench engine: tables, the log, the commit path and retries. It names no
//! protocol and no workload, and defines the interface of each: [`protocol`] and [`workload`].
//!
//! Depend on `lockbench-engine`, which re-exports the part of this crate that stays compatible.

mod access;
mod client;
mod commit;
mod commit_state;
mod context;
#[doc(hidden)]
pub mod demand;
#[doc(hidden)]
pub mod engine;
mod error;
mod execution;
#[doc(hidden)]
pub mod figures;
pub mod keys;
#[doc(hidden)]
pub mod locks;
#[doc(hidden)]
pub mod log;
mod params;
pub mod procedure;
pub mod protocol;
#[doc(hidden)]
pub mod recording;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod storage;
mod transaction;
#[doc(hidden)]
pub mod waiting;
pub mod workload;

pub use client::{Client, Observer, Outcome};
pub use error::OpenError;
pub use execution::assembly::assemble;
pub use figures::{Figure, ModelledDelay};
pub use params::params;
#[doc(hidden)]
pub use params::{in_force, modelled_delays};
pub use settings::{Setup, pause};
pub use transaction::{Abort, RowId, TableId, Transaction};
