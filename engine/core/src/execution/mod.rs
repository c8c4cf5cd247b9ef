//! Runs a workload's transactions through a protocol.
//!
//! An [`assembly`] holds one trial's tables, log and protocol. Each client has a [`session`] on it,
//! which draws transactions and [retries](retry) them. Within an attempt, [`statements`] turns what
//! the workload asks for into the protocol's reads and writes of rows.

pub(crate) mod assembly;
pub(crate) mod gaps;
pub(crate) mod retry;
mod session;
mod statements;
