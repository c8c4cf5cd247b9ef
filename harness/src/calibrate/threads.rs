//! The costs that take two threads: waking, switching, and sharing a core.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use lockbench_kernels::platform::{Nanos, Native, Parker, Platform};

use super::results::Calibration;
use super::timing::{BATCHES, best, each, median, on, on_both};
use crate::topology::Cpu;

const WAKE_UPS: usize = 200;
/// Long enough for the sleeper to be asleep, and its CPU idle.
const SETTLING: Nanos = Nanos::from_micros(200);
/// On a busy machine each wake-up may wait for a time slice.
const PATIENCE: Duration = Duration::from_secs(1);

/// A thread that answers each wake-up with one of its own.
#[derive(Default)]
struct Echo {
    sleeper: <Native as Platform>::Parker,
    caller: <Native as Platform>::Parker,
    woke_at: AtomicU64,
    done: AtomicBool,
}

impl Echo {
    /// The samples that `sample` takes on the first of `cpus`, with the echo on the second.
    fn sample<T: Send>(cpus: (Cpu, Cpu), sample: impl Fn(&Self) -> T + Sync) -> Vec<T> {
        let echo = Self::default();
        let lead = || {
            let began = Instant::now();
            let turns = (0..WAKE_UPS).take_while(|_| began.elapsed() < PATIENCE);
            let samples = turns.map(|_| sample(&echo)).collect();
            echo.done.store(true, Release);
            echo.sleeper.unpark();
            samples
        };
        let follow = || {
            while !echo.done.load(Acquire) {
                echo.sleeper.park();
                echo.woke_at.store(Native::now().0, Relaxed);
                echo.caller.unpark();
            }
        };
        on_both(cpus, lead, follow).unwrap_or_default()
    }
}

pub(super) fn measure(
    home: Cpu,
    neighbour: Option<Cpu>,
    sibling: Option<Cpu>,
    found: &mut Calibration,
) {
    if let Some(neighbour) = neighbour {
        let samples = Echo::sample((home, neighbour), |echo| {
            Native::busy(SETTLING);
            let called = Native::now();
            echo.sleeper.unpark();
            let call = Native::now() - called;
            echo.caller.park();
            (call.0 as f64, echo.woke_at.load(Relaxed).saturating_sub(called.0) as f64)
        });
        let (calls, latencies) = samples.into_iter().unzip();
        found.add("wake-call-ns", median(calls), "the median unpark of a sleeping thread");
        found.add("wake-latency-ns", median(latencies), "the median time until that thread runs");
    }
    let round_trips = Echo::sample((home, home), |echo| {
        each(1, |_| {
            echo.sleeper.unpark();
            echo.caller.park();
        })
    });
    let switch = median(round_trips).map(|round_trip| round_trip / 2.0);
    found.add("switch-ns", switch, "half a round trip between two threads on one CPU");
    let slowdown = sibling.and_then(|sibling| sibling_slowdown(home, sibling));
    found.add("sibling-slowdown", slowdown, "independent arithmetic, beside the same on a sibling");
}

fn sibling_slowdown(home: Cpu, sibling: Cpu) -> Option<f64> {
    let work = || {
        let mut words = black_box([1u64, 2, 3, 4]);
        each(20_000, |turn| {
            words.iter_mut().for_each(|word| *word = black_box(word.rotate_left(5) ^ turn));
        })
    };
    let (started, done) = (AtomicBool::new(false), AtomicBool::new(false));
    let lead = || {
        while !started.load(Acquire) {
            std::thread::yield_now();
        }
        // The best batch would be one in which the sibling was interrupted.
        let beside = median((0..BATCHES).map(|_| work()).collect());
        done.store(true, Release);
        beside
    };
    let follow = || {
        started.store(true, Release);
        while !done.load(Acquire) {
            work();
        }
    };
    let beside = on_both((home, sibling), lead, follow)??;
    Some((beside / on(home, || best(work))??).max(1.0))
}
