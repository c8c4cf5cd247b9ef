//! A modelled delay that is too short and too frequent to time on every operation.
//!
//! A mean over samples will not do. On a busy CPU a few delays are interrupted for milliseconds, and
//! one such sample would stand for a hundred others. So samples give only the length of a delay that
//! nothing interrupts. Every interruption is added once, as the busy wait itself reports it from the
//! clock readings that it takes anyway.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;
use lockbench_harness::Edge;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

/// A delay that runs over by more than this was interrupted.
const INTERRUPTION: Nanos = Nanos::from_micros(2);

/// Its own words are standard atomics, which cost a simulated trial nothing.
pub(super) struct BusyDelay {
    pub(super) asked: Nanos,
    window: CachePadded<Interruptions>,
}

#[derive(Default)]
struct Interruptions {
    open: AtomicBool,
    total_ns: AtomicU64,
}

impl BusyDelay {
    pub(super) fn new(asked: Nanos) -> Self {
        Self { asked, window: CachePadded::default() }
    }

    pub(super) fn window(&self, edge: Edge) {
        self.window.open.store(edge == Edge::Open, Relaxed);
    }

    /// Works for `asked`, which the caller keeps in a register, in an operation that began after
    /// the window opened.
    #[inline(always)]
    pub(super) fn pass<P: Platform>(&self, asked: Nanos) {
        let overrun = P::busy_overrun(asked);
        if overrun > INTERRUPTION {
            self.interrupted(overrun);
        }
    }

    /// Works for the delay, and returns how long that took, less any interruption and the cost of
    /// asking. An interruption counts only if the operation began `inside` the window.
    pub(super) fn sample<P: Platform>(&self, inside: bool) -> Nanos {
        if self.asked == Nanos::ZERO {
            return self.asked;
        }
        let (first, second) = (P::now(), P::now());
        P::busy(self.asked);
        let (took, asking) = (P::now() - second, second - first);
        if took - asking > self.asked + INTERRUPTION {
            if inside {
                self.interrupted(took - asking - self.asked);
            }
        } else if asking <= INTERRUPTION {
            return took - asking;
        }
        self.asked
    }

    #[cold]
    fn interrupted(&self, overrun: Nanos) {
        if self.window.open.load(Relaxed) {
            self.window.total_ns.fetch_add(overrun.0, Relaxed);
        }
    }

    /// Its mean length over `operations`, given the total of some samples and their number.
    pub(super) fn mean(&self, (sampled, samples): (Nanos, u64), operations: u64) -> Option<Nanos> {
        let interrupted = self.window.total_ns.load(Relaxed).checked_div(operations)?;
        Some(Nanos(sampled.0.checked_div(samples)? + interrupted))
    }
}
