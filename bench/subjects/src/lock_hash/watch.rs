//! Checks mutual exclusion on a sample of the keys.
//!
//! Each watched key has a counter. A holder reads it after locking, and must find it unchanged
//! before releasing; an exclusive holder then adds one. Watching every key would add a cache miss
//! to every lock. The hottest key is 0, which is always watched.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_kernels::lock_table::Mode;

const ONE_KEY_IN: u64 = 64;
const MOST_WATCHED: u64 = 16_384;

pub(super) struct ExclusionCheck {
    counters: Box<[AtomicU32]>,
    breached_key: OnceLock<u64>,
}

impl ExclusionCheck {
    pub(super) fn new(keys: u64) -> Self {
        let watched = keys.div_ceil(ONE_KEY_IN).min(MOST_WATCHED);
        Self {
            counters: (0..watched).map(|_| AtomicU32::new(0)).collect(),
            breached_key: OnceLock::new(),
        }
    }

    pub(super) fn watcher(&self) -> ExclusionChecker<'_> {
        ExclusionChecker { watch: self, held: Vec::new() }
    }

    pub(super) fn verdict(&self) -> Result<(), String> {
        let breach =
            |key| Err(format!("key {key} was written while another transaction held its lock"));
        self.breached_key.get().map_or(Ok(()), breach)
    }
}

/// One client's part of the watch.
pub(super) struct ExclusionChecker<'a> {
    watch: &'a ExclusionCheck,
    /// Each watched key that is held, its counter, and the counter's value when it was locked.
    held: Vec<(u64, Mode, &'a AtomicU32, u32)>,
}

impl ExclusionChecker<'_> {
    #[inline]
    pub(super) fn locked(&mut self, key: u64, mode: Mode) {
        if key.is_multiple_of(ONE_KEY_IN)
            && let Some(counter) = self.watch.counters.get((key / ONE_KEY_IN) as usize)
        {
            self.held.push((key, mode, counter, counter.load(Relaxed)));
        }
    }

    #[inline]
    pub(super) fn releasing(&mut self) {
        while let Some((key, mode, counter, before)) = self.held.pop() {
            if counter.load(Relaxed) != before {
                self.watch.breached_key.get_or_init(|| key);
            }
            if mode == Mode::Exclusive {
                counter.store(before.wrapping_add(1), Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Mode::{Exclusive, Shared};
    use super::*;

    #[test]
    fn a_lock_granted_beside_an_exclusive_one_is_caught() {
        for (outer, inner, allowed) in
            [(Shared, Shared, true), (Shared, Exclusive, false), (Exclusive, Exclusive, false)]
        {
            let watch = ExclusionCheck::new(100);
            let (mut first, mut second) = (watch.watcher(), watch.watcher());
            first.locked(64, outer);
            second.locked(64, inner);
            second.releasing();
            first.releasing();
            assert_eq!(watch.verdict().is_ok(), allowed);
        }
    }
}
