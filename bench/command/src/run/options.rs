//! The options of `run`, which `cargo bench` shares.

use std::path::PathBuf;

use lockbench_input::names;
use lockbench_profiles::experiment::{self, Typed};

use super::shard::Shard;
use crate::console::Failure;

/// Gives a perturbed run its sockets and its count of CPUs, unless another machine is named.
const PERTURBED_MACHINE: &str = "xeon-8275cl";

/// Values stay text here, so that an option and a file's key go through the same checks.
#[derive(Clone, Default, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Options {
    /// Variants or protocols, such as global,bucket [default: all that run by default]
    #[arg(long, visible_alias = "protocol", value_name = "A,B")]
    variant: Vec<String>,
    /// Clients, such as 1,2,8 or 1..96. A range doubles, and adds its end and the machine's
    /// boundaries [default: 1..cpus]
    #[arg(long, value_name = "COUNTS")]
    threads: Option<String>,
    /// Set a parameter, or sweep it over values such as 1,8,64 or 1..4096. Repeatable; `list NAME`
    /// shows the parameters
    #[arg(long, value_name = "NAME=V1,V2")]
    set: Vec<String>,
    /// The measured window of each trial [default: 500ms; 250ms under --precision; or what an
    /// experiment's budget allows]
    #[arg(long, value_name = "TIME")]
    duration: Option<String>,
    /// How long to run before the window opens [default: a fifth of the window]
    #[arg(long, value_name = "TIME")]
    warmup: Option<String>,
    /// Trials of each point or, under --precision, the fewest [default: 5]
    #[arg(long, value_name = "N")]
    pub(super) repeats: Option<String>,
    /// Add repeats to a point until the 95% interval of each variant's ratio to the first is this
    /// tight, as in 5%
    #[arg(long, value_name = "PERCENT")]
    precision: Option<String>,
    /// The most repeats that --precision may give a point [default: 200]
    #[arg(long, value_name = "N")]
    max_repeats: Option<String>,
    /// The most time that --precision and retakes may add to the run
    #[arg(long, value_name = "TIME")]
    max_time: Option<String>,
    /// How many times a round of variants is taken again if other work disturbed it: 0, 1 or 2
    /// [default: 2, but 0 with --repeats alone]
    #[arg(long, value_name = "N")]
    retakes: Option<String>,
    /// Run only the fewest points that answer an experiment's question, as `cargo bench` does
    #[arg(long)]
    pub(super) brief: bool,
    /// The seed of the first repeat. Each later repeat adds one [default: 1]
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<String>,
    /// compact, cores, spread, none, or a list of CPUs such as 0,2,4-7 [default: cores]
    #[arg(long, value_name = "POLICY")]
    pin: Option<String>,
    /// Where the data goes: local, interleave or node:N [default: as the system decides]
    #[arg(long, value_name = "PLACEMENT")]
    memory: Option<String>,
    /// Counter groups (basic, cache, branch, tlb, coherence), raw events such as hitm=r04d2, or a
    /// FILE.toml [default: basic]
    #[arg(long, value_name = "GROUPS")]
    counters: Option<String>,
    /// Start this many operations a second, and count latency from when each was due. Several
    /// values sweep it [default: a closed loop]
    #[arg(long, value_name = "N")]
    rate: Option<String>,
    /// Run on a simulated machine, by its name in `list` or its profile's path. Times are then virtual
    #[arg(long, value_name = "MACHINE")]
    simulate: Option<String>,
    /// About how many steps a simulated trial takes, when no --duration is given. Within a range,
    /// an unsteady trial runs on until it settles [default: 2M..32M]
    #[arg(long, visible_alias = "step-budget", value_name = "STEPS")]
    effort: Option<String>,
    /// Look for bugs: simulate with random delays, a new schedule each repeat. Times mean nothing
    #[arg(long)]
    pub(super) perturb: bool,
    /// Also record each trial's history and check it. Such trials stay out of speed charts
    #[arg(long)]
    pub(super) verify: bool,
    /// Save every verified history under DIR/histories, for `check`. Invalid ones always are
    #[arg(long, requires = "verify")]
    pub(super) keep_history: bool,
    /// How long a trial may make no progress before it counts as hung [default: 10s]
    #[arg(long, value_name = "TIME")]
    watchdog: Option<String>,
    /// A folder that holds no results yet [default: a new one under lockbench-results/]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
    /// Run only the trials that --out does not hold yet
    #[arg(long, requires = "out")]
    pub(super) resume: bool,
    /// Run only part I of N, counting from 0. `report` merges the parts
    #[arg(long, value_name = "I/N")]
    pub(super) shard: Option<Shard>,
    /// Check everything and show the trials, time and memory, but run nothing
    #[arg(long)]
    pub(super) dry_run: bool,
}

fn typed(option: &str, text: Option<&String>) -> Option<Typed> {
    text.map(|text| Typed { text: text.clone(), place: format!("--{option}") })
}

impl Options {
    /// Options that leave every sweep as it is.
    pub(crate) fn storing(out: Option<PathBuf>, resume: bool, dry_run: bool) -> Self {
        Self { out, resume, dry_run, ..Self::default() }
    }

    /// The options that a sweep can also set, and which override it.
    pub(super) fn overrides(&self) -> experiment::Options {
        let mut options = experiment::Options::default();
        options.threads = typed("threads", self.threads.as_ref());
        options.pin = typed("pin", self.pin.as_ref());
        options.repeats = typed("repeats", self.repeats.as_ref());
        options.duration = typed("duration", self.duration.as_ref());
        options.warmup = typed("warmup", self.warmup.as_ref());
        options.seed = typed("seed", self.seed.as_ref());
        options.effort = typed("effort", self.effort.as_ref());
        options.memory = typed("memory", self.memory.as_ref());
        options.counters = typed("counters", self.counters.as_ref());
        options.rate = typed("rate", self.rate.as_ref());
        options.precision = typed("precision", self.precision.as_ref());
        options.max_repeats = typed("max-repeats", self.max_repeats.as_ref());
        options.retakes = typed("retakes", self.retakes.as_ref());
        let shaken = self.perturb.then(|| PERTURBED_MACHINE.to_owned());
        options.simulate = typed("simulate", self.simulate.as_ref().or(shaken.as_ref()));
        options
    }

    pub(super) fn variants(&self) -> Option<Typed> {
        typed("variant", (!self.variant.is_empty()).then(|| self.variant.join(",")).as_ref())
    }

    pub(super) fn watchdog(&self) -> Option<Typed> {
        typed("watchdog", self.watchdog.as_ref())
    }

    pub(super) fn max_time(&self) -> Option<Typed> {
        typed("max-time", self.max_time.as_ref())
    }

    /// Says why these options cannot hold a figure to a precision, if they cannot.
    pub(super) fn allows_precision(&self) -> Result<(), &'static str> {
        if self.shard.is_some_and(|shard| shard != Shard::default()) {
            Err("a shard sees only some of a point's repeats, so it cannot tell when to stop; use \
                 --repeats with --shard")
        } else if self.verify || self.perturb {
            Err("the speeds of --verify and --perturb are not used; use --repeats with them")
        } else {
            Ok(())
        }
    }

    /// Each `--set`, as a name and its values.
    pub(super) fn settings(&self) -> Result<Vec<(String, Typed)>, Failure> {
        let mut settings: Vec<(String, Typed)> = Vec::new();
        for setting in &self.set {
            let place = format!("--set {setting}");
            let Some((name, values)) = setting.split_once('=') else {
                return Err(Failure::at(place, "write NAME=VALUE, as in --set keys=1M"));
            };
            if settings.iter().any(|(earlier, _)| names::same(earlier, name)) {
                let remedy = format!("to sweep it, list its values, as in --set {name}=1,2");
                return Err(Failure::at(place, format_args!("`{name}` is set twice; {remedy}")));
            }
            settings.push((name.to_owned(), Typed { text: values.to_owned(), place }));
        }
        Ok(settings)
    }
}
