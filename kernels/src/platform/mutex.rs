//! A mutex over any platform's lock.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::{Access, RawMutex};
use crate::Platform;

/// Data under the platform's lock. Locking notes a write of the data itself, but not of anything
/// that it points to.
#[repr(C)]
pub struct Mutex<P: Platform, T> {
    raw: P::RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the lock hands the data to one thread at a time.
unsafe impl<P: Platform, T: Send> Sync for Mutex<P, T> {}

impl<P: Platform, T: Default> Default for Mutex<P, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<P: Platform, T> Mutex<P, T> {
    /// An unlocked mutex around `data`.
    pub fn new(data: T) -> Self {
        Self { raw: P::RawMutex::default(), data: UnsafeCell::new(data) }
    }

    /// Waits for the lock and takes it.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, P, T> {
        self.guard(self.raw.lock())
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, P, T>> {
        self.raw.try_lock().map(|token| self.guard(token))
    }

    /// The data, when nobody else can reach it.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    #[inline]
    fn guard(&self, token: <P::RawMutex as RawMutex>::Token) -> MutexGuard<'_, P, T> {
        P::touch(&self.data, Access::Write);
        MutexGuard { mutex: self, token: Some(token), lends: PhantomData }
    }
}

/// A held [`Mutex`]. Dropping it unlocks.
#[must_use = "the mutex unlocks when the guard is dropped"]
pub struct MutexGuard<'a, P: Platform, T> {
    mutex: &'a Mutex<P, T>,
    /// `None` only while dropping.
    token: Option<<P::RawMutex as RawMutex>::Token>,
    /// Makes the guard `Sync` only if the data is.
    lends: PhantomData<&'a mut T>,
}

impl<P: Platform, T> Deref for MutexGuard<'_, P, T> {
    type Target = T;
    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<P: Platform, T> DerefMut for MutexGuard<'_, P, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock, and is borrowed exclusively.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<P: Platform, T> Drop for MutexGuard<'_, P, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(token) = self.token.take() {
            // SAFETY: the token came from this mutex, in `Mutex::guard`.
            unsafe { self.mutex.raw.unlock(token) };
        }
    }
}
