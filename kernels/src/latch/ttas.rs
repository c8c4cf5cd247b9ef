//! The test-and-test-and-set latch (Rudolph and Segall, 1984), without back-off.
//!
//! Waiters spin on their own copies of the line, and so cause no coherence traffic while the latch
//! is held. After each release all of them fetch the line, and many then write it with a swap that
//! fails.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Latch, Waiting, run_then_release};
use crate::Platform;
use crate::platform::Atomic;

/// Swaps once, then reads until the latch looks free before it swaps again. It is unfair.
pub struct Ttas<P: Platform> {
    /// 1 while held, else 0.
    held: P::AtomicU32,
    waiting: Waiting,
}

impl<P: Platform> Ttas<P> {
    /// A free latch.
    pub fn new(waiting: Waiting) -> Self {
        Self { held: Atomic::new(0), waiting }
    }
}

impl<P: Platform> Latch for Ttas<P> {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        while self.held.swap(1, Acquire) != 0 {
            // Only a hint: the swap that follows does the ordering.
            self.waiting.wait::<P, _>(&self.held, Relaxed, |held| held != 0);
        }
        run_then_release(section, || self.held.store(0, Release))
    }
}
