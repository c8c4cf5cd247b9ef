//! One point, measured and simulated.

use std::collections::BTreeSet;

use lockbench_harness::record::{Background, Flag, Record};
use serde::Serialize;

use crate::results::{Point, Sweep};
use crate::stats::REPEATS_TO_RANK;
use crate::unit::listed;

/// A background thread that runs for less of the window than this takes nothing from a client.
const BUSY_SHARE: f64 = 0.02;
/// Clients that never sleep are on their CPUs for at least this share of an undisturbed window.
const UNDISTURBED_SHARE: f64 = 0.9;

/// A type with this share of the commits has the median well inside its own latencies.
const CLEAR_MAJORITY: f64 = 0.6;

/// What a point tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Part {
    Kernels,
    Engine,
    /// The engine again. Its first points would count twice among the pairs of protocol and workload.
    Scaling,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Metric {
    Throughput,
    /// The median latency, in nanoseconds. See [`typical_latency`].
    P50,
}

impl Metric {
    fn read(self, record: &Record) -> Option<f64> {
        match self {
            Self::Throughput => Some(record.throughput),
            Self::P50 => typical_latency(record),
        }
    }

    /// A figure as a speed, so that higher is better.
    pub(super) fn speed(self, figure: f64) -> f64 {
        if self == Self::P50 { figure.recip() } else { figure }
    }
}

/// The p50 latency. Where no type of transaction has a clear majority, that lies in the gap between
/// short and long ones, and a few samples move it severalfold. It is then the mean of the types' own,
/// weighted by their commits.
fn typical_latency(record: &Record) -> Option<f64> {
    let types = record.by_type.values();
    let types = types.filter_map(|it| Some((it.completed as f64, it.latency_ns?.p50 as f64)));
    let all: f64 = types.clone().map(|(completed, _)| completed).sum();
    if all > 0.0 && types.clone().all(|(completed, _)| completed < CLEAR_MAJORITY * all) {
        return Some(types.map(|(completed, p50)| completed * p50).sum::<f64>() / all);
    }
    Some(record.latency_ns?.p50 as f64)
}

/// One metric on both sides. Both figures are above zero.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Figures {
    pub(super) measured: f64,
    pub(super) simulated: f64,
    /// Simulated over measured.
    pub(super) ratio: f64,
    /// The median of the measured repeats.
    #[serde(skip)]
    pub(super) usual: f64,
    /// The lowest and highest speed that the measured repeats leave likely, if there are enough.
    #[serde(skip)]
    pub(super) noise: Option<(f64, f64)>,
}

impl Figures {
    /// Noise can only slow a lone thread, so its best repeat counts, and the second best shows how
    /// firm that is. It can speed up threads that contend, by holding one back, so theirs is the median.
    fn new(metric: Metric, measured: &Point, simulated: &Point) -> Option<Self> {
        let simulated = simulated.estimate(|record| metric.read(record))?.median;
        let estimate = measured.estimate(|record| metric.read(record))?;
        let (measured, (one, other)) = if measured.record.threads == 1 {
            let mut all = Vec::from_iter(measured.trials.iter().filter_map(|it| metric.read(it)));
            all.sort_by(|a, b| metric.speed(*b).total_cmp(&metric.speed(*a)));
            (all[0], (all[0], *all.get(1).unwrap_or(&all[0])))
        } else {
            (estimate.median, estimate.ends())
        };
        let [one, other] = [one, other].map(|end| metric.speed(end));
        let noise = (estimate.repeats >= REPEATS_TO_RANK).then(|| (one.min(other), one.max(other)));
        let ratio = simulated / measured;
        (ratio.is_finite() && ratio > 0.0).then_some(Self {
            measured,
            simulated,
            ratio,
            usual: estimate.median,
            noise,
        })
    }
}

/// One variant at one setting and thread count.
#[derive(Clone, Debug, Serialize)]
pub(super) struct ValidatedPoint {
    pub(super) part: Part,
    /// Its sweep, and whatever else but threads tells it from that sweep's other points.
    pub(super) setting: String,
    pub(super) variant: String,
    pub(super) threads: usize,
    pub(super) throughput: Option<Figures>,
    /// Only for a workload on one thread. A kernel's operation is about as short as a clock read.
    pub(super) p50: Option<Figures>,
    /// Why the comparison is unfair, if it is.
    pub(super) unfair: Vec<String>,
    #[serde(skip)]
    pub(super) is_floor: bool,
}

impl ValidatedPoint {
    /// `sides` are the measured and the simulated one.
    pub(super) fn new(sweep: &Sweep, part: Part, sides: [Option<&Point>; 2]) -> Option<Self> {
        let Point { record, conditions, .. } = sides[0].or(sides[1])?;
        let figures = |metric| Figures::new(metric, sides[0]?, sides[1]?);
        let mut setting = sweep.name.unwrap_or(sweep.subject).to_owned();
        setting.extend((!conditions.is_empty()).then(|| format!(", {conditions}")));
        Some(Self {
            part,
            setting,
            variant: record.variant.clone(),
            threads: record.threads,
            throughput: figures(Metric::Throughput),
            p50: figures(Metric::P50).filter(|_| part == Part::Engine && record.threads == 1),
            unfair: unfairness(sides),
            is_floor: sweep.about.is_some_and(|about| about.floors.contains(&record.variant)),
        })
    }

    pub(super) fn figures(&self, metric: Metric) -> Option<Figures> {
        if metric == Metric::P50 { self.p50 } else { self.throughput }
    }

    /// How far the larger figure is above the smaller, so that twice too fast and twice too slow are
    /// both 100%. It is infinite if a side has no figure.
    pub(super) fn error(&self, metric: Metric) -> f64 {
        self.figures(metric).map_or(f64::INFINITY, |it| it.ratio.max(it.ratio.recip()) - 1.0)
    }

    /// Whether it is a protocol on a workload, on one thread.
    pub(super) fn is_lone_engine(&self) -> bool {
        self.part == Part::Engine && self.threads == 1
    }
}

fn unfairness(sides: [Option<&Point>; 2]) -> Vec<String> {
    let mut reasons = Vec::new();
    for (name, side) in ["measured", "simulated"].into_iter().zip(sides) {
        let Some(point) = side else {
            reasons.push(format!("not {name}"));
            continue;
        };
        // A lone thread's best repeat counts, so one good repeat is enough.
        let all = point.trials.len().max(1);
        let enough = if point.record.threads == 1 { all } else { all.div_ceil(2) };
        let spoiled =
            |test: fn(&Record) -> bool| point.trials.iter().filter(|it| test(it)).count() >= enough;
        let faults = [
            (point.failed(), "failed"),
            (point.has(Flag::CompletedNothing), "completed nothing"),
            (point.starved(), "starved"),
            (spoiled(|record| record.has(Flag::Unsteady)), "unsteady"),
            (spoiled(|record| record.has(Flag::Noisy) || was_preempted(record)), "disturbed"),
            (point.has(Flag::PinFailed), "not pinned"),
        ];
        reasons.extend(faults.iter().filter(|it| it.0).map(|it| format!("{name} trials {}", it.1)));
    }
    let trials = sides[0].iter().flat_map(|point| &point.trials);
    let crowded = BTreeSet::from_iter(trials.flat_map(|record| lacking_a_cpu(record)));
    reasons.extend(
        (!crowded.is_empty()).then(|| format!("no CPU for {}", listed(&Vec::from_iter(crowded)))),
    );
    if let [Some(measured), Some(simulated)] = sides.map(|side| side?.trials.first())
        && boundaries_passed(measured) != boundaries_passed(simulated)
    {
        reasons.push("the profile places these threads differently".to_owned());
    }
    reasons
}

/// Whether the clients were kept off their CPUs, rather than slept. These trials are too short for the
/// accounts behind [`Flag::Noisy`] to show it.
fn was_preempted(record: &Record) -> bool {
    let count = |name| record.counters.get(name).copied().flatten().unwrap_or(0) as f64;
    let window_ns = record.seconds * 1e9 * record.threads as f64;
    count("task-clock") < UNDISTURBED_SHARE * window_ns
        && count("involuntary-switches") * 2.0 > count("context-switches")
}

/// The busy background threads, if they outnumber the CPUs that the clients leave. Simulated ones
/// never wait for a CPU.
fn lacking_a_cpu(record: &Record) -> Vec<&str> {
    let is_busy = |thread: &&Background| {
        let on_cpu_ns = thread.counters.get("task-clock").copied().flatten();
        on_cpu_ns.is_none_or(|ns| ns as f64 >= BUSY_SHARE * record.seconds * 1e9)
    };
    let busy = Vec::from_iter(record.background.iter().filter(is_busy).map(|it| &*it.name));
    if record.threads + busy.len() > record.boundaries.cpus { busy } else { Vec::new() }
}

/// Whether the clients reach a second socket, share cores, and outnumber the CPUs.
fn boundaries_passed(record: &Record) -> [bool; 3] {
    let limits = record.boundaries;
    [limits.socket, limits.sibling, Some(limits.cpus)]
        .map(|limit| limit.is_some_and(|most| record.threads > most))
}
