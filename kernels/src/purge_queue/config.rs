//! The sizes that every variant of the purge queue is built with.

/// The sizes of a purge queue. Each must be at least 1.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The threads that append records.
    pub producers: usize,
    /// The threads that purge them.
    pub purgers: usize,
    /// The most records in one task.
    pub batch: usize,
    /// How many unpurged records one producer may have before it is asked to wait.
    pub backlog: usize,
}

impl Config {
    /// These threads, with InnoDB's batch of 300 and a backlog of 8,192.
    pub fn new(producers: usize, purgers: usize) -> Self {
        Self { producers, purgers, batch: 300, backlog: 8_192 }
    }
}
