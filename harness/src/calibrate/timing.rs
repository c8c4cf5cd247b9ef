//! Runs code on pinned threads, and times it in batches.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread;
use std::time::Instant;

use crate::host::os;
use crate::topology::Cpu;

/// How many batches a measurement takes.
pub(super) const BATCHES: usize = 25;

/// Runs `work` on a new thread that is pinned to `cpu`. `None` if the pin did not hold.
pub(super) fn run_pinned<T: Send>(cpu: Cpu, work: impl FnOnce() -> T + Send) -> Option<T> {
    thread::scope(|scope| scope.spawn(|| os::set_affinity(&[cpu.id]).then(work)).join().ok()?)
}

/// Runs `lead` and `follow` at once, each pinned. `lead` must make `follow` return.
pub(super) fn run_pinned_pair<T: Send>(
    (first, second): (Cpu, Cpu),
    lead: impl FnOnce() -> T + Send,
    follow: impl FnOnce() + Send,
) -> Option<T> {
    thread::scope(|scope| {
        let follower = scope.spawn(|| (os::set_affinity(&[second.id]), follow()).0);
        let leader = scope.spawn(|| (os::set_affinity(&[first.id]), lead()));
        let (pinned, found) = leader.join().ok()?;
        (follower.join().ok()? && pinned).then_some(found)
    })
}

/// The time that `batch` reports on the first of `cpus` while the second is idle, and while the
/// second runs the same.
pub(super) fn alone_and_beside(
    cpus: (Cpu, Cpu),
    batch: impl Fn() -> f64 + Sync,
) -> Option<(f64, f64)> {
    // Both are medians, because the best batch beside the other thread would be one in which that
    // was interrupted.
    let typical = || median((0..BATCHES).map(|_| batch()).collect());
    let (started, done) = (AtomicBool::new(false), AtomicBool::new(false));
    let lead = || {
        while !started.load(Acquire) {
            thread::yield_now();
        }
        let beside = typical();
        done.store(true, Release);
        beside
    };
    let follow = || {
        started.store(true, Release);
        while !done.load(Acquire) {
            batch();
        }
    };
    let beside = run_pinned_pair(cpus, lead, follow)??;
    Some((run_pinned(cpus.0, typical)??, beside))
}

/// The mean time of `turns` calls, in nanoseconds.
#[inline(always)]
pub(super) fn mean_ns(turns: u64, call: impl FnMut(u64)) -> f64 {
    let began = Instant::now();
    (0..turns).for_each(call);
    began.elapsed().as_nanos() as f64 / turns as f64
}

/// The least of [`BATCHES`] measurements.
pub(super) fn best_of_batches(mut batch: impl FnMut() -> f64) -> Option<f64> {
    (0..BATCHES).map(|_| batch()).reduce(f64::min)
}

pub(super) fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}
