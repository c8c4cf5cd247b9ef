//! Judges transaction histories: anomalies, serializability and isolation levels.
//!
//! It shares no code with the protocols that it judges. There are three kinds of history:
//! [`recorded`] ones from a running store and [`elle`]'s from any database, which get a [`Verdict`]
//! at a [`Level`], and [`small`] schedules, which go before a panel of judges. A recorded
//! history can also be held to [`Guarantees`] beyond its level.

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
