//! The safe `Platform` trait of the first release, and its bridge to the unsafe one.
//!
//! A platform that implements this trait gets the other through the bridge. `Native` and the
//! simulator do so, because released programs use them where this trait is the bound.

#![expect(deprecated)]

use std::sync::atomic::Ordering;

use super::{
    Access, Atomic, AtomicInt, Moment, Nanos, Parker, RawMutex, Section, Work, definition,
};

/// As [`lockbench_kernels::Platform`](definition::Platform), whose safety contract an implementation
/// must keep although this trait is safe to implement.
#[deprecated(
    note = "a safe implementation can cause undefined behaviour; use the unsafe trait `lockbench_kernels::Platform`"
)]
#[expect(missing_docs, reason = "each item is documented on the successor")]
pub trait Platform: Sized + Send + Sync + 'static {
    type AtomicU32: AtomicInt<u32>;
    type AtomicU64: AtomicInt<u64>;
    type AtomicPtr<T>: Atomic<*mut T>;
    type RawMutex: RawMutex;
    type Parker: Parker;
    const VIRTUAL: bool = false;
    fn fence(order: Ordering);
    fn now() -> Moment;
    fn sleep(span: Nanos);
    fn busy(span: Nanos);
    #[doc(hidden)]
    #[inline(always)]
    fn busy_overrun(span: Nanos) -> Nanos {
        Self::busy(span);
        Nanos::ZERO
    }
    fn relax();
    fn yield_now();
    #[doc(hidden)]
    fn time_latch_waits() {}
    #[doc(hidden)]
    #[inline(always)]
    fn latch_waits() -> Nanos {
        Nanos::ZERO
    }
    #[doc(hidden)]
    #[inline(always)]
    fn wait_for_latch<T>(wait: impl FnOnce() -> T) -> T {
        wait()
    }
    #[doc(hidden)]
    #[inline]
    fn now_less_latch_waits() -> Moment {
        Moment(Self::now().0.saturating_sub(Self::latch_waits().0))
    }
    #[inline(always)]
    fn prefetch(_address: *const u8) {}
    #[doc(hidden)]
    #[inline(always)]
    fn prefetch_for_write(_address: *const u8) {}
    #[inline(always)]
    fn touch<T: ?Sized>(_place: &T, _access: Access) {}
    #[inline(always)]
    fn compute(_steps: usize) {}
    #[inline(always)]
    fn library_call() {}
    #[doc(hidden)]
    #[inline(always)]
    fn enter(_section: Section) {}
    #[doc(hidden)]
    #[inline(always)]
    fn note(_work: Work, _count: usize) {}
    #[doc(hidden)]
    #[inline(always)]
    fn fetch<T: ?Sized>(_place: &T, _access: Access) {}
    #[inline(always)]
    fn label<T: ?Sized>(_place: &T, _name: &'static str) {}
    #[inline(always)]
    fn unmapped(_start: *const u8, _bytes: usize) {}
}

// SAFETY: nothing here can promise this, which is why the safe trait is deprecated.
unsafe impl<P: Platform> definition::Platform for P {
    type AtomicU32 = P::AtomicU32;
    type AtomicU64 = P::AtomicU64;
    type AtomicPtr<T> = P::AtomicPtr<T>;
    type RawMutex = P::RawMutex;
    type Parker = P::Parker;

    const VIRTUAL: bool = P::VIRTUAL;

    #[inline(always)]
    fn fence(order: Ordering) {
        <P as Platform>::fence(order)
    }

    #[inline(always)]
    fn now() -> Moment {
        <P as Platform>::now()
    }

    #[inline(always)]
    #[track_caller]
    fn sleep(span: Nanos) {
        <P as Platform>::sleep(span)
    }

    #[inline(always)]
    fn busy(span: Nanos) {
        <P as Platform>::busy(span)
    }

    #[inline(always)]
    fn busy_overrun(span: Nanos) -> Nanos {
        <P as Platform>::busy_overrun(span)
    }

    #[inline(always)]
    #[track_caller]
    fn relax() {
        <P as Platform>::relax()
    }

    #[inline(always)]
    #[track_caller]
    fn yield_now() {
        <P as Platform>::yield_now()
    }

    #[inline(always)]
    fn time_latch_waits() {
        <P as Platform>::time_latch_waits()
    }

    #[inline(always)]
    fn latch_waits() -> Nanos {
        <P as Platform>::latch_waits()
    }

    #[inline(always)]
    fn wait_for_latch<T>(wait: impl FnOnce() -> T) -> T {
        <P as Platform>::wait_for_latch(wait)
    }

    #[inline(always)]
    fn now_less_latch_waits() -> Moment {
        <P as Platform>::now_less_latch_waits()
    }

    #[inline(always)]
    fn prefetch(address: *const u8) {
        <P as Platform>::prefetch(address)
    }

    #[inline(always)]
    fn prefetch_for_write(address: *const u8) {
        <P as Platform>::prefetch_for_write(address)
    }

    #[inline(always)]
    fn touch<T: ?Sized>(place: &T, access: Access) {
        <P as Platform>::touch(place, access)
    }

    #[inline(always)]
    fn compute(steps: usize) {
        <P as Platform>::compute(steps)
    }

    #[inline(always)]
    fn library_call() {
        <P as Platform>::library_call()
    }

    #[inline(always)]
    fn enter(section: Section) {
        <P as Platform>::enter(section)
    }

    #[inline(always)]
    fn note(work: Work, count: usize) {
        <P as Platform>::note(work, count)
    }

    #[inline(always)]
    fn fetch<T: ?Sized>(place: &T, access: Access) {
        <P as Platform>::fetch(place, access)
    }

    #[inline(always)]
    fn label<T: ?Sized>(place: &T, name: &'static str) {
        <P as Platform>::label(place, name)
    }

    #[inline(always)]
    fn unmapped(start: *const u8, bytes: usize) {
        <P as Platform>::unmapped(start, bytes)
    }
}
