//! Runs a concurrent benchmark and records what it did. This crate depends on no particular lock or
//! concurrency-control protocol.
//!
//! The code under test is a [`Subject`], which supplies the bodies of its threads. A
//! [`trial::Trial`] starts them together, lets them warm up, and then counts what happens during
//! one interval of time, the *window*. It does so in the same way on real threads and on those of
//! the [simulator](sim). The result is a [`record::Record`].

#[doc(hidden)]
pub mod calibrate;
#[doc(hidden)]
pub mod host;
mod meter;
pub mod record;
pub mod sim;
mod subject;
#[doc(hidden)]
pub mod topology;
#[doc(hidden)]
pub mod trial;

pub use meter::{Edge, Meter, Op};
#[doc(hidden)]
pub use subject::Unwritten;
pub use subject::{Findings, Subject, Totals};
