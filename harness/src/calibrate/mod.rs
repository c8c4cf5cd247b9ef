//! Measures this machine's costs, as the constants of a machine profile.
//!
//! Most costs are the best of several short batches, since noise only ever adds time. A result that
//! is physically impossible is dropped, so the profile takes that constant from its base profile.

mod contention;
mod matrix;
mod memory;
mod results;
mod threads;
mod timing;

use std::hint::{black_box, spin_loop};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Native};
use lockbench_profiles::machine::MOST_DOMAINS;

use crate::host::{Host, os};
use crate::topology::{Cpu, Pin};
pub use matrix::{Distance, Matrix};
pub use results::{Calibration, Cost};
use timing::{BATCHES, best_of_batches, mean_ns, median, run_pinned};

impl Calibration {
    /// Measures `host` on its allowed CPUs, timing at most `pairs` pairs of them. `announce` is
    /// told of each stage.
    pub fn measure(host: &Host, pairs: usize, announce: &mut dyn FnMut(&str)) -> Self {
        let cpus = host.topology().order(&Pin::Compact).unwrap_or_default();
        let mut found = Self::default();
        let Some(&home) = cpus.iter().min_by_key(|cpu| cpu.efficiency) else { return found };
        let at = |distance| {
            cpus.iter().copied().find(|cpu| *cpu != home && Distance::of(home, *cpu) == distance)
        };
        found.add_topology(host);
        announce("private costs");
        found.add_private_costs(home);
        announce(&Matrix::estimate(cpus.len(), pairs));
        found.matrix = Matrix::measure(&cpus, pairs);
        let count = |key| found.value(key).unwrap_or(1.0) as usize;
        let [domain, socket] =
            found.matrix.domain_medians(count("cores-per-socket"), count("cache-domains"));
        for (key, median) in [
            ("sibling-transfer-ns", found.matrix.median(Distance::Sibling)),
            ("domain-transfer-ns", domain),
            ("socket-transfer-ns", socket),
            ("cross-transfer-ns", found.matrix.median(Distance::Cross)),
        ] {
            found.add(key, median, "half a round trip of one line; the median over pairs");
        }
        contention::measure(home, at(Distance::Socket), at(Distance::Cross), &mut found);
        announce("memory");
        memory::measure(host, &cpus, home, &mut found);
        announce("waking and switching");
        let neighbour = at(Distance::Socket).or(at(Distance::Cross)).or(at(Distance::Sibling));
        threads::measure(home, neighbour, at(Distance::Sibling), &mut found);
        found
    }

    fn add_topology(&mut self, host: &Host) {
        let topology = host.topology();
        let (sockets, cores) = (topology.sockets(), topology.cores());
        let caches = topology.caches();
        let last = caches.last().map(|cache| cache.level);
        let private = caches.iter().rfind(|cache| Some(cache.level) < last);
        let shared = caches.iter().filter(|cache| Some(cache.level) == last);
        let domains = shared.clone().map(|cache| cache.count).sum::<usize>().min(MOST_DOMAINS);
        let shared: u64 = shared.map(|cache| cache.bytes * cache.count as u64).sum();
        for (key, count) in [
            ("sockets", sockets),
            ("cores-per-socket", cores.div_ceil(sockets)),
            ("threads-per-core", (topology.cpus().len() + cores / 2) / cores),
            ("private-cache-kib", private.map_or(0, |cache| cache.bytes as usize >> 10)),
            ("shared-cache-kib", (shared as usize >> 10) / sockets),
            ("cache-domains", domains / sockets),
        ] {
            self.add(key, Some(count as f64), "the topology");
        }
    }

    fn add_private_costs(&mut self, home: Cpu) {
        let word = AtomicU64::new(0);
        let word = black_box(&word);
        let costs = || {
            os::minimise_timer_slack();
            let sleep = Nanos::from_micros(100);
            let overshoot = |_| mean_ns(1, |_| Native::sleep(sleep)) - sleep.0 as f64;
            let slack = median((0..BATCHES * 4).map(overshoot).collect());
            [
                (
                    "step-ns",
                    best_of_batches(|| mean_ns(20_000, |turn| _ = black_box(turn))),
                    "a turn of a loop",
                ),
                ("hit-ns", memory::hit(), "a dependent load from the nearest cache"),
                (
                    "atomic-ns",
                    best_of_batches(|| mean_ns(5_000, |_| _ = word.fetch_add(1, SeqCst))),
                    "an uncontended fetch-add",
                ),
                (
                    "clock-ns",
                    best_of_batches(|| mean_ns(2_000, |_| _ = black_box(Native::now()))),
                    "a clock read",
                ),
                (
                    "pause-ns",
                    best_of_batches(|| {
                        mean_ns(2_000, |_| _ = (spin_loop(), black_box(word.load(Relaxed))))
                    }),
                    "a turn of a spin loop",
                ),
                (
                    "yield-ns",
                    best_of_batches(|| mean_ns(4, |_| thread::yield_now())),
                    "a yield on an idle CPU",
                ),
                ("timer-slack-ns", slack, "the median overshoot of a 100 us sleep"),
            ]
        };
        for (key, value, method) in run_pinned(home, costs).into_iter().flatten() {
            self.add(key, value, method);
        }
    }
}
