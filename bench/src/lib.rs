//! The `lockbench` command, and the catalogue that ties subjects to the harness.
//!
//! Another program can add its own protocols, workloads and kernel variants, and gets every command
//! for them. `docs/extending.md` walks through one.
//!
//! ```no_run
//! use lockbench::{Catalogue, cli};
//!
//! fn main() -> std::process::ExitCode {
//!     // Add to it with `with_protocol`, `with_workload` and `with_variant`.
//!     cli::run(&Catalogue::built_in())
//! }
//! ```

mod anomalies;
mod calibrate;
pub mod catalogue;
mod check;
mod claims;
pub mod cli;
mod compare;
pub mod conformance;
mod console;
mod definition;
mod invocation;
pub mod kernels;
mod list;
mod machine;
mod paths;
mod plan;
mod report;
mod run;
mod store;
mod subjects;
#[doc(hidden)]
pub mod suite;
mod text;

pub use catalogue::Catalogue;
pub use console::{Console, Exit};
