//! The workloads: a file or folder each, written once for all protocols, and a line in [`ALL`].
//!
//! Depend on `lockbench-engine`. Nothing here is promised to stay compatible.

#![forbid(unsafe_code)]

mod bank;
mod churn;
mod fingerprint;
mod hotspot;
mod inputs;
mod loading;
#[cfg(test)]
mod model;
mod store;
mod sysbench;
#[cfg(test)]
mod tests;
mod tpcc;
#[doc(hidden)]
pub mod tx_file;
mod ycsb;
mod ycsb_scan;

use lockbench_core::workload::About;

/// Every workload, in the order that they are listed.
pub const ALL: &[About] = &[
    hotspot::ABOUT,
    ycsb::ABOUT,
    ycsb_scan::ABOUT,
    tpcc::ABOUT,
    sysbench::ABOUT,
    bank::ABOUT,
    store::ABOUT,
    churn::ABOUT,
];
