//! Judges transaction histories: anomalies, serializability and isolation levels.
//!
//! The checker shares no code with the protocols that it checks. It takes three kinds of history:
//!
//! - [`recorded`] histories come from a running store. They get a [`Verdict`] at an isolation
//!   [`Level`], and can also be held to [`Guarantees`] beyond that level.
//! - [`elle`] histories are list-append histories from any database. They get a verdict too.
//! - [`small`] histories are schedules in the textbook notation. Several definitions of
//!   correctness, which are called judges, each accept or reject them.

#![forbid(unsafe_code)]

pub mod elle;
mod file;
mod graph;
mod guarantees;
mod level;
pub mod recorded;
pub mod small;
mod syntax;
mod verdict;

pub use file::HistoryFile;
pub use guarantees::Guarantees;
pub use level::Level;
pub use syntax::ParseError;
pub use verdict::{Anomaly, Finding, Verdict};
