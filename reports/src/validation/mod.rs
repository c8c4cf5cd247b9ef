//! Holds the simulator to the machine that it models.
//!
//! `pairs` finds the points that were both measured on a host and simulated on that host's
//! profile, and `point` compares the two sides of each. `reversals` finds the variants that the
//! simulator ranks the wrong way round. `tables` and `page` show the outcome.
//!
//! No point is left out of a total. One that lacks a figure counts as a miss, and one whose two
//! sides did not run under the same conditions says so.

pub(crate) mod page;
mod pairs;
mod point;
mod reversals;
mod score;
mod tables;

pub use pairs::{CALIBRATED, ENGINE_EXPERIMENT, KERNEL_EXPERIMENT, SCALING_EXPERIMENT};
pub use score::Validation;
pub use tables::TextTable;
