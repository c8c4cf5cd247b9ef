//! Collects the histories of the clients of a recorded run.

use std::sync::{Mutex, PoisonError};

use lockbench_checker::recorded::ClientLog;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

/// The histories that clients have submitted.
pub struct Recording {
    pub enabled: bool,
    clients: usize,
    logs: Mutex<Vec<ClientLog>>,
}

impl Recording {
    pub(crate) fn new(enabled: bool, clients: usize) -> Self {
        Self { enabled, clients, logs: Mutex::default() }
    }

    /// What all clients may record at full speed.
    pub const BUDGET_BYTES: usize = 128 << 20;

    /// Slows a client that has used its share of the budget, so that together they run a thousand
    /// transactions a second. A history must be whole to be judged, so recording cannot just stop.
    pub(crate) fn pace<P: Platform>(&self, history: &ClientLog) {
        if history.bytes() > Self::BUDGET_BYTES / self.clients {
            P::sleep(Nanos::from_millis(self.clients.min(1_000) as u64));
        }
    }

    pub(crate) fn submit(&self, history: ClientLog) {
        self.logs.lock().unwrap_or_else(PoisonError::into_inner).push(history);
    }

    pub fn take(&self) -> Vec<ClientLog> {
        std::mem::take(&mut self.logs.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
