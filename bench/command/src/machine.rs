//! `lockbench machine`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lockbench_harness::host::{CounterProof, ForkPolicy, Host, NoiseSource};
use lockbench_harness::record::{Boundaries, Machine, Scope};
use lockbench_harness::topology::{Cache, Cpu, Pin, Topology};
use lockbench_profiles::counters::Group;
use serde::Serialize;

use crate::Console;
use crate::console::Failure;
use crate::run::conditions::events;
use crate::text::{bytes, columns, counted};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Describe the machine whose /sys was copied to DIR/sys
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Describe the machine in this export of `lstopo`. It needs the feature `hwloc`
    #[arg(long, value_name = "FILE", conflicts_with = "root")]
    xml: Option<PathBuf>,
    /// The policy whose order is shown: compact, cores, spread, none, or a list of CPUs
    #[arg(long, value_name = "POLICY", default_value = "cores")]
    pin: String,
    /// The counter groups and raw events to probe [default: every group]
    #[arg(long, value_name = "GROUPS", conflicts_with_all = ["root", "xml"])]
    counters: Option<String>,
}

#[derive(Serialize)]
struct Findings {
    #[serde(flatten)]
    machine: Machine,
    pin: String,
    order: Vec<usize>,
    boundaries: Boundaries,
    caches: Vec<Cache>,
    efficiency_cpus: Vec<usize>,
    isolated_cpus: Vec<usize>,
    counters: BTreeMap<String, Counter>,
    counter_check: Option<CounterProof>,
    noise: Vec<NoiseSource>,
}

/// What an event covers, or else why it cannot be counted.
#[derive(Serialize)]
struct Counter {
    scope: Option<Scope>,
    reason: Option<String>,
}

pub(crate) fn main(
    forks: ForkPolicy,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let findings = match (&args.root, &args.xml) {
        (Some(root), _) => {
            let topology = Topology::read(root).map_err(Failure::input)?;
            let noise = NoiseSource::settings(root, &topology);
            Findings { noise, ..Findings::of(&topology, &args.pin)? }
        }
        (None, Some(xml)) => Findings::of(&exported(xml, forks)?, &args.pin)?,
        (None, None) => Findings::of_host(args)?,
    };
    console.emit(&findings);
    if !console.json {
        findings.lines().iter().for_each(|line| console.say(line));
    }
    match findings.counter_check {
        Some(CounterProof { passed: false, counted, expected, .. }) => {
            Err(Failure::verdict(format_args!(
                "a loop of {expected} instructions was counted as {counted}; do not trust this \
                 machine's counters, or use bare metal"
            )))
        }
        _ => Ok(()),
    }
}

#[cfg(feature = "hwloc")]
fn exported(xml: &Path, forks: ForkPolicy) -> Result<Topology, Failure> {
    Topology::from_xml(xml, forks).map_err(Failure::input)
}

#[cfg(not(feature = "hwloc"))]
fn exported(_: &Path, _: ForkPolicy) -> Result<Topology, Failure> {
    let remedy = "install libhwloc-dev and libudev-dev, and build with `--features hwloc`";
    Err(Failure::at("--xml", format_args!("this build cannot read hwloc's exports; {remedy}")))
}

impl Findings {
    /// What a topology alone says.
    fn of(topology: &Topology, pin: &str) -> Result<Self, Failure> {
        let refused = |error| Failure::at("--pin", error);
        let pin: Pin = pin.parse().map_err(refused)?;
        let those = |test: fn(&&Cpu) -> bool| {
            topology.cpus().iter().filter(test).map(|cpu| cpu.id).collect()
        };
        Ok(Self {
            machine: topology.describe(),
            pin: pin.to_string(),
            order: topology.order(&pin).map_err(refused)?.iter().map(|cpu| cpu.id).collect(),
            boundaries: topology.boundaries(&pin).map_err(refused)?,
            caches: topology.caches().to_vec(),
            efficiency_cpus: those(|cpu| cpu.efficiency),
            isolated_cpus: those(|cpu| cpu.isolated),
            counters: BTreeMap::new(),
            counter_check: None,
            noise: Vec::new(),
        })
    }

    fn of_host(args: &Args) -> Result<Self, Failure> {
        let groups = Group::built_in(&Host::processor()).map_err(Failure::input)?;
        let all = groups.iter().map(|group| &*group.name).collect::<Vec<_>>().join(",");
        let chosen = events(args.counters.as_ref().unwrap_or(&all));
        let host = Host::detect().counting(&chosen.map_err(|e| Failure::at("--counters", e))?);
        let layout = Self::of(host.topology(), &args.pin)?;
        let counter = |(name, probed): (String, Result<Scope, String>)| {
            (name, Counter { scope: probed.clone().ok(), reason: probed.err() })
        };
        Ok(Self {
            machine: host.describe(),
            counters: host.counters().map(counter).collect(),
            counter_check: host.prove_counters(),
            noise: host.noise_sources(),
            ..layout
        })
    }

    fn lines(&self) -> Vec<String> {
        let parts = [
            ("Topology", self.topology_rows()),
            ("Counters", self.counter_rows()),
            ("Noise", self.noise_rows()),
        ];
        let mut lines = Vec::new();
        for (heading, rows) in parts.into_iter().filter(|(_, rows)| !rows.is_empty()) {
            lines.extend((!lines.is_empty()).then(String::new));
            lines.push(heading.to_owned());
            let rows: Vec<_> =
                rows.into_iter().map(|(name, text)| vec![name.into(), text]).collect();
            lines.extend(columns(&rows, |_| false).iter().map(|line| format!("  {line}")));
        }
        lines
    }

    fn topology_rows(&self) -> Vec<(&str, String)> {
        let Machine { model, packages, nodes, cores, threads, .. } = &self.machine;
        let list = |cpus: &[usize]| Pin::List(cpus.to_vec()).to_string();
        let counts =
            [(packages, "socket"), (nodes, "NUMA node"), (cores, "core"), (threads, "thread")];
        let caches = (self.caches.iter())
            .map(|cache| format!("L{} {} x {}", cache.level, cache.count, bytes(cache.bytes)));
        let Boundaries { socket, sibling, cpus } = self.boundaries;
        let marks =
            [(socket, "a second socket"), (sibling, "siblings"), (Some(cpus), "shared CPUs")];
        let marks = marks.into_iter().filter_map(|(at, what)| Some(format!("{what} past {}", at?)));
        let mut rows = vec![
            ("processor", model.clone()),
            ("online", counts.map(|(&count, noun)| counted(count, noun)).join(", ")),
            ("memory", self.machine.memory_bytes.map(bytes).unwrap_or_default()),
            ("data caches", caches.collect::<Vec<_>>().join(", ")),
            ("efficiency CPUs", list(&self.efficiency_cpus)),
            ("isolated CPUs", list(&self.isolated_cpus)),
            ("pin policy", self.pin.clone()),
            ("pin order", list(&self.order)),
            ("clients meet", marks.collect::<Vec<_>>().join(", ")),
        ];
        rows.retain(|(_, text)| !text.is_empty());
        rows
    }

    fn counter_rows(&self) -> Vec<(&str, String)> {
        let mut alike = BTreeMap::<_, Vec<&str>>::new();
        for (name, Counter { scope, reason }) in &self.counters {
            alike.entry((reason, scope)).or_default().push(name);
        }
        let mut rows = Vec::new();
        for ((reason, scope), names) in alike {
            let (state, remedy) = match scope {
                Some(Scope::UserAndKernel) => ("user+kernel", None),
                Some(Scope::User) => (
                    "user only",
                    Some("for the kernel too, set kernel.perf_event_paranoid=1 as root"),
                ),
                None => ("not counted", reason.as_deref()),
            };
            rows.push((state, names.join(", ")));
            rows.extend(remedy.map(|remedy| ("", format!("-> {remedy}"))));
        }
        let check = match self.counter_check {
            Some(CounterProof { expected, counted, passed, .. }) => {
                let verdict = if passed { "passed" } else { "FAILED" };
                format!("{verdict}: a loop of {expected} instructions was counted as {counted}")
            }
            None => "not made, for want of an instruction counter".to_owned(),
        };
        rows.extend((!rows.is_empty()).then_some(("check", check)));
        rows
    }

    fn noise_rows(&self) -> Vec<(&str, String)> {
        let mut rows = Vec::new();
        for NoiseSource { name, state, remedy, .. } in &self.noise {
            rows.push((*name, state.as_deref().unwrap_or("not reported").to_owned()));
            rows.extend(remedy.map(|remedy| ("", format!("-> {remedy}"))));
        }
        rows
    }
}
