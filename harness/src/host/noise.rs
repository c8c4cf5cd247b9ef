//! Measures how much CPU time other work took from a trial.
//!
//! The kernel's CPU times are read before and after. Whatever part of the trial's CPUs was neither
//! idle, nor used by this process, nor spent on interrupts, nor stolen by a hypervisor must have gone
//! to other processes. Interrupts are left out because the trial's own timers and wake-ups cause
//! them, and some kernels charge them to no process.
//! Throttling by a cgroup's quota is read as well.

use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, mem};

use super::procfs::cgroup_files;
use crate::record::Noise;

/// The unit of `/proc/stat` on every architecture.
const TICK: Duration = Duration::from_millis(10);
/// A trial that lost more than this share of its CPUs' time is noisy.
pub(super) const TOLERATED_SHARE: f64 = 0.05;

/// The cumulative times of some CPUs at one moment.
pub(super) struct CpuTimes {
    at: Instant,
    cpus: u32,
    /// Busy time is derived from this, because some kernels only sample busy time but all keep idle
    /// time exactly.
    idle: Duration,
    interrupts: Duration,
    steal: Duration,
    own: Duration,
    throttled: Duration,
}

impl CpuTimes {
    pub(super) fn read(root: &Path, cpus: &[usize]) -> Self {
        let (at, own) = (Instant::now(), own_cpu_time());
        let stat = fs::read_to_string(root.join("proc/stat")).unwrap_or_default();
        let zero = Duration::ZERO;
        let throttled = throttled(root);
        let mut times =
            Self { at, cpus: 0, idle: zero, interrupts: zero, steal: zero, own, throttled };
        for line in stat.lines().filter_map(|line| line.strip_prefix("cpu")) {
            let figures = line.split(' ').map_while(|word| word.parse::<u64>().ok());
            if let [cpu, _, _, _, idle, iowait, irq, softirq, steal, ..] =
                figures.collect::<Vec<_>>()[..]
                && cpus.contains(&(cpu as usize))
            {
                times.cpus += 1;
                times.idle += TICK.mul_f64(idle as f64 + iowait as f64);
                times.interrupts += TICK.mul_f64(irq as f64 + softirq as f64);
                times.steal += TICK.mul_f64(steal as f64);
            }
        }
        // Some sandboxes show only zeros, which would read as a machine that is always busy.
        if times.idle.is_zero() {
            times.cpus = 0;
        }
        times
    }

    /// The noise since `earlier`, and whether it exceeds the tolerated share by more than rounding
    /// could explain. `None` if the span is so short that its figures would be mostly rounding.
    pub(super) fn since(&self, earlier: &Self) -> Option<(Noise, bool)> {
        let whole = (self.at - earlier.at) * self.cpus;
        let steal = self.steal.saturating_sub(earlier.steal);
        let harmless = |times: &Self| times.idle + times.own + times.interrupts;
        let known = harmless(self).saturating_sub(harmless(earlier)) + steal;
        let others = whole.saturating_sub(known);
        let throttled = self.throttled.saturating_sub(earlier.throttled);
        // Each CPU's figures are rounded to a tick at both ends, and the errors are independent.
        let rounding = TICK.mul_f64(1.0 + 2.0 * f64::from(self.cpus).sqrt());
        let noisy =
            others + steal > whole.mul_f64(TOLERATED_SHARE) + rounding || !throttled.is_zero();
        let share = |part: Duration| (part.div_duration_f64(whole).min(1.0) * 1e3).round() / 1e3;
        let throttled_ns = throttled.as_nanos() as u64;
        let noise = || Noise { others: share(others), steal: share(steal), throttled_ns };
        let resolved = whole > rounding * 4 || (noisy && !whole.is_zero());
        (resolved && self.cpus == earlier.cpus).then(|| (noise(), noisy))
    }
}

fn own_cpu_time() -> Duration {
    // SAFETY: zero is a valid `timespec`, and the call gets a pointer to a live one.
    let time = unsafe {
        let mut time: libc::timespec = mem::zeroed();
        libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn throttled(root: &Path) -> Duration {
    let of_line = |line: &str| match line.split_once(' ')? {
        ("throttled_usec", micros) => micros.parse().ok().map(Duration::from_micros),
        ("throttled_time", nanos) => nanos.parse().ok().map(Duration::from_nanos),
        _ => None,
    };
    let files = cgroup_files(root, "cpu", ["cpu.stat", "cpu.stat"]);
    files.iter().flat_map(|file| file.lines()).filter_map(of_line).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A trial of `millis` on CPUs 0 and 2, in which each had so many idle and stolen ticks.
    fn judge(millis: u64, own_millis: u64, [idle, steal]: [u64; 2]) -> Option<(f64, f64, bool)> {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("proc")).unwrap();
        let read = |idle, steal| {
            let line = |cpu| format!("cpu{cpu} 1 0 1 {} 0 0 0 {steal} 0 0\n", 500 + idle);
            let stat = format!("cpu  9 9 9 9 9 9 9 9 9 9\n{}{}{}", line(0), line(1), line(2));
            fs::write(root.path().join("proc/stat"), stat).unwrap();
            CpuTimes::read(root.path(), &[0, 2])
        };
        let (before, mut after) = (read(0, 0), read(idle, steal));
        after.at = before.at + Duration::from_millis(millis);
        after.own = before.own + Duration::from_millis(own_millis);
        after.since(&before).map(|(noise, noisy)| (noise.others, noise.steal, noisy))
    }

    #[test]
    fn only_time_that_is_neither_ours_nor_idle_is_noise() {
        assert_eq!(judge(1000, 1200, [40, 0]), Some((0.0, 0.0, false)));
        assert_eq!(judge(1000, 1200, [20, 0]), Some((0.2, 0.0, true)));
        assert_eq!(judge(1000, 1800, [0, 10]), Some((0.0, 0.1, true)));
    }

    #[test]
    fn rounding_to_ticks_is_not_reported_as_noise() {
        assert_eq!(judge(9, 0, [0, 0]), None);
    }
}
