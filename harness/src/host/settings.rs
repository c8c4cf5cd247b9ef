//! The system settings and competing workloads that disturb measurements, each with its remedy.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use serde::Serialize;

use super::noise::{CpuTimes, TOLERATED_SHARE};
use super::procfs::cgroup_files;
use crate::topology::Topology;

const CPUS: &str = "sys/devices/system/cpu";
/// How long the CPUs are watched for other work.
const WATCH: Duration = Duration::from_millis(400);

/// One thing that may disturb measurements.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NoiseSource {
    /// What it is, such as `governor`.
    pub name: &'static str,
    /// Its current value. `None` if the machine does not say.
    pub state: Option<String>,
    /// What to do, if that value disturbs measurements.
    pub remedy: Option<&'static str>,
}

fn source(name: &'static str, found: Option<(String, bool)>, remedy: &'static str) -> NoiseSource {
    let remedy = found.as_ref().is_some_and(|&(_, bad)| bad).then_some(remedy);
    NoiseSource { name, state: found.map(|(state, _)| state), remedy }
}

impl NoiseSource {
    /// The settings under `root` of the machine that has this `topology`.
    pub fn settings(root: &Path, topology: &Topology) -> Vec<Self> {
        let text = |path: &str| Some(fs::read_to_string(root.join(path)).ok()?.trim().to_owned());
        let switch = |on: bool| (if on { "on" } else { "off" }.to_owned(), on);
        let allowed = || topology.cpus().iter().filter(|cpu| cpu.allowed);
        let governors: BTreeSet<_> = allowed()
            .filter_map(|cpu| text(&format!("{CPUS}/cpu{}/cpufreq/scaling_governor", cpu.id)))
            .collect();
        let slow = governors.iter().any(|governor| governor != "performance");
        let governors = Some(Vec::from_iter(governors).join(", ")).filter(|all| !all.is_empty());
        let turbo = (text(&format!("{CPUS}/intel_pstate/no_turbo")).map(|off| off == "0"))
            .or_else(|| text(&format!("{CPUS}/cpufreq/boost")).map(|on| on == "1"));
        let huge_pages = text("sys/kernel/mm/transparent_hugepage/enabled").and_then(|modes| {
            let mode = modes.split(['[', ']']).nth(1)?;
            Some((mode.to_owned(), mode != "madvise"))
        });
        let balancing = text("proc/sys/kernel/numa_balancing").map(|mode| mode != "0");
        let clock = text("sys/devices/system/clocksource/clocksource0/current_clocksource");
        let quota = match cpu_quota(root) {
            Some(cpus) => Some((format!("{cpus:.2} CPUs"), cpus < allowed().count() as f64)),
            None => text("proc/self/cgroup").map(|_| ("none".to_owned(), false)),
        };
        vec![
            source(
                "governor",
                governors.map(|governors| (governors, slow)),
                "idle cores slow down; run `cpupower frequency-set -g performance` as root, or \
                 use a longer --warmup",
            ),
            source(
                "turbo",
                turbo.map(switch),
                "few threads get a faster clock than many; as root, write 1 to \
                 intel_pstate/no_turbo or 0 to cpufreq/boost, or compare cycles per operation",
            ),
            source(
                "huge pages",
                huge_pages,
                "`always` compacts memory during trials, and `never` denies tables huge pages; as \
                 root, write madvise to /sys/kernel/mm/transparent_hugepage/enabled",
            ),
            source(
                "NUMA balancing",
                balancing.map(|on| (switch(on).0, on && topology.nodes() > 1)),
                "pages move during trials; give --memory, or run \
                 `sysctl kernel.numa_balancing=0` as root",
            ),
            source(
                "clock source",
                clock.map(|clock| {
                    (clock.clone(), ["hpet", "acpi_pm", "jiffies"].contains(&&*clock))
                }),
                "reading this clock is slow, which inflates latency; boot with clocksource=tsc",
            ),
            source(
                "cgroup quota",
                quota,
                "threads are paused once the quota is spent; use no more --threads than it \
                 covers, or ask for a cpuset instead",
            ),
        ]
    }

    /// The machine's settings, and the load and steal time seen by briefly sampling the allowed
    /// CPUs.
    pub(super) fn observe(topology: &Topology) -> Vec<Self> {
        let root = Path::new("/");
        let allowed = topology.cpus().iter().filter(|cpu| cpu.allowed);
        let cpus: Vec<_> = allowed.map(|cpu| cpu.id).collect();
        let before = CpuTimes::read(root, &cpus);
        thread::sleep(WATCH);
        let noise = CpuTimes::read(root, &cpus).since(&before).map(|(noise, _)| noise);
        let share = |share: f64| {
            let busy_cpus = share * cpus.len() as f64;
            (
                format!("{:.0}% of the allowed CPUs", share * 100.0),
                share > TOLERATED_SHARE || busy_cpus > 1.0,
            )
        };
        let mut sources = Self::settings(root, topology);
        sources.extend([
            source(
                "load",
                noise.map(|noise| share(noise.others)),
                "other processes are running; wait for them, or keep to idle CPUs with `taskset`",
            ),
            source(
                "steal time",
                noise.map(|noise| share(noise.steal)),
                "the hypervisor is giving these CPUs to others; use a dedicated host",
            ),
        ]);
        sources
    }
}

/// The tightest quota on this process's cgroups, in CPUs.
fn cpu_quota(root: &Path) -> Option<f64> {
    // Version 2 has both figures in one file, and version 1 a file for each.
    let quotas = cgroup_files(root, "cpu", ["cpu.max", "cpu.cfs_quota_us"]);
    let periods = cgroup_files(root, "cpu", ["cpu.max", "cpu.cfs_period_us"]);
    let ratio = |(quota, period): (&String, &String)| {
        let quota: u64 = quota.split_whitespace().next()?.parse().ok()?;
        let period: u64 = period.split_whitespace().next_back()?.parse().ok()?;
        Some(quota as f64 / period.max(1) as f64)
    };
    quotas.iter().zip(&periods).filter_map(ratio).reduce(f64::min)
}
