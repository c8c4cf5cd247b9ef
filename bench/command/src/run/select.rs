//! Turns what was named into sweeps, and lays the command line's options over them.

use std::path::Path;

use lockbench_input::names;
use lockbench_profiles::experiment::{Experiment, Sweep, Typed};
use lockbench_subjects::definition::Entry;

use super::{Options, inputs};
use crate::claims::{self, REPRODUCE};
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::paths::{ends_in, is_file};
use crate::{Console, plan};

/// Names the experiments that `cargo bench` runs.
const DEFAULT_SET: &str = "default";
/// Names every experiment, at a length that suits one night.
const FULL_SET: &str = "full";
/// Ends the name of an experiment at its paper's size, which takes hours on its own.
const PAPER_SUFFIX: &str = "-paper";
/// How many times its usual budget an experiment gets in the full set.
const FULL_BUDGETS: u32 = 20;
/// Picks an experiment that shares its name with a subject.
const EXPERIMENT_PREFIX: &str = "experiment:";
const LOOKED_FOR: &str = "It is neither in the working directory nor beside the experiment";

/// What to run.
pub(crate) enum Selection {
    /// A kernel or a workload, shaped by the command line alone.
    Subject(Box<Sweep>),
    /// At least one experiment.
    Experiments(Vec<Experiment>),
}

/// What `run` means by `typed`.
pub(crate) fn named(catalogue: &[Entry], typed: &str) -> Result<Selection, Failure> {
    if let Some(which) = claims::selector(typed) {
        return claims::needed(which).map(Selection::Experiments);
    }
    if ends_in(typed, "tx") {
        let mut sweep = Sweep::of(Typed { text: typed.to_owned(), place: "run".into() });
        sweep.name = Path::new(typed).file_stem().unwrap_or_default().to_string_lossy().into();
        return Ok(Selection::Subject(Box::new(sweep)));
    }
    if is_file(typed) {
        let experiment = Experiment::read(Path::new(typed)).map_err(Failure::input)?;
        return Ok(Selection::Experiments(vec![experiment]));
    }
    let mut experiments = Experiment::built_in().map_err(Failure::input)?;
    if let Some(name) = typed.to_lowercase().strip_prefix(EXPERIMENT_PREFIX) {
        let found = names::find("experiment", name, experiments, |e| e.name.clone());
        return Ok(Selection::Experiments(vec![found.map_err(Failure::input)?]));
    }
    let subjects: Vec<_> = catalogue.iter().map(|entry| entry.about.name).collect();
    let others = experiments.iter().map(|e| &*e.name).filter(|name| !subjects.contains(name));
    let known = subjects.iter().copied().chain(others).chain([DEFAULT_SET, FULL_SET, REPRODUCE]);
    let name = names::find("subject or experiment", typed, known, |name| *name)
        .map_err(|unknown| {
            Failure::input(format_args!("{unknown}, or name a FILE.toml or a FILE.tx"))
        })?
        .to_owned();
    if subjects.contains(&&*name) {
        return Ok(Selection::Subject(Box::new(Sweep::of(Typed {
            text: name,
            place: "run".into(),
        }))));
    }
    if name == FULL_SET {
        return Ok(full(experiments));
    }
    if name == DEFAULT_SET {
        let default = experiments.iter().filter(|experiment| experiment.default);
        return Ok(Selection::Experiments(default.filter_map(Experiment::brief).collect()));
    }
    experiments.retain(|experiment| experiment.name == name);
    Ok(Selection::Experiments(experiments))
}

/// The whole suite, with longer windows and the coherence counters, cut to what the machine holds.
fn full(mut experiments: Vec<Experiment>) -> Selection {
    experiments.retain(|experiment| !experiment.name.ends_with(PAPER_SUFFIX));
    for experiment in &mut experiments {
        experiment.shrink = true;
        experiment.budget = experiment.budget.map(|budget| budget * FULL_BUDGETS);
        for sweep in &mut experiment.sweeps {
            let counters = Typed { text: "basic,coherence".to_owned(), place: FULL_SET.to_owned() };
            sweep.options.counters.get_or_insert(counters);
        }
    }
    Selection::Experiments(experiments)
}

/// What `cargo bench` means by `filter`: the sweeps of the default experiments that match it, in
/// full, or else what it names. An experiment with no budget can take hours, so it must be named.
pub(crate) fn filtered(catalogue: &[Entry], filter: &str) -> Result<Selection, Failure> {
    let wanted = filter.trim().to_lowercase().replace('_', "-");
    if wanted.is_empty() {
        return named(catalogue, DEFAULT_SET);
    }
    let mut experiments = Experiment::built_in().map_err(Failure::input)?;
    experiments.retain_mut(|experiment| {
        let Experiment { name, sweeps, budget, default, .. } = experiment;
        let whole = sweeps.len();
        sweeps.retain(|sweep| {
            format!("{name}/{}", sweep.name).contains(&wanted)
                || sweep.subject.text.contains(&wanted)
        });
        *budget = budget.map(|budget| budget.mul_f64(sweeps.len() as f64 / whole as f64));
        *default && budget.is_some() && !sweeps.is_empty()
    });
    if experiments.is_empty() {
        return named(catalogue, filter);
    }
    Ok(Selection::Experiments(experiments))
}

/// The catalogue's entry for a sweep.
pub(super) fn entry_of<'a>(catalogue: &'a [Entry], sweep: &Sweep) -> Result<&'a Entry, Failure> {
    names::find("subject", &sweep.subject.text, catalogue, |entry| entry.about.name)
        .map_err(|unknown| Failure::at(&sweep.subject.place, unknown))
}

impl Selection {
    /// The experiments, if that is what this is.
    pub(crate) fn experiments(&self) -> &[Experiment] {
        match self {
            Self::Subject(_) => &[],
            Self::Experiments(experiments) => experiments,
        }
    }

    /// Cuts each experiment down to its brief form.
    pub(super) fn abridge(&mut self) -> Result<(), Failure> {
        let brief = |it: &Experiment| if it.is_brief { Some(it.clone()) } else { it.brief() };
        let brief = Vec::from_iter(self.experiments().iter().filter_map(brief));
        if brief.is_empty() {
            let problem = "no sweep here has a `brief` table; add one, or leave the option out";
            return Err(Failure::at("--brief", problem));
        }
        *self = Self::Experiments(brief);
        Ok(())
    }

    /// The catalogue, with a workload for each `.tx` file that is the subject of a sweep. It first
    /// finds the files that lie beside an experiment's own.
    pub(super) fn enrol_files(
        &mut self,
        invocation: &Invocation,
        console: &mut Console<'_>,
    ) -> Result<Vec<Entry>, Failure> {
        if let Self::Experiments(all) = self {
            all.iter_mut().try_for_each(|experiment| inputs::locate(experiment, console))?;
        }
        let subjects: Vec<&Typed> = match &*self {
            Self::Subject(sweep) => vec![&sweep.subject],
            Self::Experiments(all) => {
                all.iter().flat_map(|e| &e.sweeps).map(|s| &s.subject).collect()
            }
        };
        let mut catalogue = invocation.entries.clone();
        for Typed { text, place } in subjects.into_iter().filter(|it| ends_in(&it.text, "tx")) {
            match catalogue.iter().map(|it| it.about.name).find(|it| names::same(it, text)) {
                Some(known) if known == text => {}
                Some(known) => {
                    return Err(Failure::at(place, format_args!("too like `{known}`; rename one")));
                }
                None => {
                    let path = Path::new(text);
                    let file = plan::read(path, console).map_err(|error| match &*self {
                        Self::Subject(_) => error,
                        _ if path.exists() => Failure::at(place, error),
                        _ => Failure::at(place, format_args!("{error}. {LOOKED_FOR}")),
                    })?;
                    catalogue.push(invocation.protocols.workload_of_file(text, file));
                }
            }
        }
        Ok(catalogue)
    }

    /// A word for the name of the results folder.
    pub(super) fn label(&self) -> &str {
        match (self, self.experiments()) {
            (Self::Subject(sweep), _) => &sweep.name,
            (_, [first, ..]) if !first.papers.is_empty() => REPRODUCE,
            (_, [only]) => &only.name,
            _ => "suite",
        }
    }

    /// Lays the options over every sweep. A variant or a parameter applies to the subjects that have
    /// it, and must apply to one. A sweep whose subject has none of the variants is dropped.
    pub(super) fn apply(&mut self, catalogue: &[Entry], options: &Options) -> Result<(), Failure> {
        let (overrides, variants, settings) =
            (options.overrides(), options.variants(), options.settings()?);
        if let (Self::Experiments(experiments), Some(_)) = (&mut *self, &overrides.simulate) {
            // A sweep and its simulated twin would now be the same.
            for Experiment { sweeps, .. } in experiments {
                let all = sweeps.clone();
                let first = |name: &str| all.iter().find(|sweep| sweep.name == name);
                sweeps.retain(|sweep| first(&sweep.name).is_some_and(|it| it.is_part_of(sweep)));
            }
        }
        let sweeps: Vec<&mut Sweep> = match self {
            Self::Subject(sweep) => vec![sweep],
            Self::Experiments(all) => all.iter_mut().flat_map(|e| &mut e.sweeps).collect(),
        };
        let entries =
            sweeps.iter().map(|sweep| entry_of(catalogue, sweep)).collect::<Result<Vec<_>, _>>()?;
        check_names(&entries, variants.as_ref(), &settings)?;
        // Beside measured sweeps, times and CPUs are meant for this host. A second of virtual time on
        // every thread of a server would take hours.
        let mut for_simulated = overrides.clone();
        if overrides.simulate.is_none()
            && sweeps.iter().any(|sweep| sweep.options.simulate.is_none())
        {
            (for_simulated.duration, for_simulated.warmup, for_simulated.pin) = (None, None, None);
        } else if let Some(Typed { place, .. }) =
            overrides.memory.iter().chain(&overrides.counters).next()
        {
            return Err(Failure::at(
                place,
                "it applies only to real threads; leave it out to simulate",
            ));
        }
        for (sweep, Entry { about, .. }) in sweeps.into_iter().zip(entries) {
            let overrides =
                if sweep.options.simulate.is_some() { &for_simulated } else { &overrides };
            sweep.options = overrides.clone().or(&sweep.options);
            for (name, values) in &settings {
                if about.params.iter().any(|spec| names::same(spec.name, name)) {
                    sweep.set.retain(|(earlier, _)| !names::same(earlier, name));
                    sweep.set.push((name.clone(), values.clone()));
                }
            }
            if let Some(Typed { text, place }) = &variants {
                let own: Vec<_> =
                    text.split(',').filter(|name| about.variant(name).is_ok()).collect();
                sweep.variants = Some(Typed { text: own.join(","), place: place.clone() });
            }
        }
        if let (Self::Experiments(experiments), Some(_)) = (self, variants) {
            experiments.retain_mut(|Experiment { sweeps, .. }| {
                sweeps.retain(|sweep| {
                    sweep.variants.as_ref().is_some_and(|own| !own.text.is_empty())
                });
                !sweeps.is_empty()
            });
        }
        Ok(())
    }
}

/// Refuses a variant or a parameter that none of the subjects has.
fn check_names(
    entries: &[&Entry],
    variants: Option<&Typed>,
    settings: &[(String, Typed)],
) -> Result<(), Failure> {
    let known = |kind, name: &str, place: &str, all: &mut dyn Iterator<Item = &'static str>| {
        let mut distinct = Vec::new();
        all.for_each(|name| distinct.extend((!distinct.contains(&name)).then_some(name)));
        names::find(kind, name, distinct, |name| *name)
            .map_err(|unknown| Failure::at(place, unknown))
    };
    let abouts = || entries.iter().map(|entry| &entry.about);
    for (name, values) in settings {
        let mut all = abouts().flat_map(|about| &about.params).map(|spec| spec.name);
        known("parameter", name, &values.place, &mut all)?;
    }
    let Some(Typed { text, place }) = variants else { return Ok(()) };
    for name in text.split(',').filter(|name| abouts().all(|about| about.variant(name).is_err())) {
        let mut all = abouts().flat_map(|about| &about.variants).map(|variant| variant.name);
        known("variant", name, place, &mut all)?;
    }
    Ok(())
}
