//! How long a trial will take, before one like it has run.
//!
//! The constants are CPU times of a release build on a small virtual machine. A simulated trial of
//! a given virtual length is the exception: its steps depend on how much its threads wait, so this
//! is only a guess, and a dry run [probes](super::probe) it.

use std::path::Path;
use std::thread;
use std::time::Duration;

use lockbench_harness::host::Limits;
use lockbench_subjects::usage::Usage;

use super::effort::Effort;
use super::point::Point;

const PROCESS_NS: f64 = 2e6;
const THREAD_NS: f64 = 100e3;
/// To fill a byte of new memory with data, and to check it afterwards.
const BYTE_NS: f64 = 2.5;
/// The same on one thread, which meets no other in the kernel.
const SIMULATED_BYTE_NS: f64 = 1.5;
/// More loaders than this wait for the kernel to clear pages.
const MOST_LOADERS: usize = 8;
/// A simulated step, when the data fits in the host's caches and when it does not.
const STEP_NS: [f64; 2] = [130.0, 250.0];
const HOST_CACHE_BYTES: u64 = 16 << 20;
/// A step over a row takes as long again for each this many bytes.
const BYTES_PER_STEP: u64 = 512;
const STEPS_PER_ROW: u64 = 4;
/// To commit, to sleep and to be woken.
const STEPS_PER_DELAY: u64 = 50;
/// The steps that a simulated CPU takes in a virtual second, if it never waits.
const STEPS_PER_CPU_SECOND: f64 = 100e6;
/// A warm-up goes on until some operations have ended. The whole trial then has about this many,
/// unless that takes over this many times its effort.
const FEWEST_OPERATIONS: u64 = 100;
const MOST_EFFORTS: u64 = 10;
/// Over a whole sweep, trials that may run on to settle take about this many times their first run.
const USUAL_RUNNING_ON: u64 = 2;
/// Longer than any run, and short enough to be summed over one.
const LONGEST: Duration = Duration::from_secs(1_000_000_000);

/// How much the clients of a simulated trial are taken to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    /// For their modelled delays, and at times for each other.
    Likely,
    /// Never.
    Unhindered,
}

/// The wall time that a trial of each of these points adds to a run, beyond a real warm-up and
/// window.
pub(super) fn overheads(points: &[&Point<'_>]) -> Vec<Duration> {
    share_cpus(points, points.iter().map(|point| alone(point)).collect())
}

/// The wall time that each trial adds to its round, given what it takes `alone`. The simulated ones
/// run side by side, so together they take their share of the CPUs' time, or as long as the longest.
pub(super) fn share_cpus(points: &[&Point<'_>], mut alone: Vec<Duration>) -> Vec<Duration> {
    let side_by_side = at_once(points) as u32;
    let simulated = alone.iter_mut().zip(points).filter(|(_, point)| is_simulated(point));
    let times: Vec<_> = simulated.map(|(time, _)| time).collect();
    let total: Duration = times.iter().map(|time| **time).sum();
    let longest = times.iter().map(|time| **time).max().unwrap_or_default();
    let round = longest.max(total / side_by_side);
    if round < total {
        times.into_iter().for_each(|time| *time = time.mul_f64(round.div_duration_f64(total)));
    }
    alone
}

/// How many of these points' simulations run at once: one a CPU, or as many as the limits allow.
pub(super) fn at_once(points: &[&Point<'_>]) -> usize {
    let simulated = || points.iter().filter(|point| is_simulated(point));
    let Some(largest) = simulated().map(|point| point.memory_bytes).max() else { return 1 };
    let limits = Limits::read(Path::new("/"));
    // The memory is only an estimate. Each process starts one thread beside its own.
    let by_memory = limits.memory_bytes.map(|bytes| bytes / 2 / largest.max(1));
    let by_threads = limits.threads.map(|ceiling| ceiling.room() / 2);
    let cpus = thread::available_parallelism().map_or(1, usize::from).min(simulated().count());
    by_memory.into_iter().chain(by_threads).fold(cpus as u64, u64::min).max(1) as usize
}

pub(super) fn is_simulated(point: &Point<'_>) -> bool {
    point.how.target.profile.is_some()
}

/// What a trial of `point` is likely to take on an idle machine, beyond a real warm-up and window.
pub(super) fn alone(point: &Point<'_>) -> Duration {
    time(point, Pace::Likely)
}

/// The same if it is simulated and its clients never wait, as when they retry at once.
pub(super) fn at_most(point: &Point<'_>) -> Duration {
    time(point, Pace::Unhindered)
}

fn time(point: &Point<'_>, pace: Pace) -> Duration {
    let usage = &point.footprint.usage;
    let running = if is_simulated(point) { simulating(point, pace) } else { usage.drain };
    (set_up(point) + running + usage.check).min(LONGEST)
}

/// The part of a trial's time that does not grow with its length.
pub(super) fn set_up(point: &Point<'_>) -> Duration {
    let usage = &point.footprint.usage;
    let byte_ns = match is_simulated(point) {
        true => SIMULATED_BYTE_NS,
        false if usage.parallel_setup => BYTE_NS / point.how.cpus.min(MOST_LOADERS) as f64,
        false => BYTE_NS,
    };
    let loading = point.footprint.setup_bytes as f64 * byte_ns;
    nanoseconds(PROCESS_NS + THREAD_NS * (point.threads + usage.extra_clients) as f64 + loading)
}

fn simulating(point: &Point<'_>, pace: Pace) -> Duration {
    let (usage, (warmup, window)) = (&point.footprint.usage, point.how.spans(Duration::ZERO));
    let step_ns = STEP_NS[usize::from(point.footprint.setup_bytes > HOST_CACHE_BYTES)];
    let steps = steps(point, usage, warmup + window, pace) as f64;
    nanoseconds(steps * step_ns * (usage.row_bytes / BYTES_PER_STEP).max(1) as f64)
}

/// About how many steps a simulated trial of `point` takes, if it is given this virtual length.
pub(super) fn steps(point: &Point<'_>, usage: &Usage, length: Duration, pace: Pace) -> u64 {
    let clients = point.threads + usage.extra_clients;
    let operation = usage.operation_rows.saturating_mul(STEPS_PER_ROW);
    let cpus = clients.min(point.how.cpus) as f64;
    let running = match point.how.effort {
        Some(Effort { first, most }) => {
            let usual = first.saturating_mul(USUAL_RUNNING_ON).min(most);
            let effort = if pace == Pace::Likely { usual } else { most };
            let limit = effort.saturating_mul(MOST_EFFORTS);
            operation.saturating_mul(FEWEST_OPERATIONS).clamp(effort, limit)
        }
        None if pace == Pace::Unhindered => {
            (length.as_secs_f64() * cpus * STEPS_PER_CPU_SECOND) as u64
        }
        None => {
            // Between a latch that lets one CPU run and a design that lets them all.
            let by_cpus = cpus.sqrt() * STEPS_PER_CPU_SECOND / 2.0;
            let operations = clients as f64 / usage.delay.as_secs_f64();
            let by_delays = operations * operation.saturating_add(STEPS_PER_DELAY) as f64;
            (length.as_secs_f64() * by_cpus.min(by_delays)) as u64
        }
    };
    // Each client ends the operation that it has begun.
    running.saturating_add(operation.saturating_mul(clients as u64))
}

fn nanoseconds(count: f64) -> Duration {
    Duration::from_secs_f64((count / 1e9).min(LONGEST.as_secs_f64()))
}
