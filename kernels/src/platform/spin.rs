//! A latch for data that is held for some nanoseconds: a hash cell, or a row's list.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Atomic, Nanos};
use crate::Platform;

const UNLATCHED: u32 = 0;
const LATCHED: u32 = 1;

/// Pauses that double, for a thread that keeps losing the race for a latch.
///
/// Without them each release sets all the waiters racing again, so a hand-over costs a cache miss for
/// each of them, and a queue that has once formed never drains (Anderson, IEEE TPDS 1990).
#[derive(Default)]
pub struct LatchBackoff {
    losses: u32,
}

impl LatchBackoff {
    /// Sits out one lost race.
    pub fn pause<P: Platform>(&mut self) {
        const FIRST: Nanos = Nanos(200);
        const MOST_DOUBLINGS: u32 = 5;
        P::busy(Nanos(FIRST.0 << self.losses));
        self.losses = MOST_DOUBLINGS.min(self.losses + 1);
    }
}

/// A test-and-test-and-set latch that guards no data of its own.
pub(crate) struct SpinLatch<P: Platform>(P::AtomicU32);

impl<P: Platform> SpinLatch<P> {
    pub(crate) fn new() -> Self {
        Self(Atomic::new(UNLATCHED))
    }

    #[inline]
    pub(crate) fn acquire(&self) {
        if !self.try_acquire() {
            self.wait();
        }
    }

    #[inline]
    pub(crate) fn release(&self) {
        self.0.store(UNLATCHED, Release);
    }

    #[inline]
    fn try_acquire(&self) -> bool {
        self.0.compare_exchange(UNLATCHED, LATCHED, Acquire, Relaxed).is_ok()
    }

    /// A long wait means that the holder lost its CPU. Sleeping, rather than queueing to be woken,
    /// lets the holder release with a plain store.
    #[cold]
    fn wait(&self) {
        const SPIN: Nanos = Nanos::from_micros(5);
        const LONGEST_NAP: Nanos = Nanos::from_millis(1);
        let (mut nap, mut backoff) = (Nanos::from_micros(20), LatchBackoff::default());
        P::wait_for_latch(|| {
            loop {
                if self.0.spin_while_for(Relaxed, SPIN, |latch| latch == LATCHED).is_none() {
                    P::sleep(nap);
                    nap = LONGEST_NAP.min(nap + nap);
                } else if self.try_acquire() {
                    return;
                } else {
                    backoff.pause::<P>();
                }
            }
        });
    }
}

/// Data under a spin latch. Locking notes only the latch's own cache line, so the caller
/// [touches](Platform::touch) whatever lies beyond it.
#[repr(C)]
pub struct SpinMutex<P: Platform, T> {
    latch: SpinLatch<P>,
    data: UnsafeCell<T>,
}

// SAFETY: the latch hands the data to one thread at a time.
unsafe impl<P: Platform, T: Send> Sync for SpinMutex<P, T> {}

impl<P: Platform, T: Default> Default for SpinMutex<P, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<P: Platform, T> SpinMutex<P, T> {
    /// Unlatched data.
    pub fn new(data: T) -> Self {
        Self { latch: SpinLatch::new(), data: UnsafeCell::new(data) }
    }

    /// Waits for the latch and takes it.
    #[inline]
    pub fn lock(&self) -> SpinGuard<'_, P, T> {
        self.latch.acquire();
        SpinGuard { mutex: self, lends: PhantomData }
    }
}

/// A held [`SpinMutex`]. Dropping it unlocks.
#[must_use = "the latch is released when the guard is dropped"]
pub struct SpinGuard<'a, P: Platform, T> {
    mutex: &'a SpinMutex<P, T>,
    /// Makes the guard `Sync` only if the data is.
    lends: PhantomData<&'a mut T>,
}

impl<P: Platform, T> Deref for SpinGuard<'_, P, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the latch.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<P: Platform, T> DerefMut for SpinGuard<'_, P, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the latch, and is borrowed exclusively.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<P: Platform, T> Drop for SpinGuard<'_, P, T> {
    #[inline]
    fn drop(&mut self) {
        self.mutex.latch.release();
    }
}
