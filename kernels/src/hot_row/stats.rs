//! The counters that hot-row locking reports.

use crate::lock_table::Waits;

/// What one locker has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Its waits of every kind.
    pub waits: Waits,
    /// Updates that went through a hot row's own queue.
    pub hot_updates: u64,
    /// Groups that it led.
    pub groups: u64,
    /// How often it timed out in a hot row's queue and went to the lock table instead.
    pub fallbacks: u64,
}

/// How often rows have changed status.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Promotions {
    /// Rows that became hot.
    pub promoted: u64,
    /// Rows that became ordinary again.
    pub demoted: u64,
}
