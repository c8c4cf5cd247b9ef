//! A use of every item that `cargo doc` showed. It only has to compile.
//!
//! A generic item is used under the bounds that it had, so a tighter bound fails. A `_` stands for
//! a type that the documentation hid.

#![allow(dead_code, reason = "pins are compiled, not called")]
#![allow(
    drop_bounds,
    clippy::type_complexity,
    clippy::extra_unused_type_parameters,
    clippy::extra_unused_lifetimes,
    clippy::needless_lifetimes,
    clippy::needless_maybe_sized,
    clippy::redundant_static_lifetimes,
    clippy::too_many_arguments,
    reason = "pins spell signatures out as they were released"
)]

mod bench;
mod checker;
mod engine;
mod harness;
mod input;
mod kernels;
mod profiles;
mod reports;

/// Implements each trait with only the items that were required.
#[derive(Clone, Copy, Default)]
struct Least;

/// Implements each trait that provided items, and overrides them all.
#[derive(Clone, Copy, Default)]
struct Most;
