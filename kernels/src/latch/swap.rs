//! The test-and-set latch. Every attempt is a write, so a release queues behind all the waiters.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Latch, Waiting, run_then_release};
use crate::Platform;
use crate::platform::Atomic;

const ATTEMPTS_BEFORE_YIELD: u32 = 32;

/// Spins on the swap itself. It is unfair.
pub struct Swap<P: Platform> {
    /// 1 while held, else 0.
    held: P::AtomicU32,
    waiting: Waiting,
}

impl<P: Platform> Swap<P> {
    /// A free latch.
    pub fn new(waiting: Waiting) -> Self {
        Self { held: Atomic::new(0), waiting }
    }
}

impl<P: Platform> Latch for Swap<P> {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        let mut attempts = 0u32;
        while self.held.swap(1, Acquire) != 0 {
            attempts = attempts.wrapping_add(1);
            if self.waiting == Waiting::Yield && attempts.is_multiple_of(ATTEMPTS_BEFORE_YIELD) {
                P::yield_now();
            } else {
                P::relax();
            }
        }
        run_then_release(section, || self.held.store(0, Release))
    }
}
