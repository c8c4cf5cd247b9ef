//! Published claims, and the points of the experiments that test them.
//!
//! A claim compares one figure of a point, `of`, with that of its rivals, `against`, in one or more
//! cases, `at`. A run stores these types beside its records, so fields are added but never renamed.

mod narrow;
mod parse;
#[cfg(test)]
mod tests;

pub use narrow::experiments;

pub use crate::paper::{
    Case, Claim, Combine, Figure, Paper, Published, Settings, Spot, THREADS, VARIANT,
};
