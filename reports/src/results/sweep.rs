//! Lays one sweep out: its horizontal axis, a panel for each other setting, a series per variant.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Record, SubjectInfo, SweepInfo};
use lockbench_profiles::experiment::STEP;

use super::axes::{
    PlacedTrial, differing, horizontal_axis, marking_gaps, name_steps, only, place,
    sometimes_missing, values_by_name,
};
use super::condition::{self, ConditionValue, Conditions, THREADS};
use super::point::Point;
use super::setup::{Origin, Setups, Trial};
use crate::chart::{Style, Styles, shortened};
use crate::unit::percent;

/// The trials of one sweep, laid out as charts.
#[derive(Debug)]
pub(crate) struct Sweep<'a> {
    pub(crate) id: String,
    /// Its name in its experiment.
    pub(crate) name: Option<&'a str>,
    pub(crate) title: String,
    pub(crate) plan: Option<&'a SweepInfo>,
    pub(crate) subject: &'a str,
    pub(crate) about: Option<&'a SubjectInfo>,
    /// The condition on the horizontal axis.
    pub(crate) x: String,
    /// The parameter whose values are series of one panel, if the plan names one.
    pub(crate) series_by: Option<&'a str>,
    /// The conditions that are the same wherever they apply.
    pub(crate) fixed: Conditions,
    pub(crate) panels: Vec<Panel<'a>>,
}

/// One chart: the curves of one source, measured or simulated, under one set of conditions.
#[derive(Debug)]
pub(crate) struct Panel<'a> {
    pub(crate) simulated: bool,
    pub(crate) place: String,
    /// What tells it from the sweep's other panels, in words.
    pub(crate) conditions: String,
    /// A key that is equal for a measured panel and its simulated counterpart, which are shown side
    /// by side.
    pub(crate) pairing: Conditions,
    /// The values on the horizontal axis, in order.
    pub(crate) x_values: Vec<ConditionValue>,
    pub(crate) series: Vec<Series<'a>>,
}

/// One curve: a variant on one machine and build.
#[derive(Debug)]
pub(crate) struct Series<'a> {
    pub(crate) variant: &'a str,
    pub(crate) origin: Origin,
    /// Its machine or build, if the report has several.
    pub(crate) setup: String,
    /// Its value of the sweep's `series_by`, as `name=value`. It is empty if there is none.
    pub(crate) setting: String,
    pub(crate) name: String,
    pub(crate) style: Style,
    /// A point or a gap for each of the panel's x values.
    pub(crate) points: Vec<Option<Point<'a>>>,
}

/// The conditions that vary within a panel.
#[derive(Clone, Copy)]
struct Layout<'l> {
    x: &'l str,
    /// The parameter that makes series, and all its values in the sweep.
    series_by: Option<(&'l str, &'l BTreeSet<&'l ConditionValue>)>,
}

impl<'a> Sweep<'a> {
    /// `trials` is not empty.
    pub(super) fn new(
        id: String,
        plan: Option<&'a SweepInfo>,
        about: Option<&'a SubjectInfo>,
        trials: Vec<Trial<'a>>,
        setups: &Setups,
        styles: &Styles,
    ) -> Self {
        let first = trials[0].1;
        let mut trials = place(trials);
        super::following::label_followers(&mut trials);
        let stepped = plan.is_some_and(|plan| name_steps(&plan.steps, &mut trials));
        let values = values_by_name(&trials);
        let x = if stepped { STEP.to_owned() } else { horizontal_axis(plan, &trials) };
        let series_by = plan.and_then(|plan| plan.series.as_deref()).filter(|name| *name != x);
        let layout =
            Layout { x: &x, series_by: series_by.and_then(|name| Some((name, values.get(name)?))) };
        let mut varied = differing(&trials, |_| ());
        varied.extend(sometimes_missing(&trials, &values));
        varied.remove(&*x);
        let varied_within_source = differing(&trials, |trial| trial.record.source);

        let mut panels = BTreeMap::<_, Vec<&PlacedTrial>>::new();
        for trial in &trials {
            let own =
                only(&trial.conditions, |name| varied.contains(name) && Some(name) != series_by);
            let pairing = only(&own, |name| varied_within_source.contains(name));
            panels.entry((pairing, trial.origin.simulated, own)).or_default().push(trial);
        }
        let panels = panels.into_iter().map(|((pairing, _, own), trials)| {
            Panel::new(pairing, &own, layout, &trials, about, setups, styles)
        });
        let panels = panels.collect();
        let fixed = values.iter().filter(|(name, _)| **name != x && !varied.contains(*name));
        let fixed =
            fixed.filter_map(|(&name, all)| Some((name.to_owned(), (*all.first()?).clone())));
        let fixed = fixed.collect();
        let names = [plan.map(|plan| &*plan.title), first.sweep.as_deref()];
        let title = match names.into_iter().flatten().find(|title| !title.is_empty()) {
            Some(title) => title.to_owned(),
            None => format!("{} by {x}", first.subject),
        };
        let name = first.sweep.as_deref();
        Self { id, name, title, plan, subject: &first.subject, about, x, series_by, fixed, panels }
    }

    /// The plural noun for what a trial completes.
    pub(crate) fn plural_noun(&self) -> &str {
        self.about.map(|about| &*about.unit).filter(|unit| !unit.is_empty()).unwrap_or("operations")
    }

    /// A sentence on what is counted, to follow another. It is empty if the run does not say.
    pub(crate) fn counting_note(&self) -> String {
        match self.about.map_or("", |about| about.operation.trim_end_matches('.')) {
            "" => String::new(),
            operation if let Some(one) = operation.strip_prefix("One ") => {
                format!(" The unit is one {one}.")
            }
            operation => format!(" What counts: {operation}."),
        }
    }

    /// The singular of [`Self::plural_noun`].
    pub(crate) fn singular_noun(&self) -> &str {
        self.plural_noun().strip_suffix('s').unwrap_or(self.plural_noun())
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = &Point<'a>> {
        self.panels.iter().flat_map(Panel::points)
    }

    /// The trials that count towards the medians.
    pub(crate) fn trials(&self) -> impl Iterator<Item = &'a Record> {
        self.points().flat_map(|point| point.trials.iter().copied())
    }
}

impl<'a> Panel<'a> {
    fn new(
        pairing: Conditions,
        own: &Conditions,
        Layout { x, series_by }: Layout<'_>,
        trials: &[&PlacedTrial<'a>],
        about: Option<&SubjectInfo>,
        setups: &Setups,
        styles: &Styles,
    ) -> Self {
        let x_value =
            |t: &PlacedTrial| t.conditions.get(x).cloned().unwrap_or(ConditionValue::word("unset"));
        let listed = |variant: &str| {
            let rank = about.and_then(|about| about.variants.iter().position(|v| v.0 == variant));
            rank.unwrap_or(usize::MAX)
        };
        let mut curves = BTreeMap::<_, BTreeMap<ConditionValue, Vec<&Record>>>::new();
        for trial in trials {
            let setting = only(&trial.conditions, |name| series_by.is_some_and(|by| by.0 == name));
            let key =
                (listed(&trial.record.variant), &*trial.record.variant, setting, trial.origin);
            curves.entry(key).or_default().entry(x_value(trial)).or_default().push(trial.record);
        }
        let x_values = Vec::from_iter(trials.iter().map(|t| x_value(t)).collect::<BTreeSet<_>>());
        let series = curves.into_iter().map(|((_, variant, setting, origin), mut records)| {
            let setup = setups.distinction(origin);
            let point = |x_value: &ConditionValue| {
                let mut conditions = own.clone();
                conditions.extend(setting.clone());
                conditions.insert(x.to_owned(), x_value.clone());
                conditions.remove(THREADS);
                Point::new(condition::describe(&conditions), records.remove(x_value)?)
            };
            let points = x_values.iter().map(point).collect();
            // Each value gets dashes of its own, as each machine and build does.
            let value = series_by.and_then(|(name, values)| {
                values.iter().position(|&value| Some(value) == setting.get(name))
            });
            let overlay = value.unwrap_or(0) * setups.overlays.len() + origin.overlay;
            let style = styles.of(variant, overlay);
            let setting = condition::describe(&setting);
            let mut name = variant.to_owned();
            name.extend((!setting.is_empty()).then(|| format!(", {setting}")));
            name.extend((!setup.is_empty()).then(|| format!(" ({setup})")));
            Series { variant, origin, setup, setting, name, style, points }
        });
        let series: Vec<_> = series.collect();
        let places: BTreeSet<_> = series.iter().map(|s| setups.place(s.origin)).collect();
        Self {
            simulated: trials[0].origin.simulated.is_some(),
            place: Vec::from_iter(places).join(" and "),
            conditions: condition::describe(own),
            pairing,
            x_values: if x == STEP { marking_gaps(x_values) } else { x_values },
            series,
        }
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = &Point<'a>> {
        self.series.iter().flat_map(|series| series.points.iter().flatten())
    }

    /// Its conditions in words, with "modelled" before each that is one of `delays`. It also
    /// returns the delays that are not among its conditions.
    pub(crate) fn naming_delays<'d>(&self, mut delays: Vec<&'d str>) -> (String, Vec<&'d str>) {
        let conditions = self.conditions.split(", ").map(|condition| {
            let (name, before) = (condition.split('=').next(), delays.len());
            delays.retain(|&delay| Some(delay) != name);
            format!("{}{condition}", if delays.len() < before { "modelled " } else { "" })
        });
        (conditions.collect::<Vec<_>>().join(", "), delays)
    }

    /// Whether its values of `x` are alternative designs, such as steps or words, and not amounts.
    pub(crate) fn lists_designs(&self, x: &str) -> bool {
        self.x_values.len() > 1 && (x == STEP || self.x_values.iter().all(|it| it.amount.is_none()))
    }

    /// The index of the last x value that has a trial that counts.
    pub(crate) fn last(&self) -> Option<usize> {
        self.series.iter().filter_map(|series| Some(series.last()?.0)).max()
    }

    /// The simulator's known error. `None` if it was measured.
    pub(crate) fn known_error(&self) -> Option<f64> {
        self.points().filter_map(|point| point.known_error).reduce(f64::max)
    }

    /// Its machine, with the known error if that is simulated.
    pub(crate) fn place_and_error(&self) -> String {
        match self.known_error() {
            // A chart cuts a long name short, and must not cut the error off.
            Some(error) => {
                format!("{}, known error {}", shortened(&self.place, 32), percent(error))
            }
            None => self.place.clone(),
        }
    }

    /// Its source, machine and conditions, as a heading.
    pub(crate) fn label(&self) -> String {
        let source = if self.simulated { "Simulated" } else { "Measured" };
        let separator = if self.conditions.is_empty() { "" } else { ": " };
        format!("{source} on {}{separator}{}", self.place_and_error(), self.conditions)
    }
}

impl<'a> Series<'a> {
    /// The last point that has a trial that counts, with the index of its x value.
    pub(crate) fn last(&self) -> Option<(usize, &Point<'a>)> {
        let points = self.points.iter().enumerate().filter_map(|(at, p)| Some((at, p.as_ref()?)));
        points.rev().find(|(_, point)| !point.trials.is_empty())
    }
}
