//! The commands of `lockbench`: they read options, plan and run trials, and show the results. They
//! import no workload or protocol, and get those from an `Invocation`.
//!
//! Depend on `lockbench`, which re-exports the part of this crate that stays compatible.

mod anomalies;
mod calibrate;
mod check;
mod claims;
mod cli;
mod compare;
#[doc(hidden)]
pub mod conformance;
mod console;
mod count;
#[doc(hidden)]
pub mod invocation;
mod list;
mod machine;
mod paths;
mod plan;
mod prices;
mod readers;
mod report;
mod run;
mod store;
#[doc(hidden)]
pub mod suite;
mod text;
mod validate;

pub use cli::dispatch;
pub use console::{Console, Exit};
#[doc(hidden)]
pub use invocation::Invocation;
#[doc(hidden)]
pub use prices::PriceList;
#[doc(hidden)]
pub use text::shell_word;
