//! What the built-in subjects say of a trial beyond its size, for the planner's estimates.

use std::time::Duration;

/// How a trial uses the machine.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    /// The memory that it is likely to touch, where that differs from the size of its structures.
    pub peak_bytes: Option<u64>,
    /// Address space that it maps for itself.
    pub reserved_bytes: u64,
    /// The most that it takes from the allocator, where that differs from the peak.
    pub heap_bytes: Option<u64>,
    /// Clients beyond the trial's own.
    pub extra_clients: usize,
    /// The most background threads that it starts.
    pub background_threads: usize,
    /// Whether it loads its data on all CPUs.
    pub parallel_setup: bool,
    /// The rows that a usual operation touches.
    pub operation_rows: u64,
    /// The size of those rows.
    pub row_bytes: u64,
    /// The modelled delays of one operation.
    pub delay: Duration,
    /// How long the last operations run on after the window closes, in the trial's own time.
    pub drain: Duration,
    /// How long the check takes beyond a pass over the data.
    pub check: Duration,
}

impl Usage {
    /// Short operations on the heap, and at most one background thread.
    pub const PLAIN: Self = Self {
        peak_bytes: None,
        reserved_bytes: 0,
        heap_bytes: None,
        extra_clients: 0,
        background_threads: 1,
        parallel_setup: false,
        operation_rows: 1,
        row_bytes: 0,
        delay: Duration::ZERO,
        drain: Duration::ZERO,
        check: Duration::ZERO,
    };
}

impl Default for Usage {
    fn default() -> Self {
        Self::PLAIN
    }
}
