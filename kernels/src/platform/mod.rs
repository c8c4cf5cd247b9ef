//! The one seam between concurrent code and whatever runs it.
//!
//! A [`Platform`](crate::Platform) supplies atomics, a mutex, parking, spinning and time. [`Native`] compiles to
//! std and parking_lot. Other implementations run the same code on virtual cores, or under loom.
//!
//! Code over a platform keeps three rules, so that a simulation of it is faithful and repeatable:
//!
//! 1. Every wait goes through the platform and, pure spin latches aside, ends in parking.
//! 2. Per-thread state lives in a worker value. Virtual threads share one real thread, so a
//!    thread-local would be shared too.
//! 3. No decision depends on an address or on an unseeded hasher.

mod atomic;
mod busy;
mod clock;
pub(crate) mod definition;
mod deprecated;
#[cfg(test)]
pub(crate) mod model;
mod mutex;
mod native;
mod raw_mutex;
mod spin;
mod time;
mod work;

pub use atomic::{Atomic, AtomicInt};
pub use definition::{Access, Parker};
#[expect(deprecated)]
pub use deprecated::Platform;
pub use mutex::{Mutex, MutexGuard};
pub use native::Native;
pub use raw_mutex::RawMutex;
pub(crate) use spin::SpinLatch;
#[doc(hidden)]
pub use spin::{LatchBackoff, SpinGuard, SpinMutex};
pub use time::{Moment, Nanos};
#[doc(hidden)]
pub use work::{Section, Work};
