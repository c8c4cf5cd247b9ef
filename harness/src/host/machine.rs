//! The machine that this process runs on: its topology, its counters and its description.

use std::fs;
use std::hash::Hasher;
use std::num::NonZero;
use std::path::Path;
use std::sync::Arc;

use lockbench_profiles::counters::{Event, Processor};

use super::counter_check::{self, CounterProof};
use super::counters::Counters;
use super::procfs::{field, kibibytes};
use super::settings::NoiseSource;
use super::{os, perf};
use crate::record::{Machine, Scope};
use crate::topology::Topology;

/// The machine that this process runs on.
pub struct Host {
    pub(super) topology: Topology,
    pub(super) counters: Arc<Counters>,
}

impl Host {
    /// Reads the topology and the calling thread's affinity, and probes the counters that every
    /// trial has.
    ///
    /// It also raises the limit on open files, since each counter of each client is one.
    pub fn detect() -> Self {
        let allowed = os::affinity().unwrap_or_default();
        #[cfg(feature = "hwloc")]
        let topology = Topology::from_hwloc();
        #[cfg(not(feature = "hwloc"))]
        let topology = Topology::read(Path::new("/"));
        // Some sandboxes hide /sys. Each CPU then counts as a core.
        let topology = topology.unwrap_or_else(|_| {
            let guess = || std::thread::available_parallelism().map_or(1, NonZero::get);
            Topology::uniform(1, allowed.last().map_or_else(guess, |last| last + 1), 1)
        });
        Self { topology: topology.restricted_to(&allowed), counters: probe(&[]) }
    }

    /// The same machine, counting `events` as well as cycles, instructions and CPU time.
    #[must_use]
    pub fn counting(&self, events: &[Event]) -> Self {
        Self { topology: self.topology.clone(), counters: probe(events) }
    }

    /// Each event that it counts, with what it covers or why it cannot be opened.
    pub fn counters(&self) -> impl Iterator<Item = (String, Result<Scope, String>)> {
        self.counters.probed()
    }

    /// Counts a loop of known length on a performance core. `None` without a usable counter.
    pub fn prove_counters(&self) -> Option<CounterProof> {
        let cpu = self.topology.cpus().iter().find(|cpu| cpu.allowed && !cpu.efficiency)?.id;
        let check = move || {
            os::set_affinity(&[cpu])
                .then(|| counter_check::check_instruction_counter(&perf::Perf))?
        };
        std::thread::spawn(check).join().ok()?
    }

    /// The processor, which decides how events are encoded.
    pub fn processor() -> Processor {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let number = |name| field(&cpuinfo, name).and_then(|text| text.parse().ok()).unwrap_or(0);
        let vendor = field(&cpuinfo, "vendor_id").unwrap_or_default();
        Processor::new(vendor, number("cpu family"), number("model"))
    }

    /// The CPUs. Those in the affinity mask that the process started with are marked as allowed.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The machine's settings, and the load and steal time seen by briefly sampling the allowed
    /// CPUs.
    pub fn noise_sources(&self) -> Vec<NoiseSource> {
        NoiseSource::observe(&self.topology)
    }

    /// The description that is stored with results. It holds no host name, since they get published.
    pub fn describe(&self) -> Machine {
        let text = |path: &str| fs::read_to_string(path).unwrap_or_default();
        let mut machine = self.topology.describe();
        let cpuinfo = text("/proc/cpuinfo");
        let model = ["model name", "Model", "cpu"].iter().find_map(|name| field(&cpuinfo, name));
        machine.model = model.unwrap_or(std::env::consts::ARCH).to_owned();
        machine.memory_bytes = kibibytes(&text("/proc/meminfo"), "MemTotal");

        let flags = field(&cpuinfo, "flags").unwrap_or_default();
        let hypervisor = flags.split(' ').any(|flag| flag == "hypervisor");
        let details = [
            ("Linux", text("/proc/sys/kernel/osrelease")),
            ("perf_event_paranoid", text("/proc/sys/kernel/perf_event_paranoid")),
            ("Virtual machine", if hypervisor { "yes" } else { "" }.to_owned()),
        ];
        let known = details.iter().filter(|(_, value)| !value.trim().is_empty());
        machine.details =
            known.map(|(name, value)| ((*name).into(), value.trim().into())).collect();

        for NoiseSource { name, state, .. } in NoiseSource::settings(Path::new("/"), &self.topology)
        {
            machine.details.extend(state.map(|state| (name.to_owned(), state)));
        }

        // Identical nodes of a cluster get the same id, so that shards of one run that were
        // measured on different nodes can be pooled.
        let mut hasher = rustc_hash::FxHasher::default();
        let Machine { model, packages, nodes, cores, threads, .. } = &machine;
        hasher
            .write(format!("{model} {packages} {nodes} {cores} {threads} {hypervisor}").as_bytes());
        machine.id = format!("{:08x}", hasher.finish() as u32);
        machine
    }
}

fn probe(events: &[Event]) -> Arc<Counters> {
    Arc::new(Counters::probe(Box::new(perf::Perf), perf::events(events), os::raise_file_limit()))
}
