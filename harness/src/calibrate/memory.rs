//! Measures the latency of caches and memory by pointer chasing: each load gives the address of the
//! next, in a random cycle of lines that no prefetcher can predict.

use std::hint::black_box;
use std::path::Path;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::results::Calibration;
use super::timing::{best_of_batches, mean_ns, run_pinned};
use crate::host::{Host, Limits};
use crate::topology::Cpu;

const MIB: u64 = 1 << 20;
const HOPS: u64 = 8_000;
/// More misses than any core keeps in flight.
const CHAINS: usize = 32;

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
}

pub(super) fn hit() -> Option<f64> {
    PointerChain::new(8 << 10).chase::<1>(0)
}

/// Measures from `home`. `far` is a CPU of another socket.
pub(super) fn measure(host: &Host, home: Cpu, far: Option<Cpu>, found: &mut Calibration) {
    let caches = host.topology().caches();
    let shared = caches.last().map_or(32 * MIB, |cache| cache.bytes);
    if let [.., private, last] = caches
        && last.level > private.level
        && shared > 4 * private.bytes
    {
        let pointers = PointerChain::new((4 * private.bytes).min(shared / 2));
        let time = run_pinned(home, || pointers.chase::<1>(2 * pointers.0.len())).flatten();
        found.add("shared-cache-ns", time, "a dependent load from just past the private cache");
    }
    let available = Limits::read(Path::new("/")).memory_bytes.unwrap_or(u64::MAX);
    let bytes = (6 * shared).clamp(256 * MIB, 2048 * MIB).min(available / 4);
    if bytes < 2 * shared {
        return;
    }
    let local = run_pinned(home, || {
        let pointers = PointerChain::new(bytes);
        pointers.chase::<1>(0).zip(pointers.chase::<CHAINS>(0))
    });
    if let Some((alone, together)) = local.flatten() {
        found.add(
            "memory-ns",
            Some(alone),
            "a dependent load, on huge pages where they are offered",
        );
        let overlap = (alone / together).round();
        found.add("parallel-misses", Some(overlap), "the gain from 32 independent chains of loads");
    }
    let remote = far.and_then(|far| run_pinned(far, || PointerChain::new(bytes)));
    let time = remote.and_then(|pointers| run_pinned(home, || pointers.chase::<1>(0))?);
    found.add("remote-memory-ns", time, "a dependent load of memory touched on another socket");
}
