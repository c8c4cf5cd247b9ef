//! The trait that a platform implements.

use std::sync::atomic::Ordering;

use super::{Atomic, AtomicInt, Moment, Nanos, RawMutex, Section, Work};

/// What concurrent code needs from the machine under it.
///
/// The last group of functions are notes. They tell a simulator about work that it cannot see,
/// and cost nothing on real threads.
///
/// # Safety
///
/// The kernels' and the engine's unsafe code trusts the platform with memory safety:
///
/// - Its atomics, its fence and its parker must order memory at least as strongly as std's do, and
///   an atomic may return only values that were stored in it.
/// - All-zero bytes must be a valid atomic that holds 0 or null, with an alignment of at most 8.
///   Row headers start as zeroed pages, and are never dropped.
/// - The notes must not read or write the memory that they are told about.
pub unsafe trait Platform: Sized + Send + Sync + 'static {
    /// A shared 32-bit word.
    type AtomicU32: AtomicInt<u32>;
    /// A shared 64-bit word.
    type AtomicU64: AtomicInt<u64>;
    /// A shared pointer.
    type AtomicPtr<T>: Atomic<*mut T>;
    /// The lock inside a [`Mutex`](super::Mutex). It spins briefly, then parks.
    type RawMutex: RawMutex;
    /// Where one thread sleeps until another wakes it.
    type Parker: Parker;

    /// Whether threads take turns on one real thread, so that a real lock must never be waited for.
    const VIRTUAL: bool = false;

    /// A memory fence.
    fn fence(order: Ordering);

    /// Reads the monotonic clock.
    fn now() -> Moment;

    /// Gives up the CPU for at least `span`.
    fn sleep(span: Nanos);

    /// Keeps the CPU busy for `span`, touching no shared memory.
    fn busy(span: Nanos);

    /// As [`busy`](Self::busy) at the same cost, and returns by how much it saw itself run over, as
    /// it does when the thread loses its CPU.
    #[doc(hidden)]
    #[inline(always)]
    fn busy_overrun(span: Nanos) -> Nanos {
        Self::busy(span);
        Nanos::ZERO
    }

    /// Pauses between two attempts of a retry loop. To wait for another thread's write, use
    /// [`Atomic::spin_while`].
    fn relax();

    /// Lets another runnable thread have this CPU.
    fn yield_now();

    /// Starts to add up this thread's [`latch_waits`](Self::latch_waits).
    #[doc(hidden)]
    fn time_latch_waits() {}

    /// How long this thread has waited for mutexes and latches, since it began to time that.
    #[doc(hidden)]
    #[inline(always)]
    fn latch_waits() -> Nanos {
        Nanos::ZERO
    }

    /// Runs the contended path of a latch, and counts its time among the `latch_waits`.
    #[doc(hidden)]
    #[inline(always)]
    fn wait_for_latch<T>(wait: impl FnOnce() -> T) -> T {
        wait()
    }

    /// Reads a clock that stands still during `latch_waits`. They are reported apart, so any other
    /// part of a thread's time that may contain one is measured by this.
    #[doc(hidden)]
    #[inline]
    fn now_less_latch_waits() -> Moment {
        Moment(Self::now().0.saturating_sub(Self::latch_waits().0))
    }

    /// Starts fetching the cache line at `address`, which need not be valid.
    #[inline(always)]
    fn prefetch(_address: *const u8) {}

    /// As [`prefetch`](Self::prefetch), but takes the line from the other cores, as a write would.
    #[doc(hidden)]
    #[inline(always)]
    fn prefetch_for_write(_address: *const u8) {}

    /// Notes that plain memory which other threads also use is being read or written.
    #[inline(always)]
    fn touch<T: ?Sized>(_place: &T, _access: Access) {}

    /// Notes `steps` small steps (a comparison, a move) of work on private or already noted data.
    #[inline(always)]
    fn compute(_steps: usize) {}

    /// Notes one call into a library structure that bypasses the platform.
    #[inline(always)]
    fn library_call() {}

    /// Notes that the thread has entered `section`, whose prices apply from now on.
    #[doc(hidden)]
    #[inline(always)]
    fn enter(_section: Section) {}

    /// Notes work that the platform cannot see.
    #[doc(hidden)]
    #[inline(always)]
    fn note(_work: Work, _count: usize) {}

    /// As [`touch`](Self::touch), where the instructions are [noted](Self::note) as other work.
    #[doc(hidden)]
    #[inline(always)]
    fn fetch<T: ?Sized>(_place: &T, _access: Access) {}

    /// Names the cache lines of `place`, for reports of contention. The name belongs to the
    /// address, so label a value once it is on the heap.
    #[inline(always)]
    fn label<T: ?Sized>(_place: &T, _name: &'static str) {}

    /// Notes that a region which did not come from the allocator is being given back.
    #[inline(always)]
    fn unmapped(_start: *const u8, _bytes: usize) {}
}

/// How memory is touched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It is only read.
    Read,
    /// It is written, and perhaps read.
    Write,
}

/// A sleeping place for one thread at a time, holding at most one wake-up token.
///
/// A token may be left from an earlier wake-up, so wait in a loop that tests the real condition.
pub trait Parker: Default + Send + Sync {
    /// Takes the token, sleeping until there is one. What the waker wrote before
    /// [`unpark`](Self::unpark) is visible afterwards.
    fn park(&self);

    /// As [`park`](Self::park), but gives up at `deadline`. Returns whether it took a token.
    fn park_until(&self, deadline: Moment) -> bool;

    /// Leaves the token, and wakes the sleeper if there is one.
    fn unpark(&self);
}
