//! The built-in protocols, compiled for the simulator.
//!
//! This is half of the work of building the engine. In a crate of its own it runs beside the other
//! half, which compiles them for real threads.

#![doc(hidden)]
#![forbid(unsafe_code)]

use lockbench_harness::sim::Simulated;
use lockbench_protocols::{ALL, Opener, openers};

/// In the order of [`ALL`]. As a constant it would be compiled again in each crate that used it.
pub static OPENERS: [Opener; ALL.len()] = openers::<Simulated>();
