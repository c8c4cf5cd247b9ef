//! Context switching: how a virtual thread reaches the [`Scheduler`], and lets other threads run.
//!
//! Each virtual thread is a [`Fiber`], a coroutine with a stack of its own, and all of a
//! simulation's fibers share one real thread. The platform's operations take no handle to the
//! simulation, so they find the scheduler through a thread-local pointer. Before each operation,
//! [`step`] asks the scheduler whether another thread is now earlier in virtual time. If one is,
//! the fiber suspends itself, and the simulation's main loop resumes that other thread.
//!
//! Outside a virtual thread the pointer is null, and each function here does nothing.

use std::cell::{Cell, RefCell};
use std::io;
use std::panic::{self, AssertUnwindSafe, Location};
use std::ptr;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use lockbench_kernels::platform::{Section, Work};

use super::footprint::STACK_BYTES;
use super::hardware::{FixedCost, Instruction};
use super::scheduler::{Scheduler, ThreadState};
use super::time::Picos;

thread_local! {
    /// Both are set only while a virtual thread runs.
    static SCHEDULER: Cell<*const RefCell<Scheduler>> = const { Cell::new(ptr::null()) };
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
    /// Whether this real thread already counted as panicking when the simulation began.
    static WAS_PANICKING: Cell<bool> = const { Cell::new(false) };
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

#[inline]
fn with_cell<T>(work: impl FnOnce(&RefCell<Scheduler>) -> T) -> Option<T> {
    // SAFETY: `Fiber::resume` sets the pointer from a reference, and clears it before returning.
    unsafe { SCHEDULER.get().as_ref() }.map(work)
}

/// Runs `work` on the scheduler, or returns `None` outside a virtual thread. `work` must not switch
/// threads.
#[inline]
pub(super) fn with<T>(work: impl FnOnce(&mut Scheduler) -> T) -> Option<T> {
    with_cell(|scheduler| work(&mut scheduler.borrow_mut()))
}

/// As [`with`], for the allocator: it does nothing if the scheduler itself is what allocates.
pub(super) fn try_with(work: impl FnOnce(&mut Scheduler)) {
    with_cell(|scheduler| {
        scheduler.try_borrow_mut().map(|mut scheduler| work(&mut scheduler)).is_ok()
    });
}

pub(super) fn in_virtual_thread() -> bool {
    !SCHEDULER.get().is_null()
}

/// Suspends this fiber until it is first in the event queue again.
#[inline]
fn switch() {
    let yielder = YIELDER.get();
    // SAFETY: callers have found a scheduler, so a fiber is running, and that fiber set the pointer
    // to its own yielder.
    unsafe { &*yielder }.suspend(());
    YIELDER.set(yielder);
}

/// Lets every thread that is due earlier run first.
pub(super) fn step() {
    if with(Scheduler::step) == Some(true) {
        switch_to_earliest();
    }
}

/// As [`step`], before a touch of plain memory that starts at `address`.
#[inline]
pub(super) fn step_to_touch(address: usize, write: bool) {
    let must_wait = with(|scheduler| {
        scheduler.step_to(|hardware, pipeline, now| {
            hardware.keeps_line(pipeline, address, write, now)
                || hardware.has_just_fetched(pipeline, address, write, now)
        })
    });
    if must_wait == Some(true) {
        switch_to_earliest();
    }
}

#[inline(never)]
fn switch_to_earliest() {
    // All fibers share the real thread's panic state, so the others should not run while this one
    // unwinds, unless the unwinding itself makes no progress.
    let unwinding = std::thread::panicking() && !WAS_PANICKING.get();
    if unwinding && with(|scheduler| scheduler.past_livelock_limit()) == Some(false) {
        return;
    }
    if with(Scheduler::requeue) == Some(true) {
        return;
    }
    switch();
    if with(Scheduler::slice_left) == Some(Picos::ZERO) {
        offer_cpu();
    }
}

/// If another thread is waiting for a CPU, gives it this one and joins the back of the run queue.
/// Otherwise starts a new time slice.
fn offer_cpu() {
    if with(Scheduler::cpu_wanted) == Some(true) {
        with(Scheduler::leave_cpu);
        take_cpu();
    } else {
        with(Scheduler::renew_slice);
    }
}

fn take_cpu() {
    if with(Scheduler::ask_for_cpu) == Some(false) {
        switch();
    }
    with(Scheduler::begin_slice);
}

/// Charges for an instruction on `word`, and for the code that leads up to it. The caller must carry
/// it out next, before any other thread runs.
#[inline]
pub(super) fn execute<T>(instruction: Instruction, word: &T) {
    execute_at(instruction, ptr::from_ref(word).addr(), 1);
}

/// As [`execute`], inside a wait loop, which has no other code to speak of.
#[inline]
pub(super) fn repeat<T>(instruction: Instruction, word: &T) {
    execute_at(instruction, ptr::from_ref(word).addr(), 0);
}

fn execute_at(instruction: Instruction, address: usize, accesses: u64) {
    let must_wait = with(|scheduler| {
        scheduler.note(Work::Access, accesses);
        scheduler.step_to(|hardware, pipeline, now| {
            hardware.keeps_line(pipeline, address, instruction != Instruction::Load, now)
        })
    });
    if must_wait == Some(true) {
        switch_to_earliest();
    }
    with(|scheduler| scheduler.execute(instruction, address));
}

pub(super) fn enter(section: Section) {
    with(|scheduler| {
        scheduler.current_thread().section = section;
        scheduler.note(Work::Entry, 1);
    });
}

pub(super) fn note(work: Work, count: u64) {
    with(|scheduler| scheduler.note(work, count));
}

#[inline]
pub(super) fn charge(work: FixedCost, count: u64) {
    with(|scheduler| scheduler.charge(work, count));
}

/// Starts timing a wait for a latch. Returns the thread's clock minus its total latch wait so far,
/// or `None` if the thread does not time such waits.
pub(super) fn begin_latch_wait() -> Option<Picos> {
    with(|scheduler| scheduler.current_thread().latch_waits.map(|total| scheduler.now - total))
        .flatten()
}

/// Counts the time since [`begin_latch_wait`] as a wait for a latch. Such waits may nest.
pub(super) fn end_latch_wait(before: Option<Picos>) {
    with(|scheduler| {
        scheduler.current_thread().latch_waits = before.map(|before| scheduler.now - before)
    });
}

/// Notes where the thread waits or retries, for the report of a failure.
#[track_caller]
pub(super) fn record_wait_location() {
    let location = Location::caller();
    with(|scheduler| scheduler.current_thread().wait_location = Some(location));
}

/// Pays for a call to yield, and lets a thread that is queued for this CPU have it.
#[track_caller]
pub(super) fn yield_now() {
    record_wait_location();
    charge(FixedCost::Yield, 1);
    step();
    offer_cpu();
}

/// Waits in `state` until woken, or until `deadline`. Nobody runs between the caller's last
/// instruction and the start of the wait.
#[track_caller]
pub(super) fn wait(state: ThreadState, deadline: Picos) {
    record_wait_location();
    if with(|scheduler| scheduler.begin_wait(state, deadline)).is_some() {
        switch();
        if with(Scheduler::end_wait) == Some(false) {
            take_cpu();
        } else if with(Scheduler::slice_left) == Some(Picos::ZERO) {
            offer_cpu();
        }
    }
}

/// Ends the whole simulation now. The calling thread never runs again.
pub(super) fn halt() {
    if with(|scheduler| scheduler.halted = true).is_some() {
        switch();
    }
}

/// Marks the start of a simulation on this real thread.
pub(super) fn begin() {
    assert!(!in_virtual_thread(), "a simulation cannot run inside another");
    WAS_PANICKING.set(std::thread::panicking());
}

/// A virtual thread's stack and body.
///
/// One that is dropped half-way is leaked, not unwound. The code that it runs does not expect an
/// atomic load to panic, and shared structures may still point into its stack.
pub(super) struct Fiber<'env> {
    coroutine: Option<Coroutine<(), (), std::thread::Result<()>>>,
    borrows: std::marker::PhantomData<Box<dyn FnOnce() + 'env>>,
}

impl<'env> Fiber<'env> {
    /// # Safety
    ///
    /// If the fiber is started and does not end, whatever `body` borrows must stay borrowed for
    /// ever: the body may have lent it to a real thread, which nothing will then join.
    pub(super) unsafe fn new(body: Box<dyn FnOnce() + 'env>) -> io::Result<Self> {
        let spare = SPARE_STACKS.with_borrow_mut(Vec::pop);
        let stack = spare.map_or_else(|| DefaultStack::new(STACK_BYTES), Ok)?;
        let start = move |yielder: &Yielder<(), ()>, ()| {
            YIELDER.set(yielder);
            take_cpu();
            let outcome = panic::catch_unwind(AssertUnwindSafe(body));
            with(Scheduler::end_thread);
            outcome
        };
        // SAFETY: the body runs only in `resume`, which needs the fiber and so `'env`. The caller
        // keeps its borrows valid if it is leaked.
        let coroutine = unsafe { Coroutine::with_stack_unchecked(stack, start) };
        Ok(Self { coroutine: Some(coroutine), borrows: std::marker::PhantomData })
    }

    /// Runs until the thread gives way. Returns its outcome if it ended.
    #[inline]
    pub(super) fn resume(
        &mut self,
        scheduler: &RefCell<Scheduler>,
    ) -> Option<std::thread::Result<()>> {
        let coroutine = self.coroutine.as_mut()?;
        SCHEDULER.set(scheduler);
        let result = coroutine.resume(());
        SCHEDULER.set(ptr::null());
        match result {
            CoroutineResult::Yield(()) => None,
            CoroutineResult::Return(outcome) => Some(outcome),
        }
    }
}

impl Drop for Fiber<'_> {
    fn drop(&mut self) {
        let Some(mut coroutine) = self.coroutine.take() else { return };
        if coroutine.started() && !coroutine.done() {
            return std::mem::forget(coroutine);
        }
        coroutine.force_unwind();
        let stack = coroutine.into_stack();
        SPARE_STACKS.with_borrow_mut(|spare| spare.push(stack));
    }
}
