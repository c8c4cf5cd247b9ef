//! Runs code on pinned threads, and times it in batches.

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
