//! What one run gives to the fit and to the check.

use lockbench_harness::sim::WorkDone;

use super::callgrind::Window;
use super::cases::Run;

/// One run: its work on a virtual thread, and its instructions on a real one.
pub(super) struct Sample<'a> {
    pub(super) run: &'a Run,
    pub(super) done: WorkDone,
    pub(super) counted: Window,
}
