//! Protocols that analyse all of a workload's procedures before any transaction runs.
//!
//! `brook` follows a lock plan from the planner, and `ic3` cuts procedures into pieces.

pub mod brook;
pub mod ic3;
