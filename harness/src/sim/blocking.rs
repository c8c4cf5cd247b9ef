//! The mutex and the parker of virtual threads. Each takes the steps that the native one takes.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::{Duration, Instant};

use lockbench_kernels::platform::{Moment, Parker, RawMutex};

use super::context::{self, charge, execute, with};
use super::hardware::Instruction::{Load, Update};
use super::hardware::Work;
use super::time::Picos;
use super::world::State;

const LOCKED: u8 = 1;
const SLEEPERS: u8 = 2;
/// parking_lot 0.13 pauses in so many rounds, doubling each time, then yields until this round.
const PAUSING_ROUNDS: u32 = 3;
const SPINNING_ROUNDS: u32 = 10;
/// How long a real thread waits for a mutex before it blames a virtual thread that never ended.
const HOST_PATIENCE: Duration = Duration::from_secs(2);

/// A byte that behaves as parking_lot's mutex: a newcomer may barge in, spins only while nobody
/// sleeps, and an unlock wakes the longest sleeper to try again.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SimulatedMutex(AtomicU8);

impl SimulatedMutex {
    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    fn read(&self) -> u8 {
        execute(Load, self);
        self.0.load(Relaxed)
    }

    fn replace(&self, seen: u8, new: u8) -> Result<u8, u8> {
        execute(Update, self);
        self.0.compare_exchange(seen, new, Acquire, Relaxed)
    }

    fn take(&self, seen: u8) -> Result<(), u8> {
        self.replace(seen, seen | LOCKED)?;
        with(|world| world.me().holds.push(self.address()));
        Ok(())
    }

    #[track_caller]
    fn contend(&self) {
        let (mut round, mut state) = (0, self.read());
        loop {
            if state & LOCKED == 0 {
                let Err(changed) = self.take(state) else { return };
                state = changed;
                continue;
            }
            if state & SLEEPERS == 0 && round < SPINNING_ROUNDS {
                if round < PAUSING_ROUNDS {
                    charge(Work::Pause, 1 << round);
                } else {
                    context::yield_now();
                }
                round += 1;
            } else if state & SLEEPERS != 0 || self.replace(state, state | SLEEPERS).is_ok() {
                if self.read() == LOCKED | SLEEPERS {
                    context::wait(State::Locking(self.address()), Picos::NEVER);
                }
                round = 0;
            }
            state = self.read();
        }
    }

    #[cold]
    fn contend_outside(&self) {
        let began = Instant::now();
        while self.try_lock().is_none() {
            assert!(began.elapsed() < HOST_PATIENCE, "a thread that never ended holds this mutex");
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
        if self.take(0).is_err() {
            if context::inside() {
                let start = context::before_latch_wait();
                self.contend();
                context::note_latch_wait(start);
            } else {
                self.contend_outside();
            }
        }
    }

    fn try_lock(&self) -> Option<()> {
        let mut state = self.read();
        while state & LOCKED == 0 {
            let Err(changed) = self.take(state) else { return Some(()) };
            state = changed;
        }
        None
    }

    unsafe fn unlock(&self, (): ()) {
        execute(Update, self);
        with(|world| world.me().holds.retain(|&held| held != self.address()));
        if self.0.fetch_sub(LOCKED, Release) & SLEEPERS != 0 {
            if with(|world| world.wake_sleeper(self.address())) != Some(true) {
                self.0.fetch_and(!SLEEPERS, Relaxed);
            }
            charge(Work::WakeCall, 1);
        }
    }
}

const EMPTY: u32 = 0;
const TOKEN: u32 = 1;
const ASLEEP: u32 = 2;

/// A token whose wake-up call is paid for only when its owner is asleep.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SimulatedParker(AtomicU32);

impl SimulatedParker {
    #[track_caller]
    fn take_token(&self, deadline: Picos) -> bool {
        execute(Update, self);
        if self.0.compare_exchange(EMPTY, ASLEEP, Relaxed, Relaxed).is_ok()
            && with(|world| world.now < deadline) == Some(true)
        {
            context::wait(State::Parked(ptr::from_ref(self).addr()), deadline);
        }
        execute(Update, self);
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
        execute(Update, self);
        if self.0.swap(TOKEN, Release) == ASLEEP {
            with(|world| world.wake_sleeper(ptr::from_ref(self).addr()));
            charge(Work::WakeCall, 1);
        }
    }
}
