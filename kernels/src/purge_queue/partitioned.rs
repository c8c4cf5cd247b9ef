//! TDSQL's design: a round has no more tasks than there are purgers, so each purger gets its own
//! partition of the queue, which holds one task, and its own wake-up. Purgers share nothing.
//!
//! The price is that a task waits for its own purger, even while another is idle.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::Dispatch;
use crate::Platform;
use crate::cache_line::padded_slice;
use crate::platform::{Atomic, Parker};

// A partition's states. The coordinator changes only an empty partition, and the purger only a full
// one.
const EMPTY: u32 = 0;
const FULL: u32 = 1;
const CLOSED: u32 = 2;

struct Partition<P: Platform> {
    state: P::AtomicU32,
    parker: P::Parker,
}

pub(super) struct Partitioned<P: Platform>(Box<[CachePadded<Partition<P>>]>);

impl<P: Platform> Partitioned<P> {
    pub(super) fn new(purgers: usize) -> Self {
        let partition = || Partition { state: Atomic::new(EMPTY), parker: P::Parker::default() };
        Self(padded_slice::<P, _>(purgers, "purge queue parts", partition))
    }

    fn signal(&self, partitions: usize, state: u32) {
        for partition in &self.0[..partitions] {
            partition.state.store(state, Release);
            partition.parker.unpark();
        }
    }
}

// SAFETY: task `n` goes to purger `n` alone, which empties its partition before it ends the task.
unsafe impl<P: Platform> Dispatch for Partitioned<P> {
    fn submit(&self, tasks: usize) {
        self.signal(tasks, FULL);
    }

    fn take(&self, purger: usize) -> Option<usize> {
        let partition = &self.0[purger];
        loop {
            match partition.state.load(Acquire) {
                EMPTY => partition.parker.park(),
                FULL => {
                    partition.state.store(EMPTY, Relaxed);
                    return Some(purger);
                }
                _ => return None,
            }
        }
    }

    fn close(&self) {
        self.signal(self.0.len(), CLOSED);
    }
}
