//! Two baselines that provide no mutual exclusion. They show the part of a latch's measured cost
//! that no design can avoid.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Latch, run_then_release};
use crate::Platform;
use crate::platform::AtomicInt;

/// Increments one shared word on entry and decrements it on exit, as a reader of a shared latch
/// does.
pub struct FetchAdd<P: Platform>(P::AtomicU64);

impl<P: Platform> Default for FetchAdd<P> {
    fn default() -> Self {
        Self(P::AtomicU64::default())
    }
}

impl<P: Platform> Latch for FetchAdd<P> {
    type Worker = ();
    const EXCLUDES: bool = false;

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        self.0.fetch_add(1, Acquire);
        run_then_release(section, || _ = self.0.fetch_sub(1, Release))
    }
}

/// Does nothing, so it measures the overhead of the benchmark itself.
#[derive(Debug, Default)]
pub struct Empty;

impl Latch for Empty {
    type Worker = ();
    const EXCLUDES: bool = false;

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        section()
    }
}
