//! The experiments of a validation. Each sweep is there twice: measured, and simulated.

use std::path::Path;

use lockbench_harness::topology::{Pin, Topology};
use lockbench_input::names;
use lockbench_profiles::experiment::{Experiment, Sweep, Typed};
use lockbench_reports::validation::{ENGINE_EXPERIMENT, KERNEL_EXPERIMENT, SCALING_EXPERIMENT};
use lockbench_subjects::definition::{About, Entry, Kind, Variant};

use crate::console::Failure;
use crate::run::select::Selection;
use crate::run::threads;

type Settings = &'static [(&'static str, &'static str)];

/// The sizes at which the workloads' tables fit in cache. The others do at their defaults.
const IN_CACHE: [(&str, Settings); 5] = [
    ("ycsb", &[("rows", "1k")]),
    ("ycsb-scan", &[("rows", "1k")]),
    ("tpcc", &[("items", "1k"), ("customers", "30")]),
    ("sysbench", &[("rows", "1k")]),
    ("store", &[("players", "1k"), ("listings", "1k")]),
];
/// The workloads whose growing tables are hashed. Those are sized by the length of the trial, so both
/// sides must be as long, or their look-ups would miss the caches at different rates.
const SIZED_BY_LENGTH: [&str; 1] = ["tpcc"];
/// The name, workload and settings of each sweep over threads. `--quick` runs only the first.
const SCALING: [(&str, &str, Settings); 3] = [
    ("ycsb-skewed", "ycsb", &[("rows", "10k"), ("theta", "0.6")]),
    ("hotspot-threads", "hotspot", &[]),
    ("ycsb-in-memory", "ycsb", &[("rows", "1M"), ("theta", "0")]),
];
/// Protocols that lock, validate and keep versions, to stand for the rest.
const FEW_PROTOCOLS: [&str; 6] = ["no-wait", "wound-wait", "detect", "silo", "tictoc", "mvcc"];

/// What to validate, and for how long. Values stay text, so that `run` checks them.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Scope {
    /// Kernels or workloads [default: all]
    #[arg(value_name = "SUBJECT", value_delimiter = ',')]
    subjects: Vec<String>,
    /// Variants or protocols, such as silo,no-wait [default: all that can be simulated]
    #[arg(long, visible_alias = "protocol", value_name = "A,B", value_delimiter = ',')]
    variant: Vec<String>,
    /// Clients, such as 1,2,8 or 1..cpus [default: 1,2,8,socket,cores,cpus]
    #[arg(long, value_name = "COUNTS")]
    threads: Option<String>,
    /// Fewer protocols, thread counts and repeats
    #[arg(long)]
    quick: bool,
    /// The window of each measured trial [default: 15ms to 60ms, but 250ms for curves that pass 8
    /// threads]
    #[arg(long, value_name = "TIME")]
    duration: Option<String>,
    /// How long a measured trial runs before its window opens [default: a fifth of the window]
    #[arg(long, value_name = "TIME")]
    warmup: Option<String>,
    /// How many times a measured round is taken again if other work disturbed it: 0, 1 or 2 [default: 0]
    #[arg(long, value_name = "N")]
    retakes: Option<String>,
    /// Measured trials of each point [default: 15 for the engine on one thread, 5 for a curve, 3 under
    /// --quick]
    #[arg(long, value_name = "N")]
    repeats: Option<String>,
    /// About how many steps a simulated trial takes [default: from 1M to 16M, by the sweep]
    #[arg(long, value_name = "STEPS")]
    effort: Option<String>,
    /// compact, cores, spread or none, for real and simulated threads alike [default: cores]
    #[arg(long, value_name = "POLICY")]
    pin: Option<String>,
}

/// How the sweeps of one experiment run, unless an option says otherwise.
struct Timing<'a> {
    threads: &'a [usize],
    window: &'static str,
    measured_repeats: &'static str,
    simulated_repeats: &'static str,
    /// `None` makes the simulated trials as long as the measured ones.
    effort: Option<&'static str>,
}

fn typed(option: &str, text: &str) -> Typed {
    Typed { text: text.to_owned(), place: format!("--{option}") }
}

impl Scope {
    /// Whether it covers every subject and variant, up to all the host's threads.
    pub(super) fn is_whole(&self) -> bool {
        self.subjects.is_empty() && self.variant.is_empty() && self.threads.is_none()
    }

    /// The experiments for a `host` and its `profile`.
    pub(super) fn selection(
        &self,
        catalogue: &[Entry],
        host: &Topology,
        profile: &Path,
    ) -> Result<Selection, Failure> {
        let (subjects, counts) = (self.subjects(catalogue)?, self.thread_counts(host)?);
        let is_large = counts.last().is_some_and(|&most| most > 8);
        let curves = Timing {
            threads: &counts,
            window: if is_large { "250ms" } else { "60ms" },
            measured_repeats: if self.quick { "3" } else { "5" },
            simulated_repeats: if self.quick { "1" } else { "3" },
            effort: Some(if is_large { "1M..16M" } else { "1M..4M" }),
        };
        // The best of many short windows is steadier than a few long ones, and one simulated thread
        // hardly depends on its seed.
        let alone = Timing {
            threads: &[1],
            window: "15ms",
            measured_repeats: if self.quick { "3" } else { "15" },
            simulated_repeats: "1",
            effort: Some("1M..4M"),
        };
        let as_long = Timing { effort: None, ..alone };
        let twins = |sweep: Option<Sweep>, timing| sweep.map(|it| self.twins(it, timing, profile));
        let is_few = |variant: &Variant| FEW_PROTOCOLS.contains(&variant.name);
        let (mut kernels, mut engine, mut scaling) = (Vec::new(), Vec::new(), Vec::new());
        for about in subjects {
            if about.kind == Kind::Kernel {
                let sweep = self.sweep(about.name, about, &[], |it| it.by_default && !it.floor);
                kernels.extend(twins(sweep, &curves));
                continue;
            }
            if counts.contains(&1) {
                let size = IN_CACHE.iter().find(|it| it.0 == about.name).map_or(&[][..], |it| it.1);
                let sweep = self.sweep(about.name, about, size, |it| !self.quick || is_few(it));
                let timing = if SIZED_BY_LENGTH.contains(&about.name) { &as_long } else { &alone };
                engine.extend(twins(sweep, timing));
            }
            let sweeps = &SCALING[..if self.quick { 1 } else { SCALING.len() }];
            for (name, _, settings) in sweeps.iter().filter(|it| it.1 == about.name) {
                scaling.extend(twins(self.sweep(name, about, settings, is_few), &curves));
            }
        }
        let experiments = [
            (ENGINE_EXPERIMENT, "The engine on one thread", engine),
            (KERNEL_EXPERIMENT, "The kernels", kernels),
            (SCALING_EXPERIMENT, "The engine on all threads", scaling),
        ];
        let experiments = experiments.into_iter().filter(|(_, _, sweeps)| !sweeps.is_empty());
        let experiments = Vec::from_iter(experiments.map(|(name, title, sweeps)| {
            let mut experiment = Experiment::parse(name, "[[sweep]]\nsubject = 'any'")
                .expect("a sweep needs only a subject");
            (experiment.title, experiment.sweeps) = (title.to_owned(), sweeps.concat());
            "Does the simulator give what this machine does?".clone_into(&mut experiment.question);
            experiment
        }));
        if experiments.is_empty() {
            return Err(Failure::input(
                "nothing is left to validate; most workloads run only on one thread, so add 1 to \
                 --threads, or name a kernel",
            ));
        }
        Ok(Selection::Experiments(experiments))
    }

    /// The subjects that were named, among which each variant that was named must be found.
    fn subjects<'c>(&self, catalogue: &'c [Entry]) -> Result<Vec<&'c About>, Failure> {
        let mut subjects = Vec::from_iter(catalogue.iter().map(|entry| &entry.about));
        let find = |name| names::find("subject", name, &subjects, |it| it.name).map(|it| it.name);
        let named: Result<Vec<_>, _> = self.subjects.iter().map(|name| find(name)).collect();
        let named = named.map_err(Failure::input)?;
        subjects.retain(|about| named.is_empty() || named.contains(&about.name));
        for name in &self.variant {
            if subjects.iter().all(|about| about.variant(name).is_err()) {
                let mut known =
                    Vec::from_iter(subjects.iter().flat_map(|it| &it.variants).map(|it| it.name));
                known.sort_unstable();
                known.dedup();
                names::find("variant", name, known, |it| *it)
                    .map_err(|unknown| Failure::at("--variant", unknown))?;
            }
        }
        Ok(subjects)
    }

    /// The host's counts, which its profile gets too, even if that has more CPUs.
    fn thread_counts(&self, host: &Topology) -> Result<Vec<usize>, Failure> {
        let pin = self.pin.as_deref().map_or(Ok(Pin::default()), str::parse);
        let pin = pin.map_err(|error| Failure::at("--pin", error))?;
        if matches!(pin, Pin::List(_)) {
            let problem =
                "a profile numbers its CPUs in its own way; use compact, cores, spread or none";
            return Err(Failure::at("--pin", problem));
        }
        let boundaries = host.boundaries(&pin).map_err(|error| Failure::at("--pin", error))?;
        let usual = if self.quick { "1,2,cpus" } else { "1,2,8,socket,cores,cpus" };
        let counts = threads::parse(self.threads.as_deref().unwrap_or(usual), boundaries);
        let mut counts = counts.map_err(|error| Failure::at("--threads", error))?;
        counts.retain(|&count| self.threads.is_some() || count <= boundaries.cpus);
        Ok(counts)
    }

    /// A sweep of the variants that were named, or else of the `usual` ones. `None` if it has none.
    fn sweep(
        &self,
        name: &str,
        about: &About,
        settings: Settings,
        usual: impl Fn(&Variant) -> bool,
    ) -> Option<Sweep> {
        let named = self.variant.iter().filter_map(|name| about.variant(name).ok());
        let usual = about.variants.iter().filter(|it| usual(it) && it.unsimulated.is_none());
        let variants: Vec<_> =
            if self.variant.is_empty() { usual.collect() } else { named.collect() };
        let variants = Vec::from_iter(variants.iter().map(|variant| variant.name));
        let own = |text: &str| Typed { text: text.to_owned(), place: "validate".to_owned() };
        let mut sweep = Sweep::of(own(about.name));
        (sweep.name, sweep.title) = (name.to_owned(), name.to_owned());
        sweep.variants = Some(typed("variant", &variants.join(",")));
        sweep.set = settings.iter().map(|&(name, value)| (name.to_owned(), own(value))).collect();
        (!variants.is_empty()).then_some(sweep)
    }

    /// `sweep` on real threads, and on `profile`.
    fn twins(&self, mut sweep: Sweep, timing: &Timing<'_>, profile: &Path) -> [Sweep; 2] {
        let or = |option, given: &Option<String>, usual| {
            Some(typed(option, given.as_deref().unwrap_or(usual)))
        };
        let counts = Vec::from_iter(timing.threads.iter().map(usize::to_string));
        sweep.options.threads = Some(typed("threads", &counts.join(",")));
        sweep.options.pin = self.pin.as_deref().map(|pin| typed("pin", pin));
        let mut simulated = sweep.clone();
        sweep.options.duration = or("duration", &self.duration, timing.window);
        sweep.options.repeats = or("repeats", &self.repeats, timing.measured_repeats);
        sweep.options.warmup = self.warmup.as_deref().map(|time| typed("warmup", time));
        sweep.options.retakes = self.retakes.as_deref().map(|count| typed("retakes", count));
        simulated.options.simulate = Some(typed("machine", &profile.to_string_lossy()));
        let effort = self.effort.as_deref().or(timing.effort);
        simulated.options.effort = effort.map(|steps| typed("effort", steps));
        if effort.is_none() {
            simulated.options.duration = sweep.options.duration.clone();
            simulated.options.warmup = sweep.options.warmup.clone();
        }
        simulated.options.repeats = Some(typed("repeats", timing.simulated_repeats));
        [sweep, simulated]
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, FromArgMatches};

    use super::*;

    #[test]
    fn a_server_gets_every_variant_at_each_of_its_boundaries() {
        let command = Scope::augment_args(clap::Command::new("validate"));
        let scope = Scope::from_arg_matches(&command.get_matches_from(["validate"])).unwrap();
        let catalogue = lockbench::catalogue::built_in();
        let selection = scope.selection(&catalogue, &Topology::uniform(2, 24, 2), Path::new("p"));
        let selection = selection.unwrap();
        let [engine, kernels, _] = selection.experiments() else { panic!("not three experiments") };
        let variants = |experiment: &Experiment| -> usize {
            let simulated = experiment.sweeps.iter().filter(|it| it.options.simulate.is_some());
            simulated.flat_map(|it| &it.variants).map(|it| it.text.split(',').count()).sum()
        };
        let workloads = catalogue.iter().filter(|entry| entry.about.kind == Kind::Workload);
        assert_eq!(variants(engine), workloads.map(|it| it.about.variants.len()).sum::<usize>());
        assert!(variants(kernels) >= 25);
        for sweep in &kernels.sweeps {
            assert_eq!(sweep.options.threads.as_ref().unwrap().text, "1,2,8,24,48,96");
        }
    }
}
