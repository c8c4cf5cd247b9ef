//! A design from a library: crossbeam's lock-free injector queue, and a wake-up for each purger.
//!
//! No lock is taken, as in `partitioned`, but any purger may take any task, as in `global`. A
//! simulator sees each use of the queue only as a library call, without its contention.

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_deque::{Injector, Steal};
use crossbeam_utils::CachePadded;

use super::Dispatch;
use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::platform::{Atomic, Parker};

pub(super) struct Crossbeam<P: Platform> {
    tasks: Injector<usize>,
    parkers: Box<[CachePadded<P::Parker>]>,
    closed: Box<CachePadded<P::AtomicU32>>,
}

impl<P: Platform> Crossbeam<P> {
    pub(super) fn new(purgers: usize) -> Self {
        Self {
            tasks: Injector::new(),
            parkers: padded_slice::<P, _>(purgers, "purger wake-ups", P::Parker::default),
            closed: padded_box::<P, _>(Atomic::new(0), "purge queue closed"),
        }
    }
}

// SAFETY: the injector hands each pushed number to one thief, after the push.
unsafe impl<P: Platform> Dispatch for Crossbeam<P> {
    fn submit(&self, tasks: usize) {
        for (task, parker) in self.parkers[..tasks].iter().enumerate() {
            P::library_call();
            self.tasks.push(task);
            parker.unpark();
        }
    }

    fn take(&self, purger: usize) -> Option<usize> {
        loop {
            P::library_call();
            match self.tasks.steal() {
                Steal::Success(task) => return Some(task),
                Steal::Retry => P::relax(),
                Steal::Empty if self.closed.load(Acquire) != 0 => return None,
                Steal::Empty => self.parkers[purger].park(),
            }
        }
    }

    fn close(&self) {
        self.closed.store(1, Release);
        self.parkers.iter().for_each(|parker| parker.unpark());
    }
}
