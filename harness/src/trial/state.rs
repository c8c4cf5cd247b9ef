//! The state that the threads of a trial share, apart from the subject.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

use crate::meter::signals::Signals;
use crate::meter::stats::ClientStats;

pub(super) struct SharedState<P: Platform> {
    /// The name of each background thread, and whether it has ended.
    pub(super) background: Vec<(&'static str, AtomicBool)>,
    pub(super) signals: Signals<P>,
    results: Mutex<ThreadResults>,
}

/// The results and failures that the threads report. Its lock is a real one, so it is never held
/// across a call into the platform, where the simulator may switch threads.
#[derive(Default)]
pub(super) struct ThreadResults {
    pub(super) client_stats: Vec<Option<ClientStats>>,
    /// The reasons for which the trial was abandoned.
    pub(super) faults: Vec<String>,
    pub(super) panicked: bool,
    pub(super) clock_cost: Nanos,
    /// How long the clients took to end after the window closed.
    pub(super) drain: Nanos,
}

impl<P: Platform> SharedState<P> {
    pub(super) fn new(clients: usize, background: Vec<&'static str>) -> Self {
        let client_stats = (0..clients).map(|_| None).collect();
        Self {
            signals: Signals::new(clients, background.len()),
            background: background.into_iter().map(|name| (name, false.into())).collect(),
            results: Mutex::new(ThreadResults { client_stats, ..ThreadResults::default() }),
        }
    }

    /// Whether the trial has already failed, and so should end early.
    pub(super) fn abandoned(&self) -> bool {
        !self.results().faults.is_empty()
    }

    pub(super) fn results(&self) -> MutexGuard<'_, ThreadResults> {
        self.results.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
