//! Atomic words that report each access to the simulator.
//!
//! Each operation first lets earlier threads run and pays its cost, and then acts on a real atomic.
//! No other thread runs between the two, so every execution is sequentially consistent.

use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};

use lockbench_kernels::platform::{Atomic, AtomicInt, Nanos};

use super::context::{self, execute, repeat, with};
use super::hardware::Instruction::{Load, ReadModifyWrite, Store};
use super::scheduler::ThreadState;
use super::time::Picos;

/// One of std's atomics, with exactly its layout. The simulator knows it only by its address.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Word<A>(A);

impl<A> Word<A> {
    /// Waits while `waiting` holds, for at most `limit`. Instead of polling, the thread is
    /// suspended and reads the word again after each write to its line, so a long spin takes no
    /// real time.
    #[track_caller]
    fn spin<T: Copy>(
        &self,
        limit: Picos,
        read: impl Fn() -> T,
        waiting: impl Fn(T) -> bool,
    ) -> Option<T> {
        let deadline = with(|scheduler| scheduler.now + limit);
        execute(Load, self);
        loop {
            let value = read();
            if !waiting(value) {
                return Some(value);
            }
            let deadline =
                deadline.filter(|&deadline| with(|scheduler| scheduler.now) < Some(deadline))?;
            context::wait(ThreadState::Spinning(ptr::from_ref(self).addr()), deadline);
            repeat(Load, self);
        }
    }
}

macro_rules! word {
    ($inner:ty, $value:ty $(, $generic:ident)?) => {
        impl$(<$generic>)? Atomic<$value> for Word<$inner> {
            fn new(value: $value) -> Self {
                Self(<$inner>::new(value))
            }
            #[inline]
            fn load(&self, order: Ordering) -> $value {
                execute(Load, self);
                self.0.load(order)
            }
            #[inline]
            fn store(&self, value: $value, order: Ordering) {
                execute(if order == Ordering::SeqCst { ReadModifyWrite } else { Store }, self);
                self.0.store(value, order);
            }
            #[inline]
            fn swap(&self, value: $value, order: Ordering) -> $value {
                execute(ReadModifyWrite, self);
                self.0.swap(value, order)
            }
            #[inline]
            fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                execute(ReadModifyWrite, self);
                self.0.compare_exchange(current, new, success, failure)
            }
            #[track_caller]
            fn spin_while(&self, _: Ordering, waiting: impl Fn($value) -> bool) -> $value {
                self.spin(Picos::NEVER, || self.0.load(Ordering::SeqCst), waiting)
                    .expect("an endless spin outside a virtual thread")
            }
            #[track_caller]
            fn spin_while_for(
                &self,
                _: Ordering,
                limit: Nanos,
                waiting: impl Fn($value) -> bool,
            ) -> Option<$value> {
                self.spin(Picos::from_nanos(limit.0), || self.0.load(Ordering::SeqCst), waiting)
            }
        }
    };
}

macro_rules! integer {
    ($inner:ty, $value:ty, $($method:ident),*) => {
        word!($inner, $value);
        impl AtomicInt<$value> for Word<$inner> {
            $(#[inline]
            fn $method(&self, value: $value, order: Ordering) -> $value {
                execute(ReadModifyWrite, self);
                self.0.$method(value, order)
            })*
        }
    };
}

word!(AtomicPtr<T>, *mut T, T);
integer!(AtomicU32, u32, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);
integer!(AtomicU64, u64, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);
