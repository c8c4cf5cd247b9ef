//! A small transaction engine, built from the lockbench kernels.
//!
//! A [`Database`] is one of the [`workloads`] under one of the [`protocols`], on any platform. Each
//! client thread takes a [`Client`] and runs transactions; afterwards the database checks the
//! workload's invariants.
//!
//! Workloads know nothing of protocols or platforms: they see a [`Transaction`], and describe
//! themselves as [`procedure`]s. So the code that is compiled grows with protocols plus workloads,
//! not with their product.

#![forbid(unsafe_code)]

mod database;
mod in_force;
pub mod protocols;
#[doc(hidden)]
pub mod script;
#[doc(hidden)]
pub mod testing;
pub mod workloads;

pub use database::Database;
#[doc(hidden)]
pub use in_force::in_force;
#[doc(inline)]
pub use lockbench_core::{
    Abort, Client, Figure, ModelledDelay, Observer, OpenError, Outcome, RowId, Setup, TableId,
    Transaction, keys, pause, procedure,
};
#[doc(hidden)]
pub use lockbench_core::{demand, locks};
#[doc(hidden)]
pub use lockbench_planner::{plan, tx};

/// The parameters of the engine and of all built-in protocols. A workload adds its own.
pub fn params() -> Vec<lockbench_input::params::Spec> {
    protocols::params_of(protocols::ALL)
}
