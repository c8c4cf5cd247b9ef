//! The two library mutexes. Both spin briefly, then sleep, and let a newcomer barge in.

use std::sync::PoisonError;

use super::Latch;
use crate::Platform;
use crate::platform::Mutex;

/// The platform's mutex, which is parking_lot's on real threads.
pub struct Parking<P: Platform>(Mutex<P, ()>);

impl<P: Platform> Default for Parking<P> {
    fn default() -> Self {
        Self(Mutex::new(()))
    }
}

impl<P: Platform> Latch for Parking<P> {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        let _held = self.0.lock();
        section()
    }
}

/// The standard library's mutex. It bypasses the platform, so it needs real threads.
#[derive(Debug, Default)]
pub struct Std(std::sync::Mutex<()>);

impl Latch for Std {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    #[inline]
    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        let _held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        section()
    }
}
