//! A small transaction engine, built from the lockbench kernels.
//!
//! A [`Database`] is one of the [`workloads`] under one of the [`protocols`], on any platform. Each
//! client thread takes a [`Client`] and runs transactions; afterwards the database checks the
//! workload's invariants.
//!
//! Workloads know nothing of protocols or platforms: they see a [`Transaction`], and describe
//! themselves as [`procedure`]s. So the code that is compiled grows with protocols plus workloads,
//! not with their product.

mod client;
mod commit;
mod context;
mod control;
mod database;
mod engine;
mod figures;
pub mod keys;
#[doc(hidden)]
pub mod locks;
mod log;
#[doc(hidden)]
pub mod plan;
pub mod procedure;
pub mod protocols;
mod retry;
#[doc(hidden)]
pub mod script;
mod settings;
mod storage;
#[cfg(test)]
mod tests;
mod transaction;
#[doc(hidden)]
pub mod tx;
mod waiting;
mod worker;
pub mod workloads;

pub use client::{Client, Observer, Outcome};
pub use database::{Database, OpenError};
pub use figures::{Figure, ModelledDelay};
pub use settings::{Setup, params, pause};
pub use transaction::{Abort, RowId, TableId, Transaction};
