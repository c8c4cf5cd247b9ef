//! Expands sweeps into points, and refuses whatever could not run, before anything does.

use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::host::Limits;
use lockbench_harness::record::{ExperimentInfo, SweepInfo};
use lockbench_input::names;
use lockbench_input::params::Params;
use lockbench_profiles::experiment::{Sweep, Typed};
use lockbench_subjects::definition::Entry;

use super::admission::{Refusal, admit};
use super::axes::{self, Axis, combinations, variants};
use super::conditions::Conditions;
use super::in_force::Changes;
use super::point::Point;
use super::repetition::read;
use super::select::{Selection, entry_of};
use super::target::TargetMachine;
use super::unread::Settings;
use super::{Options, threads};
use crate::console::Failure;

const MOST_POINTS: usize = 100_000;

/// One experiment, or the one sweep of a command line.
pub(super) struct Batch<'a> {
    /// `None` for a sweep from the command line.
    pub(super) experiment: Option<ExperimentInfo>,
    pub(super) budget: Option<Duration>,
    /// Whether late repeats may be left out to keep to the budget.
    pub(super) elastic: bool,
    /// Whether it should end at about its planned time, which limits its retakes.
    pub(super) keeps_time: bool,
    /// The points of one group differ only in their variant.
    pub(super) groups: Vec<Vec<Point<'a>>>,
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

/// What a command runs.
pub(super) struct Plan<'a> {
    pub(super) batches: Vec<Batch<'a>>,
    /// A sentence on each sweep that was cut to fit the machine.
    pub(super) left_out: Vec<String>,
    /// A sentence on each setting that runs at another value, or that nothing reads.
    pub(super) not_as_set: Vec<String>,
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
    changes: Changes,
    settings: Settings,
}

impl Totals {
    fn into_plan(self, batches: Vec<Batch<'_>>) -> Plan<'_> {
        let not_as_set = self.changes.warnings().chain(self.settings.warnings()).collect();
        Plan { batches, left_out: self.left_out, not_as_set }
    }
}

impl<'a> Planner<'a, '_> {
    pub(super) fn plan(&self, selection: &Selection) -> Result<Plan<'a>, Failure> {
        let mut totals = Totals::default();
        if let Selection::Subject(sweep) = selection {
            let groups =
                self.sweep(sweep, self.conditions(sweep, None, false)?, false, &mut totals)?.0;
            let batch =
                Batch { experiment: None, budget: None, elastic: false, keeps_time: false, groups };
            return Ok(totals.into_plan(vec![batch]));
        }
        let mut batches = Vec::new();
        for experiment in selection.experiments() {
            let (mut groups, mut sweeps) = (Vec::new(), Vec::new());
            totals.settings.narrowed =
                self.options.variants().is_some() || !experiment.papers.is_empty();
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
                keeps_time: experiment.is_brief || experiment.budget.is_some(),
                groups,
            });
        }
        batches.retain(|batch| !batch.groups.is_empty());
        match totals.left_out.first() {
            Some(reason) if batches.is_empty() => Err(Failure::input(reason)),
            _ => Ok(totals.into_plan(batches)),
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
        let defaults = Params::new(&about.params, []).map_err(|e| Failure::at(place, e))?;
        let set = Vec::from_iter(axes.iter().map(|axis| axis.spec.name));
        totals.settings.options(sweep, &how);
        for params in combinations(defaults, &axes) {
            for (&rate, &threads) in rates.iter().flat_map(|r| counts.iter().map(move |t| (r, t))) {
                let point = |&variant| Point {
                    entry,
                    variant,
                    threads,
                    params: params.clone(),
                    asked: Vec::new(),
                    rate,
                    memory_bytes: 0,
                    loaded_bytes: 0,
                    how: Arc::clone(&how),
                    first_turn: totals.turns,
                    done: Vec::new(),
                    earlier: Vec::new(),
                    baseline: None,
                    footprint: Default::default(),
                };
                let mut all = Vec::from_iter(variants.iter().map(point));
                let Some(readings) = totals.changes.apply(&mut all, &set) else { continue };
                axes.iter().for_each(|axis| totals.settings.parameter(axis, &all[0], &readings));
                let mut group = Vec::new();
                for mut point in all {
                    match admit(&mut point, &self.limits, self.shrink_to_bytes.filter(|_| shrink)) {
                        Ok(()) => group.push(point),
                        Err(Refusal::TooLarge(problem)) if shrink => left_out.push(problem),
                        Err(Refusal::TooLarge(problem) | Refusal::Other(problem)) => {
                            return Err(Failure::at(place, problem));
                        }
                    }
                }
                totals.turns += how.repetition.planned as usize;
                let baseline = (group.len() > 1).then(|| group[0].variant.name);
                group.iter_mut().for_each(|point| point.baseline = baseline);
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
        let swept =
            axes.iter().find(|axis| axis.values.len() > 1 && Some(axis.spec.name) != series);
        let swept = swept.map(|axis| axis.spec.name);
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
}
