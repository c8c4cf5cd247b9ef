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

mod build_facts;
pub mod catalogue;
pub mod cli;
pub mod conformance;
pub mod kernels;
mod protocols;
#[doc(hidden)]
pub mod suite;
mod workload;

pub use catalogue::Catalogue;
#[doc(inline)]
pub use lockbench_command::{Console, Exit};

/// Without it, what shares a simulated cache line would depend on the state of the heap.
#[global_allocator]
static ALLOCATOR: lockbench_harness::sim::LineAllocator = lockbench_harness::sim::LineAllocator;
