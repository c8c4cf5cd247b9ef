//! Reads what people type: text files, names, and parameters with units.
//!
//! Every command and file format goes through this crate, so all of them forgive the same things
//! (a byte-order mark, CRLF, UTF-16, letter case) and word their errors alike.

#![forbid(unsafe_code)]

pub mod in_force;
#[doc(hidden)]
pub mod lists;
pub mod names;
pub mod params;
pub mod text;
pub mod units;
