//! Latches: short-term mutual exclusion, from the simplest spin lock to a NUMA-aware queue.
//!
//! The latches differ in what the waiters do to the cache line that the holder needs for its
//! release. [`Swap`] writes it, [`Ttas`] and [`Ticket`] read it, and [`Mcs`] and [`Cohort`] leave
//! it alone. [`Parking`] and [`Std`] put their waiters to sleep. [`FetchAdd`] and [`Empty`] provide
//! no mutual exclusion, and show the least that a latch could cost.
//!
//! ```
//! use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
//!
//! use lockbench_kernels::latch::{Latch, Mcs, Waiting};
//! use lockbench_kernels::platform::Native;
//!
//! let latch = Mcs::<Native>::new(Waiting::Yield);
//! let total = AtomicU64::new(0);
//! std::thread::scope(|scope| {
//!     for _ in 0..4 {
//!         scope.spawn(|| {
//!             let mut worker = latch.worker(0);
//!             for _ in 0..100 {
//!                 latch.with(&mut worker, || total.store(total.load(Relaxed) + 1, Relaxed));
//!             }
//!         });
//!     }
//! });
//! assert_eq!(total.load(Relaxed), 400);
//! ```

mod baselines;
mod cohort;
mod mcs;
mod parking;
mod swap;
mod ticket;
mod ttas;

pub use baselines::{Empty, FetchAdd};
pub use cohort::{Cohort, CohortWorker};
pub use mcs::{Mcs, McsWorker};
pub use parking::{Parking, Std};
pub use swap::Swap;
pub use ticket::Ticket;
pub use ttas::Ttas;

use std::sync::atomic::Ordering;

use crate::Platform;
use crate::platform::{Atomic, Nanos};

/// A lock for short critical sections. It is not re-entrant.
pub trait Latch: Send + Sync {
    /// What one thread keeps between acquisitions.
    type Worker;

    /// Whether it really admits one thread at a time. Only [`FetchAdd`] and [`Empty`] do not.
    const EXCLUDES: bool = true;

    /// The state for one thread that runs on `socket`.
    fn worker(&self, socket: usize) -> Self::Worker;

    /// Runs `section` under the latch. The latch is released even if `section` panics.
    fn with<R>(&self, worker: &mut Self::Worker, section: impl FnOnce() -> R) -> R;
}

/// How a spin latch waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    /// It never gives up the CPU. Use this only if every thread has one: otherwise each hand-over
    /// of a fair latch can take a round of time slices.
    Spin,
    /// It spins for about a microsecond at a time, and offers the CPU in between.
    Yield,
}

const SPIN_BEFORE_YIELD: Nanos = Nanos::from_micros(1);

impl Waiting {
    /// Waits while `waiting` holds for `word`, and returns the value that ended the wait.
    #[inline]
    #[track_caller]
    fn wait<P: Platform, T: Copy>(
        self,
        word: &impl Atomic<T>,
        order: Ordering,
        waiting: impl Fn(T) -> bool,
    ) -> T {
        if self == Self::Spin {
            return word.spin_while(order, waiting);
        }
        loop {
            match word.spin_while_for(order, SPIN_BEFORE_YIELD, &waiting) {
                Some(value) => return value,
                None => P::yield_now(),
            }
        }
    }
}

/// Runs `section`, and then `release` even if it panics.
#[inline(always)]
fn run_then_release<R>(section: impl FnOnce() -> R, release: impl FnMut()) -> R {
    struct Guard<F: FnMut()>(F);
    impl<F: FnMut()> Drop for Guard<F> {
        #[inline(always)]
        fn drop(&mut self) {
            self.0();
        }
    }
    let _guard = Guard(release);
    section()
}

#[cfg(test)]
mod tests;
