//! Two-phase locking in which requests wait, and a thread of its own breaks deadlocks.
//!
//! This is the lock table as InnoDB uses it, and the baseline for `queue` and `group`. The victim
//! is the youngest in its cycle and keeps its age, so every transaction commits in the end. A lock
//! is held through the log flush, which limits a hot row to one commit for each flush.

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;

use super::frame;

/// Opens `detect`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("detect", "Two-phase locking; requests wait, and a detector breaks deadlocks")
            .with_params(frame::PARAMS)
            .with_in_force(|open_cx, values| frame::in_force(open_cx, Strategy::Plain, values));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Plain, |_| ())
    }
}
