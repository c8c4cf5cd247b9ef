//! The tests that every protocol must pass, as one call.
//!
//! ```no_run
//! let catalogue = lockbench::Catalogue::built_in();
//! lockbench::conformance::check(&catalogue, "silo").unwrap();
//! ```
//!
//! They hold a protocol to all that its description promises, and take a few seconds. Most run on
//! the simulator with fixed seeds, so a failure repeats. The simulator does not reorder memory
//! accesses, so a missing acquire or release can pass.

use std::fmt;

use crate::Catalogue;

/// Why a protocol does not conform, with a command that shows it again.
///
/// Its `Debug` form is the same text, so `unwrap` prints it readably.
pub struct Violation(String);

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Violation {}

/// Runs the conformance tests on a protocol of the catalogue, up to the first that fails.
///
/// The protocol is stepped through every named anomaly and some random histories. Then it runs each
/// built-in workload on perturbed schedules, with and without a log, and on real threads. Every
/// history is judged, and every run must commit something. Nothing is forked, so a test can call it.
pub fn check(catalogue: &Catalogue, protocol: &str) -> Result<(), Violation> {
    let invocation = catalogue.invocation(None).map_err(Violation)?;
    lockbench_command::conformance::check(invocation, protocol).map_err(Violation)
}
