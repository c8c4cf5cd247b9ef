//! Published claims, and the points of the experiments that test them.
//!
//! A claim compares one metric of a point, `of`, with that of the points in `against`, which are
//! called its rivals. It does so in one or more cases, `at`. For example, "protocol a has twice the
//! throughput of b at 64 threads" has a in `of`, b in `against` and the threads in `at`.
//!
//! A run stores these types beside its records, so fields are added but never renamed.

mod narrow;
mod parse;
mod published;
#[cfg(test)]
mod tests;

pub use narrow::experiments;

pub use crate::paper::{
    Case, Claim, Combine, Figure, Paper, Published, Settings, Spot, THREADS, VARIANT,
};
