//! The choice of a strategy for hot rows, and its parameters.

use crate::platform::Nanos;

/// What happens to the writers of a hot row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Nothing: they wait in the lock table like any others.
    Plain,
    /// They sleep in a queue of the row's own, and enter the lock table one at a time.
    Queue,
    /// They update one after another under one leader's lock, without waiting for commits.
    Group,
}

/// How to treat hot rows.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What happens to the writers of a hot row.
    pub strategy: Strategy,
    /// A release that finds more waiters than this promotes the row. 0 makes every written row hot.
    pub threshold: usize,
    /// The most transactions in a group, its leader included.
    pub group_size: usize,
    /// How long a writer stays in a [`Strategy::Queue`] queue before it goes to the lock table.
    pub queue_timeout: Nanos,
    /// Hash buckets for hot rows.
    pub(super) buckets: usize,
}

impl Config {
    /// TXSQL's threshold of 32 and timeout of a second, and groups of 64.
    pub fn new(strategy: Strategy) -> Self {
        Self {
            strategy,
            threshold: 32,
            group_size: 64,
            queue_timeout: Nanos::from_millis(1_000),
            buckets: 1_024,
        }
    }
}
