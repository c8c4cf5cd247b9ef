//! Measures the latency of caches and memory by pointer chasing: each load gives the address of the
//! next, in a random cycle of lines that no prefetcher can predict. The same lines then serve to
//! measure bandwidth, and what a miss costs beside a sibling.

use std::hint::black_box;
use std::path::Path;
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::matrix::Distance;
use super::results::Calibration;
use super::timing::{alone_and_beside, best_of_batches, mean_ns, run_pinned};
use crate::host::{Host, Limits, os};
use crate::topology::Cpu;

const MIB: u64 = 1 << 20;
const HOPS: u64 = 8_000;
/// More misses than any core keeps in flight.
const CHAINS: usize = 32;
/// How often the lines are read through, to find the bandwidth.
const PASSES: usize = 5;
/// The steps of arithmetic between two loads, which come to about the work on one row.
const STEPS_PER_LOAD: u64 = 64;

/// The index of the next line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(usize);

struct PointerChain(Vec<Line>);

impl PointerChain {
    /// One cycle through all of `bytes`, by Sattolo's shuffle. The calling thread touches it first.
    fn new(bytes: u64) -> Self {
        let count = bytes as usize / size_of::<Line>();
        let mut lines = Vec::<Line>::with_capacity(count);
        let start = lines.as_mut_ptr().cast::<u8>();
        let skipped = start.align_offset(2 * MIB as usize);
        if let Some(length) = (bytes as usize).checked_sub(skipped) {
            // SAFETY: the range is inside the allocation, and the advice changes no contents.
            unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
        }
        lines.extend((0..count).map(Line));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        (1..count).rev().for_each(|at| lines.swap(at, random.random_range(0..at)));
        Self(lines)
    }

    /// The time of one hop, after `warming` hops, when `N` chains are followed at once.
    fn chase<const N: usize>(&self, warming: usize) -> Option<f64> {
        let mut at: [usize; N] = std::array::from_fn(|chain| (chain + 1) * self.0.len() / (N + 2));
        let mut hop = |_| at.iter_mut().for_each(|at| *at = self.0[*at].0);
        (0..warming as u64).for_each(&mut hop);
        let time = best_of_batches(|| mean_ns(HOPS / N as u64, &mut hop));
        black_box(at);
        time.map(|time| time / N as f64)
    }

    /// The gigabytes a second that `cpus` read together, each from its own part of the lines.
    fn bandwidth(&self, cpus: &[Cpu]) -> Option<f64> {
        let parts = self.0.chunks(self.0.len().div_ceil(cpus.len()));
        let barrier = &Barrier::new(parts.len());
        let read = |cpu: &Cpu, part: &[Line]| {
            let pinned = os::set_affinity(&[cpu.id]);
            let spans = [(); PASSES].map(|()| {
                barrier.wait();
                let began = Instant::now();
                black_box(black_box(part).iter().fold(0, |all, line| all ^ line.0));
                (began, Instant::now())
            });
            pinned.then_some(spans)
        };
        let spans: Vec<_> = thread::scope(|scope| {
            let readers =
                cpus.iter().zip(parts).map(|(cpu, part)| scope.spawn(move || read(cpu, part)));
            let readers: Vec<_> = readers.collect();
            readers.into_iter().map(|reader| reader.join().ok()?).collect::<Option<_>>()
        })?;
        let times = (0..PASSES).filter_map(|pass| {
            let pass = || spans.iter().map(|spans| spans[pass]);
            Some(pass().map(|span| span.1).max()? - pass().map(|span| span.0).min()?)
        });
        Some(size_of_val(&*self.0) as f64 / times.min()?.as_nanos() as f64)
    }

    /// How many times longer a miss stalls the first of `cpus` while the second works too. The
    /// loads do not depend on each other, so a core overlaps them with as much work as it can hold.
    fn sibling_miss_slowdown(&self, cpus: (Cpu, Cpu)) -> Option<f64> {
        let batches = AtomicU64::new(0);
        let time = |lines: &[Line]| {
            alone_and_beside(cpus, || {
                let mut random = Xoshiro256PlusPlus::seed_from_u64(batches.fetch_add(1, Relaxed));
                mean_ns(HOPS, |_| {
                    black_box(lines[random.random_range(0..lines.len())].0);
                    (0..STEPS_PER_LOAD).for_each(|step| _ = black_box(step));
                })
            })
        };
        let (hits, misses) = (time(&self.0[..1])?, time(&self.0)?);
        (misses.0 > hits.0).then(|| ((misses.1 - hits.1) / (misses.0 - hits.0)).max(1.0))
    }
}

pub(super) fn hit() -> Option<f64> {
    PointerChain::new(8 << 10).chase::<1>(0)
}

/// Measures from `home`, which is one of `cpus`.
pub(super) fn measure(host: &Host, cpus: &[Cpu], home: Cpu, found: &mut Calibration) {
    let caches = host.topology().caches();
    let shared = caches.last().map_or(32 * MIB, |cache| cache.bytes);
    let private = match caches {
        [.., private, last] if last.level > private.level && shared > 4 * private.bytes => {
            Some(private.bytes)
        }
        _ => None,
    };
    let time = private.and_then(|private| latency(home, (4 * private).min(shared / 2)));
    found.add("shared-cache-ns", time, "a dependent load from just past the private cache");
    let available = Limits::read(Path::new("/")).memory_bytes.unwrap_or(u64::MAX);
    let all_shared = found.value("shared-cache-kib").map_or(shared, |kib| (kib as u64) << 10);
    let bytes = (6 * all_shared).clamp(256 * MIB, 2048 * MIB).min(available / 4);
    if bytes < 2 * shared {
        return;
    }
    let at = |distance| {
        cpus.iter().copied().find(|&cpu| cpu != home && Distance::of(home, cpu) == distance)
    };
    let socket: Vec<_> = cpus.iter().copied().filter(|cpu| cpu.socket == home.socket).collect();
    // All the socket's caches together must hold little of what it reads.
    let bandwidth =
        |lines: &PointerChain| (bytes >= 4 * all_shared).then(|| lines.bandwidth(&socket))?;
    if let Some(local) = run_pinned(home, || PointerChain::new(bytes)) {
        let times =
            run_pinned(home, || local.chase::<1>(0).zip(local.chase::<CHAINS>(0))).flatten();
        let alone = times.map(|(alone, _)| alone);
        found.add("memory-ns", alone, "a dependent load, on huge pages where they are offered");
        if let Some((private, memory_ns)) = private.zip(alone) {
            let part = cached_part(private, shared, memory_ns, |bytes| latency(home, bytes));
            let kib = part.map(|(bytes, _)| (all_shared / shared * bytes / 1_024) as f64);
            found.add("shared-cache-kib", kib, "what stays in it; others take the rest");
            found.add("shared-cache-ns", part.map(|it| it.1), "a dependent load from that part");
        }
        let overlap = times.map(|(alone, together)| (alone / together).round());
        found.add("parallel-misses", overlap, "the gain from 32 independent chains of loads");
        found.add(
            "memory-gb-per-s",
            bandwidth(&local),
            "all of a socket's CPUs reading its memory",
        );
        let slowdown =
            at(Distance::Sibling).and_then(|other| local.sibling_miss_slowdown((home, other)));
        found.add(
            "sibling-miss-slowdown",
            slowdown,
            "independent loads, beside the same on a sibling",
        );
    }
    if let Some(remote) =
        at(Distance::Cross).and_then(|far| run_pinned(far, || PointerChain::new(bytes)))
    {
        let time = run_pinned(home, || remote.chase::<1>(0)).flatten();
        found.add("remote-memory-ns", time, "a dependent load of memory touched on another socket");
        found.add(
            "link-gb-per-s",
            bandwidth(&remote),
            "all of a socket's CPUs reading that memory",
        );
    }
}

/// The time of a dependent load among `bytes` that `home` has just been through.
fn latency(home: Cpu, bytes: u64) -> Option<f64> {
    let pointers = PointerChain::new(bytes);
    run_pinned(home, || pointers.chase::<1>(2 * pointers.0.len())).flatten()
}

/// A virtual machine reports the whole shared cache, but may be left only a small part of it. If that
/// is under a quarter, this gives its size and its latency.
fn cached_part(
    private: u64,
    shared: u64,
    memory_ns: f64,
    latency: impl Fn(u64) -> Option<f64>,
) -> Option<(u64, f64)> {
    let sizes = std::iter::successors(Some(private * 3 / 2), |bytes| Some(bytes * 4 / 3));
    let mut cached = Vec::new();
    for bytes in sizes.take_while(|&bytes| bytes <= shared / 4) {
        match latency(bytes)? {
            time if time < memory_ns / 2.0 => cached.push((bytes, time)),
            // The smallest sizes are partly in the private cache, and the largest partly in memory.
            _ => return Some((cached.last()?.0, cached[cached.len() / 2].1)),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_cache_is_cut_down_only_if_most_of_it_is_out_of_reach() {
        let part = |reach| {
            let latency = |bytes| Some(if bytes <= reach * MIB { 15.0 } else { 140.0 });
            cached_part(MIB, 32 * MIB, 150.0, latency).map(|(bytes, time)| (bytes / MIB, time))
        };
        assert_eq!([0, 3, 20].map(part), [None, Some((2, 15.0)), None]);
    }
}
