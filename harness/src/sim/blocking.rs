//! The mutex and the parker of virtual threads.
//!
//! Each makes the same atomic accesses, spins and system calls as its native counterpart, so that
//! it costs what that one would. Where the native one sleeps in the kernel, these wait in the
//! simulator's scheduler.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::{Duration, Instant};

use lockbench_kernels::platform::{Moment, Parker, RawMutex, Work};

use super::context::{self, charge, execute, note, repeat, with};
use super::hardware::FixedCost;
use super::hardware::Instruction::{Load, ReadModifyWrite};
use super::scheduler::ThreadState;
use super::time::Picos;

const LOCKED: u8 = 1;
const SLEEPERS: u8 = 2;
/// Before it sleeps, parking_lot 0.13 spins for `SPINNING_ROUNDS` rounds. In the first
/// `PAUSING_ROUNDS` it pauses, twice as long each time, and in the rest it yields.
const PAUSING_ROUNDS: u32 = 3;
const SPINNING_ROUNDS: u32 = 10;
/// How long a real thread waits for a mutex before it concludes that the holder is a virtual thread
/// that was leaked by a failed simulation.
const REAL_THREAD_TIMEOUT: Duration = Duration::from_secs(2);

/// A one-byte mutex that behaves as parking_lot's does. A new arrival may take it ahead of the
/// sleepers, and spins only while there are none. An unlock wakes the thread that has slept
/// longest, which must then compete for the mutex again.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SimulatedMutex(AtomicU8);

impl SimulatedMutex {
    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    fn read(&self) -> u8 {
        repeat(Load, self);
        self.0.load(Relaxed)
    }

    fn replace(&self, seen: u8, new: u8) -> Result<u8, u8> {
        repeat(ReadModifyWrite, self);
        self.0.compare_exchange(seen, new, Acquire, Relaxed)
    }

    fn take(&self, seen: u8) -> Result<(), u8> {
        self.replace(seen, seen | LOCKED)?;
        with(|scheduler| scheduler.current_thread().held_mutexes.push(self.address()));
        Ok(())
    }

    #[track_caller]
    fn lock_slow(&self) {
        let (mut round, mut state) = (0, self.read());
        loop {
            if state & LOCKED == 0 {
                let Err(changed) = self.take(state) else { return };
                state = changed;
                continue;
            }
            if state & SLEEPERS == 0 && round < SPINNING_ROUNDS {
                if round < PAUSING_ROUNDS {
                    charge(FixedCost::Pause, 1 << round);
                } else {
                    context::yield_now();
                }
                round += 1;
            } else if state & SLEEPERS != 0 || self.replace(state, state | SLEEPERS).is_ok() {
                if self.read() == LOCKED | SLEEPERS {
                    context::wait(ThreadState::Locking(self.address()), Picos::NEVER);
                }
                round = 0;
            }
            state = self.read();
        }
    }

    #[cold]
    fn lock_from_real_thread(&self) {
        let began = Instant::now();
        while self.try_lock().is_none() {
            assert!(
                began.elapsed() < REAL_THREAD_TIMEOUT,
                "a thread that never ended holds this mutex"
            );
            std::thread::yield_now();
        }
    }
}

// SAFETY: the lock is taken only by a compare-exchange that sets `LOCKED`, with acquire ordering,
// and only the holder clears that bit, with release ordering.
unsafe impl RawMutex for SimulatedMutex {
    type Token = ();

    #[track_caller]
    fn lock(&self) {
        note(Work::Access, 1);
        if self.take(0).is_err() {
            if context::in_virtual_thread() {
                let start = context::begin_latch_wait();
                self.lock_slow();
                context::end_latch_wait(start);
            } else {
                self.lock_from_real_thread();
            }
        }
    }

    fn try_lock(&self) -> Option<()> {
        note(Work::Access, 1);
        let mut state = self.read();
        while state & LOCKED == 0 {
            let Err(changed) = self.take(state) else { return Some(()) };
            state = changed;
        }
        None
    }

    unsafe fn unlock(&self, (): ()) {
        execute(ReadModifyWrite, self);
        with(|scheduler| {
            scheduler.current_thread().held_mutexes.retain(|&held| held != self.address())
        });
        if self.0.fetch_sub(LOCKED, Release) & SLEEPERS != 0 {
            if with(|scheduler| scheduler.wake_sleeper(self.address())) != Some(true) {
                self.0.fetch_and(!SLEEPERS, Relaxed);
            }
            charge(FixedCost::WakeCall, 1);
        }
    }
}

const EMPTY: u32 = 0;
const TOKEN: u32 = 1;
const ASLEEP: u32 = 2;

/// A binary semaphore for one thread. As with a futex, `unpark` pays for a system call only if that
/// thread is asleep.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SimulatedParker(AtomicU32);

impl SimulatedParker {
    #[track_caller]
    fn take_token(&self, deadline: Picos) -> bool {
        execute(ReadModifyWrite, self);
        if self.0.compare_exchange(EMPTY, ASLEEP, Relaxed, Relaxed).is_ok()
            && with(|scheduler| scheduler.now < deadline) == Some(true)
        {
            context::wait(ThreadState::Parked(ptr::from_ref(self).addr()), deadline);
        }
        execute(ReadModifyWrite, self);
        self.0.swap(EMPTY, Acquire) == TOKEN
    }
}

impl Parker for SimulatedParker {
    #[track_caller]
    fn park(&self) {
        assert!(self.take_token(Picos::NEVER), "an endless park outside a virtual thread");
    }

    #[track_caller]
    fn park_until(&self, deadline: Moment) -> bool {
        self.take_token(Picos::from_nanos(deadline.0))
    }

    fn unpark(&self) {
        execute(ReadModifyWrite, self);
        if self.0.swap(TOKEN, Release) == ASLEEP {
            with(|scheduler| scheduler.wake_sleeper(ptr::from_ref(self).addr()));
            charge(FixedCost::WakeCall, 1);
        }
    }
}
