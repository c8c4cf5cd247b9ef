//! Real threads: std's atomics and clock, parking_lot's mutex and sleep queues.

use std::cell::Cell;
use std::hint::spin_loop;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::lock_api;
use parking_lot_core::{DEFAULT_PARK_TOKEN, DEFAULT_UNPARK_TOKEN};

use super::clock::{self, ORIGIN};
use super::{Atomic, AtomicInt, Moment, Nanos, Parker, RawMutex};
use crate::Platform;

thread_local! {
    /// `None` until the thread asks for its latch waits to be timed.
    static LATCH_WAITS: Cell<Option<Nanos>> = const { Cell::new(None) };
}

/// The machine that this process runs on.
#[derive(Clone, Copy, Debug)]
pub struct Native;

#[expect(deprecated, reason = "the bridge then implements its successor")]
impl super::deprecated::Platform for Native {
    type AtomicU32 = AtomicU32;
    type AtomicU64 = AtomicU64;
    type AtomicPtr<T> = AtomicPtr<T>;
    type RawMutex = NativeMutex;
    type Parker = NativeParker;

    #[inline]
    fn fence(order: Ordering) {
        std::sync::atomic::fence(order);
    }

    #[inline]
    fn now() -> Moment {
        clock::now()
    }

    fn sleep(span: Nanos) {
        std::thread::sleep(span.into());
    }

    #[inline]
    fn busy(span: Nanos) {
        if span > Nanos::ZERO {
            super::busy::wait(span);
        }
    }

    #[inline]
    fn busy_overrun(span: Nanos) -> Nanos {
        if span > Nanos::ZERO { super::busy::wait(span) } else { span }
    }

    #[inline]
    fn relax() {
        spin_loop();
    }

    fn yield_now() {
        std::thread::yield_now();
    }

    fn time_latch_waits() {
        LATCH_WAITS.set(Some(LATCH_WAITS.get().unwrap_or_default()));
    }

    #[inline]
    fn latch_waits() -> Nanos {
        LATCH_WAITS.get().unwrap_or_default()
    }

    fn wait_for_latch<T>(wait: impl FnOnce() -> T) -> T {
        let Some(before) = LATCH_WAITS.get() else { return wait() };
        let (start, result) = (clock::now(), wait());
        LATCH_WAITS.set(Some(before + (clock::now() - start)));
        result
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn prefetch(address: *const u8) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch never faults, and every x86-64 CPU has the instruction.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults, and changes no register or memory.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly));
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn prefetch_for_write(address: *const u8) {
        // SAFETY: a prefetch never faults, and a CPU that lacks this one ignores it.
        unsafe {
            std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
        }
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    fn prefetch_for_write(address: *const u8) {
        // SAFETY: a prefetch never faults, and changes no register or memory.
        unsafe {
            std::arch::asm!("prfm pstl1keep, [{}]", in(reg) address, options(nostack, readonly));
        }
    }
}

/// Calls `poll` until it gives a value or about `limit` has passed.
#[inline]
fn poll_for<T>(limit: Nanos, poll: impl Fn() -> Option<T>) -> Option<T> {
    const POLLS_PER_CLOCK_READ: u32 = 8;
    let mut deadline = None;
    loop {
        for _ in 0..POLLS_PER_CLOCK_READ {
            if let Some(value) = poll() {
                return Some(value);
            }
            spin_loop();
        }
        let now = clock::now();
        if now >= *deadline.get_or_insert(now + limit) {
            return poll();
        }
    }
}

macro_rules! atomic {
    ($atomic:ty, $value:ty $(, $generic:ident)?) => {
        impl$(<$generic>)? Atomic<$value> for $atomic {
            #[inline]
            fn new(value: $value) -> Self {
                <$atomic>::new(value)
            }
            #[inline]
            fn load(&self, order: Ordering) -> $value {
                <$atomic>::load(self, order)
            }
            #[inline]
            fn store(&self, value: $value, order: Ordering) {
                <$atomic>::store(self, value, order);
            }
            #[inline]
            fn swap(&self, value: $value, order: Ordering) -> $value {
                <$atomic>::swap(self, value, order)
            }
            #[inline]
            fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                <$atomic>::compare_exchange(self, current, new, success, failure)
            }
            #[inline]
            fn spin_while(&self, order: Ordering, waiting: impl Fn($value) -> bool) -> $value {
                loop {
                    let value = self.load(order);
                    if !waiting(value) {
                        return value;
                    }
                    spin_loop();
                }
            }
            #[inline]
            fn spin_while_for(
                &self,
                order: Ordering,
                limit: Nanos,
                waiting: impl Fn($value) -> bool,
            ) -> Option<$value> {
                poll_for(limit, || Some(self.load(order)).filter(|&value| !waiting(value)))
            }
        }
    };
}

macro_rules! atomic_int {
    ($atomic:ty, $value:ty, $($method:ident),*) => {
        atomic!($atomic, $value);
        impl AtomicInt<$value> for $atomic {
            $(#[inline]
            fn $method(&self, value: $value, order: Ordering) -> $value {
                <$atomic>::$method(self, value, order)
            })*
        }
    };
}

atomic!(AtomicPtr<T>, *mut T, T);
atomic_int!(AtomicU32, u32, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);
atomic_int!(AtomicU64, u64, fetch_add, fetch_sub, fetch_or, fetch_and, fetch_max);

/// parking_lot's one-byte mutex.
pub struct NativeMutex(parking_lot::RawMutex);

impl Default for NativeMutex {
    fn default() -> Self {
        Self(lock_api::RawMutex::INIT)
    }
}

impl NativeMutex {
    /// The library's `lock` does not say whether it waited, so this tries first.
    #[inline]
    fn lock_timed(&self) -> <Self as RawMutex>::Token {
        #[cold]
        fn wait(mutex: &NativeMutex) -> <NativeMutex as RawMutex>::Token {
            Native::wait_for_latch(|| lock_api::RawMutex::lock(&mutex.0))
        }
        // A try reads before it writes, which would otherwise fetch the line twice.
        Native::prefetch_for_write(std::ptr::from_ref(self).cast());
        self.try_lock().unwrap_or_else(|| wait(self))
    }
}

// SAFETY: parking_lot's mutex gives the same guarantees.
unsafe impl RawMutex for NativeMutex {
    type Token = <parking_lot::RawMutex as lock_api::RawMutex>::Guard;

    #[inline]
    fn lock(&self) -> Self::Token {
        if LATCH_WAITS.get().is_some() {
            self.lock_timed()
        } else {
            lock_api::RawMutex::lock(&self.0)
        }
    }

    #[inline]
    fn try_lock(&self) -> Option<Self::Token> {
        lock_api::RawMutex::try_lock(&self.0)
    }

    #[inline]
    unsafe fn unlock(&self, token: Self::Token) {
        // SAFETY: the caller's token shows that it holds this lock.
        unsafe { lock_api::RawMutex::unlock(&self.0, token) };
    }
}

/// A token that costs a system call only when its owner is really asleep.
///
/// | Word | Meaning |
/// |---|---|
/// | `EMPTY` | no token, and nobody asleep |
/// | `TOKEN` | a token waits to be taken |
/// | `ASLEEP` | the owner is in parking_lot's queue for this address, or about to be |
#[derive(Default)]
pub struct NativeParker(AtomicU32);

const EMPTY: u32 = 0;
const TOKEN: u32 = 1;
const ASLEEP: u32 = 2;

impl NativeParker {
    fn key(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn take_token(&self, deadline: Option<Instant>) -> bool {
        if self.0.compare_exchange(EMPTY, ASLEEP, Relaxed, Relaxed).is_ok() {
            let asleep = || self.0.load(Relaxed) == ASLEEP;
            // A late wake-up meant for an earlier sleep may end this one, hence the loop.
            while asleep() && deadline.is_none_or(|deadline| Instant::now() < deadline) {
                // SAFETY: the key is this parker's own address, and no callback panics or parks.
                unsafe {
                    parking_lot_core::park(
                        self.key(),
                        asleep,
                        || (),
                        |_, _| (),
                        DEFAULT_PARK_TOKEN,
                        deadline,
                    );
                }
            }
        }
        self.0.swap(EMPTY, Acquire) == TOKEN
    }
}

impl Parker for NativeParker {
    fn park(&self) {
        self.take_token(None);
    }

    fn park_until(&self, deadline: Moment) -> bool {
        self.take_token(ORIGIN.checked_add(Duration::from_nanos(deadline.0)))
    }

    #[inline]
    fn unpark(&self) {
        if self.0.swap(TOKEN, Release) == ASLEEP {
            // SAFETY: the key is this parker's own address, and the callback does nothing.
            unsafe { parking_lot_core::unpark_one(self.key(), |_| DEFAULT_UNPARK_TOKEN) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parker_keeps_one_token() {
        let parker = NativeParker::default();
        parker.unpark();
        parker.unpark();
        assert!(parker.park_until(clock::now()));
        assert!(!parker.park_until(clock::now() + Nanos::from_millis(1)));
    }

    #[test]
    fn two_threads_hand_a_turn_back_and_forth() {
        const TURNS: u64 = 2_000;
        let parkers = [NativeParker::default(), NativeParker::default()];
        let turn = AtomicU64::new(0);
        parkers[0].unpark();
        std::thread::scope(|scope| {
            for me in 0..2 {
                let (parkers, turn) = (&parkers, &turn);
                scope.spawn(move || {
                    for round in 0..TURNS {
                        parkers[me].park();
                        assert_eq!(turn.fetch_add(1, Relaxed), 2 * round + me as u64);
                        parkers[1 - me].unpark();
                    }
                });
            }
        });
    }
}
