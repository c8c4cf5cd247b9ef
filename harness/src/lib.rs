//! Runs a concurrent subject and records what it did. It names no kernel and no protocol.
//!
//! A [`Subject`] supplies the bodies of its threads. A [`trial::Trial`] starts them together, opens
//! one window of time and counts what falls inside it, on any platform. The result is a
//! [`record::Record`].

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
pub use subject::{Findings, Subject, Totals};
