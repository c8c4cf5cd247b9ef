//! Paces a background thread until it is told to stop.

use std::sync::atomic::Ordering::{Acquire, Release};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Nanos, Parker};

/// Lets one background thread sleep between passes, and be told to stop.
pub(super) struct IntervalTimer<P: Platform> {
    stopped: P::AtomicU32,
    parker: P::Parker,
}

impl<P: Platform> IntervalTimer<P> {
    pub(super) fn new() -> Self {
        Self { stopped: Atomic::new(0), parker: P::Parker::default() }
    }

    /// Sleeps for up to `span`. Returns whether to go on.
    pub(super) fn sleep(&self, span: Nanos) -> bool {
        self.parker.park_until(P::now() + span);
        self.stopped.load(Acquire) == 0
    }

    pub(super) fn stop(&self) {
        self.stopped.store(1, Release);
        self.parker.unpark();
    }
}
