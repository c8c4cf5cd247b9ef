//! The baseline, after InnoDB: every purger takes one lock to get a task, and another to sleep.
//!
//! The coordinator takes each lock once a round, and wakes the sleepers after releasing it.

use std::collections::VecDeque;

use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

use super::Dispatch;
use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::platform::{Mutex, Parker};

#[derive(Default)]
struct WakeupState {
    asleep: Vec<usize>,
    /// Wake-ups that found nobody asleep. A purger that is about to sleep consumes one, and looks
    /// for a task again instead.
    pending: usize,
    closed: bool,
}

pub(super) struct Global<P: Platform> {
    tasks: Box<CachePadded<Mutex<P, VecDeque<usize>>>>,
    wakeups: Box<CachePadded<Mutex<P, WakeupState>>>,
    parkers: Box<[CachePadded<P::Parker>]>,
}

impl<P: Platform> Global<P> {
    pub(super) fn new(purgers: usize) -> Self {
        Self {
            tasks: padded_box::<P, _>(Mutex::default(), "purge task mutex"),
            wakeups: padded_box::<P, _>(Mutex::default(), "purge wake-up mutex"),
            parkers: padded_slice::<P, _>(purgers, "purger wake-ups", P::Parker::default),
        }
    }

    fn wake(&self, purgers: usize, closing: bool) {
        let mut wakeups = self.wakeups.lock();
        let staying = wakeups.asleep.len().saturating_sub(purgers);
        let woken: SmallVec<[usize; 32]> = wakeups.asleep.drain(staying..).collect();
        wakeups.pending = purgers - woken.len();
        wakeups.closed = closing;
        drop(wakeups);
        for purger in woken {
            self.parkers[purger].unpark();
        }
    }
}

// SAFETY: each number is pushed once and popped once, under one mutex.
unsafe impl<P: Platform> Dispatch for Global<P> {
    fn submit(&self, tasks: usize) {
        self.tasks.lock().extend(0..tasks);
        self.wake(tasks, false);
    }

    fn take(&self, purger: usize) -> Option<usize> {
        loop {
            if let Some(task) = self.tasks.lock().pop_front() {
                return Some(task);
            }
            let mut wakeups = self.wakeups.lock();
            if wakeups.closed {
                return None;
            }
            if wakeups.pending > 0 {
                wakeups.pending -= 1;
                continue;
            }
            wakeups.asleep.push(purger);
            drop(wakeups);
            self.parkers[purger].park();
        }
    }

    fn close(&self) {
        self.wake(self.parkers.len(), true);
    }
}
