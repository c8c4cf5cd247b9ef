//! When each commit really became durable, for the history of a recorded run.
//!
//! It goes by the device's own flushes and the replica's round trip, and not by the marks that
//! committers wait on. So a commit that is acknowledged too early shows in the history.

use std::sync::{Mutex, PoisonError};

use lockbench_kernels::platform::Moment;

use super::Lsn;

pub(super) struct FlushHistory {
    /// How many flushes in turn make a record durable.
    flushes: usize,
    /// How far each flush reached and when it ended, oldest first.
    ended: Mutex<Vec<(Lsn, Moment)>>,
}

impl FlushHistory {
    pub(super) fn new(flushes: usize) -> Self {
        Self { flushes, ended: Mutex::default() }
    }

    pub(super) fn note(&self, end: Lsn, now: Moment) {
        self.ended.lock().unwrap_or_else(PoisonError::into_inner).push((end, now));
    }

    /// When the log became durable up to `place`, if it has.
    pub(super) fn durable_at(&self, place: Lsn) -> Option<Moment> {
        let ended = self.ended.lock().unwrap_or_else(PoisonError::into_inner);
        let first = ended.partition_point(|&(end, _)| end < place);
        ended.get(first + self.flushes - 1).map(|&(_, at)| at)
    }
}
