//! Measures the time to transfer a cache line between each pair of CPUs.
//!
//! Two pinned threads take turns to increment a counter. Each spins on a compare-and-swap, so a
//! turn is one transfer. A store and a spinning load would make two.
//!
//! The time depends on which slice of the shared cache, and which socket's memory, the line belongs
//! to. So each pair is timed on lines from many pages, half of them first touched by each thread,
//! and the median is taken.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::timing::{mean_ns, median, run_pinned_pair};
use crate::topology::Cpu;

const LINES_PER_SIDE: usize = 6;
/// The distance between the timed lines, in words. It is a page plus a line, so that they differ in
/// both page and cache set.
const STRIDE: usize = (4096 + 64) / size_of::<u64>();
/// Enough that the allocator maps fresh pages for it.
const REGION_WORDS: usize = 1 << 15;
const BATCHES: u64 = 3;
const ROUND_TRIPS: u64 = 64;
/// How long a pair may take on a busy machine before it is given up.
const TIMEOUT: Duration = Duration::from_secs(2);
/// The plausible latencies. A lower one means a broken clock or loop, and a higher one that the two
/// threads shared a CPU.
const POSSIBLE_NS: std::ops::RangeInclusive<f64> = 1.0..=5_000.0;

/// How far apart two CPUs are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Distance {
    /// They share a core.
    Sibling,
    /// They share a socket.
    Socket,
    /// They share neither.
    Cross,
}

impl Distance {
    pub(super) fn of(one: Cpu, other: Cpu) -> Self {
        match (one.socket == other.socket, one.core == other.core) {
            (true, true) => Self::Sibling,
            (true, false) => Self::Socket,
            (false, _) => Self::Cross,
        }
    }
}

/// One-way latencies between CPUs.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Matrix {
    /// The CPUs, socket by socket and core by core.
    pub cpus: Vec<Cpu>,
    /// Two positions in `cpus`, the lower first, and their latency in nanoseconds.
    pub pairs: Vec<(usize, usize, f64)>,
    /// Pairs that gave an impossible figure, or none.
    pub rejected: usize,
}

impl Matrix {
    pub(super) fn estimate(cpus: usize, most: usize) -> String {
        let all = cpus * cpus.saturating_sub(1) / 2;
        let timed = all.min(most);
        // A pair makes about 2,300 round trips, and starts two threads.
        format!("{timed} of {all} pairs of CPUs, in about {} s", (timed / 700).max(1))
    }

    pub(super) fn measure(cpus: &[Cpu], most: usize) -> Self {
        Self::fill(cpus, most, latencies)
    }

    fn fill(cpus: &[Cpu], most: usize, time: impl Fn(Cpu, Cpu) -> Vec<f64>) -> Self {
        let mut matrix = Self { cpus: cpus.to_vec(), ..Self::default() };
        for (one, other) in sample(cpus, most) {
            let mut lines = time(cpus[one], cpus[other]);
            lines.retain(|latency| POSSIBLE_NS.contains(latency));
            match median(lines) {
                Some(latency) => matrix.pairs.push((one, other, latency)),
                None => matrix.rejected += 1,
            }
        }
        matrix
    }

    /// The median over the pairs that are this far apart.
    pub fn median(&self, distance: Distance) -> Option<f64> {
        median(self.latencies(distance))
    }

    /// The medians within a domain and between domains, if each socket's `cores` are divided among
    /// several last-level caches. The pairs within a domain are taken to be the quickest.
    pub(super) fn domain_medians(&self, cores: usize, domains: usize) -> [Option<f64>; 2] {
        let mut within = self.latencies(Distance::Socket);
        within.sort_by(f64::total_cmp);
        let neighbours = if domains > 1 { (cores / domains).saturating_sub(1) } else { 0 };
        let between = within.split_off(within.len() * neighbours / cores.saturating_sub(1).max(1));
        [within, between].map(median)
    }

    fn latencies(&self, distance: Distance) -> Vec<f64> {
        let apart = |a: usize, b: usize| Distance::of(self.cpus[a], self.cpus[b]) == distance;
        self.pairs.iter().filter(|pair| apart(pair.0, pair.1)).map(|pair| pair.2).collect()
    }
}

/// At most `most` pairs, drawn from each distance in turn so that the rare ones are not missed.
fn sample(cpus: &[Cpu], most: usize) -> Vec<(usize, usize)> {
    let mut pairs: Vec<_> = (0..cpus.len()).flat_map(|b| (0..b).map(move |a| (a, b))).collect();
    pairs.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(1));
    let mut drawn = [0; 3];
    pairs.sort_by_cached_key(|&(a, b)| {
        let drawn = &mut drawn[Distance::of(cpus[a], cpus[b]) as usize];
        *drawn += 1;
        *drawn
    });
    pairs.truncate(most);
    pairs
}

/// Two threads passing lines back and forth. Each line must start as zero.
pub(super) struct Rally {
    began: Instant,
    given_up: AtomicBool,
}

impl Rally {
    pub(super) fn new() -> Self {
        Self { began: Instant::now(), given_up: AtomicBool::new(false) }
    }

    /// Returns the one-way latency of `line`, unless the time is up.
    pub(super) fn lead(&self, line: &AtomicU64) -> Option<f64> {
        let batch = |batch| {
            mean_ns(ROUND_TRIPS, |trip| self.take_turn(line, 2 * (batch * ROUND_TRIPS + trip)))
        };
        let round_trip = (0..BATCHES).map(batch).fold(f64::INFINITY, f64::min);
        (!self.given_up.load(Relaxed)).then_some(round_trip / 2.0)
    }

    pub(super) fn follow(&self, line: &AtomicU64) {
        (0..BATCHES * ROUND_TRIPS).for_each(|trip| self.take_turn(line, 2 * trip + 1));
    }

    /// This loop has no pause instruction, since one takes about as long as the transfer.
    fn take_turn(&self, line: &AtomicU64, value: u64) {
        let mut spins = 0u32;
        while line.compare_exchange(value, value + 1, Relaxed, Relaxed).is_err()
            && !self.given_up.load(Relaxed)
        {
            spins = spins.wrapping_add(1);
            if spins.is_multiple_of(1 << 16) && self.began.elapsed() > TIMEOUT {
                self.given_up.store(true, Relaxed);
            }
        }
    }
}

/// The one-way latency of each of several lines.
fn latencies(one: Cpu, other: Cpu) -> Vec<f64> {
    let regions: [OnceLock<Vec<AtomicU64>>; 2] = Default::default();
    let lines = |side: usize| {
        regions[side].get_or_init(|| (0..REGION_WORDS).map(|_| AtomicU64::new(0)).collect());
        regions.iter().flat_map(|region| region.wait().iter().step_by(STRIDE).take(LINES_PER_SIDE))
    };
    let rally = Rally::new();
    let lead = || lines(0).map_while(|line| rally.lead(line)).collect();
    let follow = || lines(1).for_each(|line| rally.follow(line));
    run_pinned_pair((one, other), lead, follow).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::Topology;

    #[test]
    fn a_small_sample_of_a_large_machine_holds_every_distance() {
        let topology = Topology::uniform(2, 64, 2);
        let time = |a, b| vec![[8.0, 50.0, 130.0][Distance::of(a, b) as usize]];
        let matrix = Matrix::fill(topology.cpus(), 6, time);
        let medians =
            [Distance::Sibling, Distance::Socket, Distance::Cross].map(|d| matrix.median(d));
        assert_eq!((matrix.pairs.len(), medians), (6, [8.0, 50.0, 130.0].map(Some)));
        assert!(Matrix::estimate(256, 5_000).starts_with("5000 of 32640 pairs"));
    }

    #[test]
    fn the_quickest_pairs_of_a_socket_are_those_within_a_domain() {
        let topology = Topology::uniform(2, 48, 2);
        let time = |a: Cpu, b: Cpu| vec![if a.core / 8 == b.core / 8 { 23.0 } else { 107.0 }];
        let matrix = Matrix::fill(topology.cpus(), 600, time);
        assert_eq!(matrix.domain_medians(48, 6), [Some(23.0), Some(107.0)]);
        assert_eq!(matrix.domain_medians(48, 1), [None, Some(107.0)]);
    }

    #[test]
    fn one_odd_address_does_not_decide_a_pair() {
        let topology = Topology::uniform(1, 2, 1);
        let matrix = Matrix::fill(topology.cpus(), 9, |_, _| vec![140.0, 48.0, 50.0, 20.0, 52.0]);
        assert_eq!(matrix.pairs, [(0, 1, 50.0)]);
    }

    #[test]
    fn impossible_figures_are_rejected() {
        let topology = Topology::uniform(1, 3, 1);
        let matrix = Matrix::fill(topology.cpus(), 9, |_, _| vec![0.0, f64::NAN, 3e6]);
        assert_eq!((matrix.rejected, matrix.median(Distance::Socket)), (3, None));
    }
}
