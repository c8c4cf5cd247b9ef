//! The [`Platform`] of virtual threads.
//!
//! Each function turns a request from the simulated code into a cost on the calling thread's clock.
//! Those that another thread could observe are also *steps*: points at which the scheduler may
//! switch threads.

use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};

use lockbench_kernels::platform::{Access, Moment, Nanos, Section, Work};

use super::allocator;
use super::atomic::Word;
use super::blocking::{SimulatedMutex, SimulatedParker};
use super::context::{self, charge, note, step, with};
use super::hardware::FixedCost;
use super::scheduler::ThreadState;
use super::scope::with_labels;
use super::time::Picos;

/// The virtual cores of the [`Simulation`](super::Simulation) that runs on this real thread.
///
/// Its words and its mutex have the size and alignment of the native ones, and zero bytes are a
/// zero word and an unlocked mutex. Outside a virtual thread everything works and takes no virtual
/// time: the clock reads 0, and a wait that nobody could end panics.
#[derive(Clone, Copy, Debug)]
pub struct Simulated;

fn bytes_of<T: ?Sized>(place: &T) -> Range<usize> {
    let start = ptr::from_ref(place).addr();
    start..start + size_of_val(place)
}

#[expect(deprecated, reason = "the bridge then implements its successor")]
impl lockbench_kernels::platform::Platform for Simulated {
    type AtomicU32 = Word<AtomicU32>;
    type AtomicU64 = Word<AtomicU64>;
    type AtomicPtr<T> = Word<AtomicPtr<T>>;
    type RawMutex = SimulatedMutex;
    type Parker = SimulatedParker;

    const VIRTUAL: bool = true;

    fn fence(order: Ordering) {
        if order == Ordering::SeqCst {
            with(|scheduler| {
                scheduler.run_on_hardware(|hardware, pipeline, now| hardware.fence(pipeline, now))
            });
        }
        std::sync::atomic::fence(order);
    }

    fn now() -> Moment {
        charge(FixedCost::Clock, 1);
        step();
        Moment(with(|scheduler| scheduler.now.nanos().0).unwrap_or(0))
    }

    #[track_caller]
    fn sleep(span: Nanos) {
        step();
        if span > Nanos::ZERO
            && let Some(now) = with(|scheduler| scheduler.now)
        {
            context::wait(ThreadState::Sleeping, now + Picos::from_nanos(span.0));
        }
    }

    fn busy(span: Nanos) {
        let mut left = Picos::from_nanos(span.0);
        while left > Picos::ZERO && context::in_virtual_thread() {
            with(|scheduler| {
                let part = left.min(scheduler.slice_left() + Picos(1));
                scheduler.now += part;
                left = left - part;
            });
            step();
        }
    }

    fn busy_overrun(span: Nanos) -> Nanos {
        let clock = || with(|scheduler| scheduler.now.nanos()).unwrap_or_default();
        let began = clock();
        <Self as lockbench_kernels::Platform>::busy(span);
        clock() - began - span
    }

    #[track_caller]
    fn relax() {
        context::record_wait_location();
        charge(FixedCost::Pause, 1);
        step();
    }

    #[track_caller]
    fn yield_now() {
        context::yield_now();
    }

    fn time_latch_waits() {
        with(|scheduler| _ = scheduler.current_thread().latch_waits.get_or_insert_default());
    }

    fn latch_waits() -> Nanos {
        with(|scheduler| scheduler.current_thread().latch_waits)
            .flatten()
            .unwrap_or_default()
            .nanos()
    }

    /// Timing it takes no virtual time.
    fn wait_for_latch<T>(wait: impl FnOnce() -> T) -> T {
        let (start, result) = (context::begin_latch_wait(), wait());
        context::end_latch_wait(start);
        result
    }

    fn prefetch(address: *const u8) {
        prefetch(address, false);
    }

    #[inline]
    fn prefetch_for_write(address: *const u8) {
        prefetch(address, true);
    }

    #[inline]
    fn touch<T: ?Sized>(place: &T, access: Access) {
        touch(bytes_of(place), access == Access::Write, true);
    }

    #[inline]
    fn fetch<T: ?Sized>(place: &T, access: Access) {
        touch(bytes_of(place), access == Access::Write, false);
    }

    #[inline]
    fn enter(section: Section) {
        context::enter(section);
    }

    #[inline]
    fn note(work: Work, count: usize) {
        note(work, count as u64);
    }

    #[inline]
    fn compute(steps: usize) {
        charge(FixedCost::Step, steps as u64);
        note(Work::Step, steps as u64);
    }

    fn library_call() {
        charge(FixedCost::LibraryCall, 1);
        note(Work::LibraryCall, 1);
        step();
    }

    fn label<T: ?Sized>(place: &T, name: &'static str) {
        with_labels(|labels| labels.insert(bytes_of(place), name));
    }

    fn unmapped(start: *const u8, bytes: usize) {
        allocator::forget(start.addr()..start.addr() + bytes);
    }
}

fn prefetch(address: *const u8, write: bool) {
    step();
    with(|scheduler| {
        scheduler.run_on_hardware(|hardware, pipeline, now| {
            hardware.prefetch(pipeline, address.addr(), write, now)
        });
        scheduler.note(Work::Prefetch, 1);
    });
}

/// The instructions come after the access, so that a touch can follow an atomic instruction on the
/// same line at once.
fn touch(bytes: Range<usize>, write: bool, priced: bool) {
    if !bytes.is_empty() {
        let words = bytes.len().div_ceil(size_of::<u64>()) as u64;
        step();
        with(|scheduler| {
            scheduler.run_on_hardware(|hardware, pipeline, now| {
                hardware.touch(pipeline, bytes, write, now)
            });
            if priced {
                scheduler.note(Work::Access, 1);
                scheduler.note(Work::Word, words);
            }
        });
    }
}
