//! The sleep between two rounds of a background thread.

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Nanos, Parker};

/// Paces a background thread until it is stopped.
pub(super) struct Timer<P: Platform>(Box<CachePadded<(P::AtomicU32, P::Parker)>>);

impl<P: Platform> Timer<P> {
    pub(super) fn new() -> Self {
        Self(Box::default())
    }

    /// Sleeps for `span`, or until it is stopped. Returns false once it has been stopped.
    pub(super) fn sleep(&self, span: Nanos) -> bool {
        let (stopped, parker) = &**self.0;
        if span > Nanos::ZERO {
            parker.park_until(P::now() + span);
        }
        stopped.load(Acquire) == 0
    }

    pub(super) fn stop(&self) {
        let (stopped, parker) = &**self.0;
        stopped.store(1, Release);
        parker.unpark();
    }
}
