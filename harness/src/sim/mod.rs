//! Runs concurrent code, unchanged, on virtual cores in virtual time.
//!
//! Code over the [`Simulated`] platform runs as coroutines on one real thread. A *timed*
//! [`Simulation`] charges each access what it would cost on a machine. A *perturbed* one delays
//! threads at random, to find bugs. Either way, a seed fixes the whole interleaving.
//!
//! ```
//! use lockbench_harness::sim::{Simulated, Simulation};
//! use lockbench_kernels::platform::Mutex;
//!
//! for seed in 0..100 {
//!     let simulation = Simulation::perturbed(seed);
//!     let total = Mutex::<Simulated, u32>::new(0);
//!     let (total, _) = simulation.run_with(total, |total, threads| {
//!         threads.spawn("left", || *total.lock() += 1);
//!         threads.spawn("right", || *total.lock() += 2);
//!     })?;
//!     assert_eq!(*total.lock(), 3);
//! }
//! # Ok::<(), lockbench_harness::sim::Failure>(())
//! ```
//!
//! Every execution is sequentially consistent, so a missing acquire or release goes unseen. Never
//! hold a real lock across a call into the platform: the next virtual thread to want it would block
//! the real thread that they share.

mod allocator;
mod atomic;
mod bandwidth;
mod blocking;
mod caches;
mod capacity;
mod context;
mod cpus;
mod directory;
mod distances;
mod event_queue;
mod failure;
#[doc(hidden)]
pub mod footprint;
mod hardware;
mod labels;
mod line;
mod perturber;
mod platform;
mod prices;
mod rng;
mod runner;
mod scheduler;
mod scope;
mod simulation;
mod streams;
mod time;
mod traffic;
mod warm_start;

pub use allocator::LineAllocator;
pub use failure::{Cause, Failure};
pub use platform::Simulated;
#[doc(hidden)]
pub use prices::{ByWork, Prices, WorkDone};
pub use runner::{Stage, topology};
pub use simulation::{Outcome, Simulation, Threads};
pub use traffic::{Traffic, Transfers};

/// Tells the simulation that the calling thread got something done, so that this is no livelock.
pub fn progress() {
    context::with(scheduler::Scheduler::progress);
}

#[cfg(test)]
mod tests;
