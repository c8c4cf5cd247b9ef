//! Expands sweeps into points, and refuses whatever could not run, before anything does.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::host::{CLIENT_BYTES, Limits, Memory};
use lockbench_harness::record::{ExperimentInfo, FORMAT, Flag, Record, Source, SweepInfo};
use lockbench_input::names;
use lockbench_input::params::Params;
use lockbench_profiles::experiment::{Sweep, Typed};
use lockbench_subjects::definition::{Entry, Setup, Variant};

use super::axes::{self, Axis, combinations, variants};
use super::conditions::{Conditions, LONGEST_WINDOW, read};
use super::select::{Selection, entry_of};
use super::target::TargetMachine;
use super::{Options, threads};
use crate::console::Failure;
use crate::text;

const MOST_POINTS: usize = 100_000;

/// One experiment, or the one sweep of a command line.
pub(super) struct Batch<'a> {
    /// `None` for a sweep from the command line.
    pub(super) experiment: Option<ExperimentInfo>,
    pub(super) budget: Option<Duration>,
    /// Whether late repeats may be left out to keep to the budget.
    pub(super) elastic: bool,
    /// The points of one group differ only in their variant.
    pub(super) groups: Vec<Vec<Point<'a>>>,
}

/// One variant at one thread count and one value of each parameter.
pub(super) struct Point<'a> {
    pub(super) entry: &'a Entry,
    pub(super) variant: &'a Variant,
    pub(super) threads: usize,
    pub(super) params: Params,
    /// Operations a second, in an open loop.
    pub(super) rate: Option<u64>,
    pub(super) memory_bytes: u64,
    /// The part of that which set-up fills. The rest is room to grow into.
    pub(super) loaded_bytes: u64,
    pub(super) how: Arc<Conditions>,
    /// The turn at which its first repeat is dealt to a shard.
    first_turn: usize,
    /// The repeats that an earlier run finished. They are all this shard's.
    pub(super) done: BTreeSet<u32>,
}

impl<'a> Batch<'a> {
    /// The experiment's name, or else the subject's.
    pub(super) fn name(&self) -> &str {
        self.experiment.as_ref().map_or(self.groups[0][0].entry.about.name, |info| &info.name)
    }

    pub(super) fn points(&self) -> impl Iterator<Item = &Point<'a>> {
        self.groups.iter().flatten()
    }
}

impl Point<'_> {
    /// Whether `repeat` is one of its trials, and falls to this shard.
    pub(super) fn owns(&self, repeat: u32) -> bool {
        let turn = self.first_turn + repeat as usize;
        repeat < self.how.repeats && self.how.shard.turns_within(turn, turn + 1) > 0
    }

    /// How many of its trials are still to run, from `repeat` on.
    pub(super) fn due_from(&self, repeat: u32) -> u32 {
        let [first, end] = [repeat, self.how.repeats].map(|at| self.first_turn + at as usize);
        (self.how.shard.turns_within(first, end) - self.done.range(repeat..).count()) as u32
    }

    /// What the records of all its trials have in common.
    pub(super) fn blank_record(&self) -> Record {
        let (how, target) = (&self.how, &self.how.target);
        let (experiment, sweep) = how.origin.clone().unzip();
        let flags = [how.verify.then_some(Flag::Verified), how.perturb.then_some(Flag::Perturbed)];
        let mut record = Record {
            format: FORMAT,
            subject: self.entry.about.name.to_owned(),
            variant: self.variant.name.to_owned(),
            threads: self.threads,
            source: target.source,
            pin: how.pin.to_string(),
            machine_id: target.machine.id.clone(),
            simulated_machine: target.profile.as_ref().map(|_| target.machine.id.clone()),
            flags: flags.into_iter().flatten().collect(),
            memory: how.memory.map(|memory| memory.to_string()),
            rate: self.rate,
            experiment,
            sweep,
            ..Record::default()
        };
        record.set_params(&self.params);
        record
    }

    /// The point as its subject sees it, in a trial of this seed and length.
    pub(super) fn setup<'s>(&'s self, seed: u64, length: Duration, scratch: &'s Path) -> Setup<'s> {
        let mut setup = Setup::new(self.variant.name, &self.params);
        let how = &self.how;
        (setup.threads, setup.cpus) = (self.threads, how.cpus);
        setup.sockets = how.target.topology.sockets();
        (setup.verify, setup.keep_history) = (how.verify, how.keep_history);
        (setup.seed, setup.length, setup.effort, setup.scratch) =
            (seed, length, how.effort, scratch);
        setup
    }
}

/// What sweeps are checked against.
pub(super) struct Planner<'a, 'o> {
    pub(super) catalogue: &'a [Entry],
    pub(super) program: &'o str,
    pub(super) options: &'o Options,
    pub(super) host: Arc<TargetMachine>,
    pub(super) limits: Limits,
    /// The memory that the points of an experiment with `shrink` must fit in.
    pub(super) shrink_to_bytes: Option<u64>,
}

/// What planning has used up and left out so far.
#[derive(Default)]
struct Totals {
    points: usize,
    turns: usize,
    left_out: Vec<String>,
}

impl<'a> Planner<'a, '_> {
    /// The batches, and a sentence on each sweep that was cut to fit the machine.
    pub(super) fn plan(
        &self,
        selection: &Selection,
    ) -> Result<(Vec<Batch<'a>>, Vec<String>), Failure> {
        let mut totals = Totals::default();
        if let Selection::Subject(sweep) = selection {
            let groups =
                self.sweep(sweep, self.conditions(sweep, None, false)?, false, &mut totals)?.0;
            let batch = Batch { experiment: None, budget: None, elastic: false, groups };
            return Ok((vec![batch], Vec::new()));
        }
        let mut batches = Vec::new();
        for experiment in selection.experiments() {
            let (mut groups, mut sweeps) = (Vec::new(), Vec::new());
            for sweep in &experiment.sweeps {
                let origin = Some((experiment.name.clone(), sweep.name.clone()));
                let how = self.conditions(sweep, origin, experiment.budget.is_some())?;
                let (points, info) = self.sweep(sweep, how, experiment.shrink, &mut totals)?;
                groups.extend(points);
                if sweeps.iter().all(|earlier: &SweepInfo| earlier.name != info.name) {
                    sweeps.push(info);
                }
            }
            let (name, title) = (experiment.name.clone(), experiment.title.clone());
            let info =
                ExperimentInfo { name, title, question: experiment.question.clone(), sweeps };
            // Shards, and the parts of a resumed run, must add up to the whole.
            let Options { repeats, shard, resume, .. } = self.options;
            let elastic = repeats.is_none() && shard.is_none() && !resume;
            batches.push(Batch {
                experiment: Some(info),
                budget: experiment.budget,
                elastic,
                groups,
            });
        }
        batches.retain(|batch| !batch.groups.is_empty());
        match totals.left_out.first() {
            Some(reason) if batches.is_empty() => Err(Failure::input(reason)),
            _ => Ok((batches, totals.left_out)),
        }
    }

    fn conditions(
        &self,
        sweep: &Sweep,
        origin: Option<(String, String)>,
        budgeted: bool,
    ) -> Result<Arc<Conditions>, Failure> {
        Conditions::new(sweep, (self.program, &self.host), self.options, origin, budgeted)
    }

    /// The points of a sweep, less those that are too large if it may `shrink`.
    fn sweep(
        &self,
        sweep: &Sweep,
        how: Arc<Conditions>,
        shrink: bool,
        totals: &mut Totals,
    ) -> Result<(Vec<Vec<Point<'a>>>, SweepInfo), Failure> {
        let entry = entry_of(self.catalogue, sweep)?;
        let about = &entry.about;
        let place = if how.origin.is_some() { &sweep.subject.place } else { about.name };
        if how.verify && !about.verifiable {
            let problem = format_args!("`{}` records no history; leave the option out", about.name);
            return Err(Failure::at("--verify", problem));
        }
        let variants = variants(about, sweep.variants.as_ref(), how.target.source)?;
        let boundaries = how.target.topology.boundaries(&how.pin).map_err(Failure::input)?;
        let every_cpu = Typed { text: "1..cpus".to_owned(), place: place.to_owned() };
        let typed = sweep.options.threads.as_ref().unwrap_or(&every_cpu);
        let counts =
            threads::parse(&typed.text, boundaries).map_err(|e| Failure::at(&typed.place, e))?;
        let axes =
            sweep.set.iter().map(|set| Axis::read(about, set)).collect::<Result<Vec<_>, _>>()?;
        let rates = read(&sweep.options.rate, axes::rates)?.unwrap_or(vec![None]);

        let sizes = axes.iter().map(|axis| axis.values.len()).chain([rates.len()]);
        let size = sizes.fold(variants.len() * counts.len(), usize::saturating_mul);
        totals.points = totals.points.saturating_add(size);
        if totals.points > MOST_POINTS {
            let problem = format_args!("this makes over {MOST_POINTS} points; sweep fewer values");
            return Err(Failure::at(place, problem));
        }
        let (mut groups, mut left_out) = (Vec::new(), Vec::new());
        for settings in combinations(&axes) {
            let params = Params::new(&about.params, settings).map_err(|e| Failure::at(place, e))?;
            for (&rate, &threads) in rates.iter().flat_map(|r| counts.iter().map(move |t| (r, t))) {
                let mut group = Vec::new();
                for &variant in &variants {
                    let mut point = Point {
                        entry,
                        variant,
                        threads,
                        params: params.clone(),
                        rate,
                        memory_bytes: 0,
                        loaded_bytes: 0,
                        how: Arc::clone(&how),
                        first_turn: totals.turns,
                        done: BTreeSet::new(),
                    };
                    match self.admit(&mut point, shrink) {
                        Ok(()) => group.push(point),
                        Err(Refusal::TooLarge(problem)) if shrink => left_out.push(problem),
                        Err(Refusal::TooLarge(problem) | Refusal::Other(problem)) => {
                            return Err(Failure::at(place, problem));
                        }
                    }
                }
                totals.turns += how.repeats as usize;
                groups.extend((!group.is_empty()).then_some(group));
            }
        }
        if let (Some(first), Some((experiment, sweep))) = (left_out.first(), &how.origin) {
            let count = left_out.len();
            (totals.left_out)
                .push(format!("{experiment}/{sweep} leaves out {count} of {size} points: {first}"));
        }

        let axis_names = || {
            ["threads"]
                .into_iter()
                .chain(about.params.iter().map(|spec| spec.name))
                .chain(rates[0].map(|_| "rate"))
        };
        let chosen = read(&sweep.x, |text| names::find("axis", text, axis_names(), |name| *name))?;
        let is_param = |name| about.params.iter().any(|spec| spec.name == name);
        // Reports know an option by its dashes.
        let chosen =
            chosen.map(|name| if name == "rate" && !is_param(name) { "--rate" } else { name });
        let param_names = || about.params.iter().map(|spec| spec.name);
        let series = read(&sweep.series, |text| {
            names::find("parameter", text, param_names(), |name| *name)
        })?;
        let swept = axes.iter().find(|axis| axis.values.len() > 1 && Some(axis.name) != series);
        let swept = swept.map(|axis| axis.name);
        let swept = (rates.len() > 1).then_some("--rate").or(swept);
        let info = SweepInfo {
            name: sweep.name.clone(),
            title: sweep.title.clone(),
            question: sweep.question.clone(),
            explained_by: sweep
                .explained_by
                .iter()
                .flat_map(|list| list.text.split(','))
                .map(|name| name.trim().to_lowercase())
                .collect(),
            steps: sweep.steps.clone(),
            series: series.map(str::to_owned),
            subject: about.name.to_owned(),
            x: chosen.or(swept.filter(|_| counts.len() == 1)).unwrap_or("threads").to_owned(),
        };
        Ok((groups, info))
    }

    /// Checks a point against its subject's rules and this machine's limits, and notes its size.
    fn admit(&self, point: &mut Point<'a>, shrink: bool) -> Result<(), Refusal> {
        let (warmup, window) = point.how.spans(LONGEST_WINDOW);
        let setup = point.setup(point.how.seed, warmup + window, Path::new(""));
        let needs = point.entry.constructors.needs(&setup);
        let needs = needs.map_err(|error| Refusal::Other(error.to_string()))?;
        let mut unstarted = setup;
        unstarted.length = Duration::ZERO;
        let at_start = point.entry.constructors.needs(&unstarted);
        point.loaded_bytes = at_start.unwrap_or(needs).memory_bytes;
        let (name, threads) = (point.variant.name, point.threads);
        if threads > needs.max_threads {
            let most = needs.max_threads;
            return Err(Refusal::TooLarge(format!(
                "`{name}` serves at most {most} clients, not {threads}; lower --threads"
            )));
        }
        let real = point.how.target.source == Source::Measured;
        if let Some(most) = self.limits.threads.filter(|&most| real && threads as u64 >= most) {
            return Err(Refusal::TooLarge(format!(
                "{threads} clients do not fit in this process's limit of {most} threads; lower \
                 --threads, or raise `ulimit -u` or the cgroup's pids.max"
            )));
        }
        point.memory_bytes = needs.memory_bytes.saturating_add(CLIENT_BYTES * threads as u64);
        let within = |limit: Option<u64>| match limit {
            Some(available) if point.memory_bytes > available => Err(format!(
                "`{name}` with {} needs about {} of memory, and {} is available; lower the \
                 parameters that set its size, or free some memory",
                text::counted(threads, "client"),
                text::bytes(point.memory_bytes),
                text::bytes(available)
            )),
            _ => Ok(()),
        };
        within(point.how.memory.and_then(Memory::capacity_bytes)).map_err(Refusal::TooLarge)?;
        within(self.shrink_to_bytes.filter(|_| shrink)).map_err(Refusal::TooLarge)?;
        // What is free today must not decide which trials a campaign holds.
        within(self.limits.memory_bytes).map_err(Refusal::Other)
    }
}

/// Why a point cannot run, with the remedy.
enum Refusal {
    /// It could on a larger machine, or with fewer clients.
    TooLarge(String),
    Other(String),
}
