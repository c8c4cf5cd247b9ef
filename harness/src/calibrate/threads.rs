//! The costs that take two threads: waking, switching, and sharing a core.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Native, Parker};

use super::results::Calibration;
use super::timing::{alone_and_beside, mean_ns, median, run_pinned_pair};
use crate::topology::Cpu;

const WAKE_UPS: usize = 200;
/// Long enough for the sleeper to be asleep, and its CPU idle.
const TIME_TO_FALL_ASLEEP: Nanos = Nanos::from_micros(200);
/// On a busy machine each wake-up may wait for a time slice.
const TIMEOUT: Duration = Duration::from_secs(1);

/// A thread that answers each wake-up with one of its own.
#[derive(Default)]
struct PingPong {
    sleeper: <Native as Platform>::Parker,
    caller: <Native as Platform>::Parker,
    woke_at: AtomicU64,
    done: AtomicBool,
}

impl PingPong {
    /// Calls `sample` repeatedly on the first of `cpus`, while a thread on the second answers its
    /// wake-ups.
    fn sample<T: Send>(cpus: (Cpu, Cpu), sample: impl Fn(&Self) -> T + Sync) -> Vec<T> {
        let ping_pong = Self::default();
        let lead = || {
            let began = Instant::now();
            let turns = (0..WAKE_UPS).take_while(|_| began.elapsed() < TIMEOUT);
            let samples = turns.map(|_| sample(&ping_pong)).collect();
            ping_pong.done.store(true, Release);
            ping_pong.sleeper.unpark();
            samples
        };
        let follow = || {
            while !ping_pong.done.load(Acquire) {
                ping_pong.sleeper.park();
                ping_pong.woke_at.store(Native::now().0, Relaxed);
                ping_pong.caller.unpark();
            }
        };
        run_pinned_pair(cpus, lead, follow).unwrap_or_default()
    }
}

pub(super) fn measure(
    home: Cpu,
    neighbour: Option<Cpu>,
    sibling: Option<Cpu>,
    found: &mut Calibration,
) {
    if let Some(neighbour) = neighbour {
        let samples = PingPong::sample((home, neighbour), |ping_pong| {
            Native::busy(TIME_TO_FALL_ASLEEP);
            let called = Native::now();
            ping_pong.sleeper.unpark();
            let call = Native::now() - called;
            ping_pong.caller.park();
            (call.0 as f64, ping_pong.woke_at.load(Relaxed).saturating_sub(called.0) as f64)
        });
        let (calls, latencies) = samples.into_iter().unzip();
        found.add("wake-call-ns", median(calls), "the median unpark of a sleeping thread");
        found.add("wake-latency-ns", median(latencies), "the median time until that thread runs");
    }
    let round_trips = PingPong::sample((home, home), |ping_pong| {
        mean_ns(1, |_| {
            ping_pong.sleeper.unpark();
            ping_pong.caller.park();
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
        mean_ns(20_000, |turn| {
            words.iter_mut().for_each(|word| *word = black_box(word.rotate_left(5) ^ turn));
        })
    };
    let (alone, beside) = alone_and_beside((home, sibling), work)?;
    Some((beside / alone).max(1.0))
}
