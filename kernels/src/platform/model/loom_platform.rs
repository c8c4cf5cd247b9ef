//! A platform whose every operation is a step that loom can reorder.

use std::cell::Cell;
use std::sync::atomic::Ordering;

use loom::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};
use loom::sync::{Condvar, Mutex, MutexGuard};
use loom::thread::yield_now;

use super::RUNNING;
use super::weaken::{is_weakened, ordering};
use crate::Platform;
use crate::platform::{Atomic, AtomicInt, Moment, Nanos, Parker, RawMutex};

thread_local! {
    /// Time moves only when a thread sleeps, works or times out.
    static CLOCK: Cell<Moment> = const { Cell::new(Moment(0)) };
}

loom::lazy_static! {
    /// Loom lets each `SeqCst` fence synchronise with the last, but never tries two in the other
    /// order. Writing one word at each of them makes it do so.
    static ref FENCES: AtomicU32 = AtomicU32::new(0);
}

/// Begins an execution, on its first thread.
pub(super) fn reset() {
    CLOCK.set(Moment(0));
    FENCES.store(0, Ordering::Relaxed);
}

/// The model checker's machine. It works only inside a [`Model`](super::Model).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loom;

// SAFETY: loom's types model std's. Its atomics are not valid as zeros, but no model has row headers.
unsafe impl Platform for Loom {
    type AtomicU32 = Word32;
    type AtomicU64 = Word64;
    type AtomicPtr<T> = Pointer<T>;
    type RawMutex = LoomMutex;
    type Parker = LoomParker;

    #[track_caller]
    fn fence(order: Ordering) {
        if !is_weakened() {
            if order == Ordering::SeqCst {
                FENCES.fetch_add(1, Ordering::Relaxed);
            }
            loom::sync::atomic::fence(order);
        }
    }

    fn now() -> Moment {
        CLOCK.get()
    }

    fn sleep(span: Nanos) {
        Self::busy(span);
        yield_now();
    }

    fn busy(span: Nanos) {
        CLOCK.set(CLOCK.get() + span);
    }

    fn relax() {
        yield_now();
    }

    fn yield_now() {
        yield_now();
    }
}

macro_rules! atomic {
    ($name:ident, $inner:ty, $value:ty $(, $generic:ident)?) => {
        /// The second word is written by each load, when loads are to be tried in both orders.
        pub(crate) struct $name$(<$generic>)?($inner, AtomicU32);

        impl$(<$generic>)? Drop for $name$(<$generic>)? {
            fn drop(&mut self) {
                if RUNNING.get().checks_frees && !std::thread::panicking() {
                    // Loom checks that an exclusive access is ordered with all the others.
                    self.0.with_mut(|_| ());
                }
            }
        }

        impl$(<$generic>)? Atomic<$value> for $name$(<$generic>)? {
            fn new(value: $value) -> Self {
                Self(<$inner>::new(value), AtomicU32::new(0))
            }
            #[track_caller]
            fn load(&self, order: Ordering) -> $value {
                if RUNNING.get().reorders_loads {
                    self.1.fetch_add(1, Ordering::Relaxed);
                }
                self.0.load(ordering(order))
            }
            #[track_caller]
            fn store(&self, value: $value, order: Ordering) {
                if RUNNING.get().orders_stores {
                    self.0.swap(value, ordering(order));
                } else {
                    self.0.store(value, ordering(order));
                }
            }
            #[track_caller]
            fn swap(&self, value: $value, order: Ordering) -> $value {
                self.0.swap(value, ordering(order))
            }
            #[track_caller]
            fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.0.compare_exchange(current, new, ordering(success), ordering(failure))
            }
            #[track_caller]
            fn spin_while(&self, order: Ordering, waiting: impl Fn($value) -> bool) -> $value {
                loop {
                    let value = self.load(order);
                    if !waiting(value) {
                        return value;
                    }
                    yield_now();
                }
            }
            /// Looks once: a longer spin has no other outcome.
            #[track_caller]
            fn spin_while_for(
                &self,
                order: Ordering,
                _limit: Nanos,
                waiting: impl Fn($value) -> bool,
            ) -> Option<$value> {
                Some(self.load(order)).filter(|&value| !waiting(value))
            }
        }
    };
}

macro_rules! atomic_int {
    ($name:ident, $inner:ty, $value:ty, $($method:ident),*) => {
        atomic!($name, $inner, $value);

        impl Default for $name {
            fn default() -> Self {
                Self::new(0)
            }
        }

        impl AtomicInt<$value> for $name {
            $(#[track_caller]
            fn $method(&self, value: $value, order: Ordering) -> $value {
                self.0.$method(value, ordering(order))
            })*
        }
    };
}

atomic!(Pointer, AtomicPtr<T>, *mut T, T);
atomic_int!(Word32, AtomicU32, u32, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);
atomic_int!(Word64, AtomicU64, u64, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);

#[derive(Default)]
pub(crate) struct LoomMutex(Mutex<()>);

impl LoomMutex {
    fn unbounded(&self) -> &'static Mutex<()> {
        // SAFETY: the reference lives on only in a token, which goes back to this same lock.
        unsafe { &*std::ptr::from_ref(&self.0) }
    }
}

// SAFETY: loom's mutex gives the same guarantees.
unsafe impl RawMutex for LoomMutex {
    type Token = MutexGuard<'static, ()>;

    fn lock(&self) -> Self::Token {
        self.unbounded().lock().expect("a panic ends the whole model")
    }

    fn try_lock(&self) -> Option<Self::Token> {
        self.unbounded().try_lock().ok()
    }

    unsafe fn unlock(&self, token: Self::Token) {
        drop(token);
    }
}

#[derive(Default)]
pub(crate) struct LoomParker {
    token: Mutex<bool>,
    left: Condvar,
}

impl LoomParker {
    fn token(&self) -> MutexGuard<'_, bool> {
        self.token.lock().expect("a panic ends the whole model")
    }
}

impl Parker for LoomParker {
    fn park(&self) {
        let mut token = self.token();
        while !std::mem::take(&mut *token) {
            token = self.left.wait(token).expect("a panic ends the whole model");
        }
    }

    fn park_until(&self, deadline: Moment) -> bool {
        if deadline > Loom::now() && !RUNNING.get().timeouts {
            self.park();
            return true;
        }
        let woken = std::mem::take(&mut *self.token());
        if !woken {
            Loom::busy(deadline - Loom::now());
        }
        woken
    }

    fn unpark(&self) {
        *self.token() = true;
        self.left.notify_one();
    }
}
