//! Validates scans against concurrent writers (ROCC, ICDE 2018, sections III and IV).
//!
//! The key space is cut into logical ranges. A committing writer registers with each range that it
//! writes. A scanner notes a range's version before reading it, and at commit examines only the
//! writers registered since. The caller maps keys to ranges, and follows the paper's order:
//!
//! 1. [`observe`](RangeWorker::observe) each range before scanning it;
//! 2. lock the written rows, then [`register`](RangeWorker::register);
//! 3. [`validate`](RangeWorker::validate);
//! 4. install the writes if that passed, then [`finish`](RangeWorker::finish).
//!
//! Validation passes only if every other writer of a scanned key finished before the scan was
//! observed, has aborted, or registered after validation began. What the paper leaves open:
//!
//! - A transaction registers once in each range, and never conflicts with itself.
//! - A full list wraps, and a validator that finds its start overwritten fails. The paper blocks
//!   writers instead.
//! - A list's slot points to a *descriptor*, which holds the writer's keys and outcome. A slot
//!   records which trip round the list wrote it, and a descriptor records its position in the list.
//!   So a validator notices both a slot that is not yet filled and a descriptor that has been
//!   reused.
//! - A writer that registered before a scan, but had not finished, may not have written yet. So
//!   `observe` notes those writers' keys, and they are validated too. A caller whose scans wait for
//!   locked rows can [do without that](Config::scans_meet_locks).
//! - Aborted writers are skipped, even in a range that the scan covers. Writers that have neither
//!   committed nor aborted conflict.
//!
//! ```
//! use lockbench_kernels::platform::Native;
//! use lockbench_kernels::range_registry::{Config, Conflict, Outcome, RangeId, Variant, Write};
//!
//! let registry = Variant::Ring.build::<Native>(Config::new(2, 16, 64));
//! let (mut scanner, mut writer) = (registry.worker(), registry.worker());
//! let range = RangeId(3);
//!
//! scanner.observe(range, 300..=349);
//! writer.register(&[Write { range, key: 360 }]);
//! writer.finish(Outcome::Committed);
//! assert_eq!(scanner.validate(), Ok(()));
//!
//! writer.register(&[Write { range, key: 320 }]);
//! assert_eq!(scanner.validate(), Err(Conflict::Overlap));
//! ```

mod config;
mod descriptors;
mod global_list;
mod interface;
mod lists;
mod locked_list;
mod mutex_ranges;
mod ring;
mod worker;

pub use config::Config;
pub use interface::{Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, WHOLE_RANGE, Write};

use crate::Platform;

/// The designs of the registry. They share their descriptors, and differ in their lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// One list of all writers under one mutex, as in global write-set validation.
    GlobalList,
    /// A list and a mutex for each range.
    MutexRanges,
    /// ROCC's: a lock-free circular array for each range.
    Ring,
}

impl Variant {
    /// Every variant, the baseline first.
    pub const ALL: &[Self] = &[Self::GlobalList, Self::MutexRanges, Self::Ring];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::GlobalList => "global-list",
            Self::MutexRanges => "mutex-ranges",
            Self::Ring => "ring",
        }
    }

    /// About how much memory a registry takes on real threads. It never grows.
    pub fn bytes(self, config: Config) -> u64 {
        const LINE: u64 = 128;
        let list = |slots: usize| LINE + (4 * slots as u64).next_multiple_of(LINE);
        let lists = match self {
            Self::GlobalList => list(global_list::capacity(config)),
            Self::MutexRanges | Self::Ring => config.ranges as u64 * list(config.ring),
        };
        lists + config.workers as u64 * (LINE + 16 * config.keys_per_worker as u64)
    }

    /// An empty registry.
    ///
    /// # Panics
    ///
    /// If a size is outside the limits that [`Config`] states.
    pub fn build<P: Platform>(self, config: Config) -> Box<dyn RangeRegistry> {
        use worker::Registry;
        assert!(is_within_limits(config), "a size is out of range: {config:?}");
        match self {
            Self::GlobalList => {
                Box::new(Registry::new(config, global_list::GlobalList::<P>::new(config)))
            }
            Self::MutexRanges => {
                Box::new(Registry::new(config, mutex_ranges::MutexRanges::<P>::new(config)))
            }
            Self::Ring => Box::new(Registry::new(config, ring::Rings::<P>::new(config))),
        }
    }
}

fn is_within_limits(config: Config) -> bool {
    (1..=1 << 14).contains(&config.workers)
        && (1..=Config::MOST_RANGES).contains(&config.ranges)
        && (1..=Config::MOST_RING).contains(&config.ring)
        && config.keys_per_worker.is_power_of_two()
        && config.keys_per_worker <= descriptors::MAX_RECORDS / config.workers
}

#[cfg(test)]
mod tests;
