//! The series that may be ranked against one another.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::Flag;

use super::ranking::{Entry, Peak, Ranking};
use crate::results::condition::{THREADS, phrase};
use crate::results::{Panel, Point, Series, Sweep};
use crate::unit::Unit;

/// The series of one panel that ran on the same machine and build under the same setting, and so
/// may be compared.
pub(crate) struct ComparisonGroup<'s, 'a> {
    pub(super) sweep: &'s Sweep<'a>,
    pub(super) panel: &'s Panel<'a>,
    pub(super) series: Vec<&'s Series<'a>>,
    /// The variants that failed a check in this sweep. They are not ranked, however fast they were.
    pub(super) failed: BTreeSet<&'a str>,
}

/// Splits each panel of `sweep` into the groups of series that may be compared.
pub(crate) fn comparison_groups<'s, 'a>(sweep: &'s Sweep<'a>) -> Vec<ComparisonGroup<'s, 'a>> {
    let mut groups = Vec::new();
    let failures = sweep.points().filter(|point| point.failed());
    let failed: BTreeSet<_> = failures.map(|point| &*point.record.variant).collect();
    for panel in &sweep.panels {
        let mut rivals = BTreeMap::<_, Vec<_>>::new();
        for series in &panel.series {
            rivals.entry((series.origin, &series.setting)).or_default().push(series);
        }
        groups.extend(rivals.into_values().map(|series| {
            let mut failed = failed.clone();
            failed.retain(|variant| series.iter().any(|series| series.variant == *variant));
            ComparisonGroup { sweep, panel, series, failed }
        }));
    }
    groups
}

impl<'a> ComparisonGroup<'_, 'a> {
    /// The points at the x value `at` that compete, by variant. This leaves out the variants that
    /// failed a check, and the floors, which are baselines that skip the work.
    fn competitors(&self, at: usize) -> impl Iterator<Item = (&'a str, &Point<'a>)> {
        let floors = self.sweep.about.map_or(&[][..], |about| &about.floors);
        let points =
            self.series.iter().filter_map(move |s| Some((s.variant, s.points[at].as_ref()?)));
        points.filter(|(name, _)| !self.failed.contains(name) && !floors.iter().any(|f| f == name))
    }

    /// How the competitors at the x value `at` compare. Those that starved clients are left out,
    /// since starvation can raise throughput.
    pub(super) fn ranking(&self, at: usize) -> Option<Ranking<'_, 'a>> {
        let fair = self.competitors(at).filter(|(_, point)| !point.starved());
        Ranking::of(fair.filter_map(|(_, point)| Entry::of(point)).collect())
    }

    /// The ranked competitors that did not settle at the x value `at`.
    pub(super) fn unsteady(&self, at: usize) -> Vec<&'a str> {
        let unsteady = self.competitors(at).filter(|(_, p)| p.unsteady() && !p.starved());
        unsteady.map(|(name, _)| name).collect()
    }

    /// The competitors that starved clients at the x value `at`, and so are not ranked there.
    pub(super) fn starved(&self, at: usize) -> Vec<&'a str> {
        self.competitors(at).filter(|(_, point)| point.starved()).map(|(name, _)| name).collect()
    }

    /// The conditions that a reader needs in order to quote the result at the x value `at`.
    pub(super) fn conditions(&self, at: usize) -> String {
        let points = || self.series.iter().filter_map(|series| series.points[at].as_ref());
        let delays =
            points().flat_map(|p| &p.record.delays).filter(|(_, delay)| delay.asked_ns > 0);
        let mut delays: BTreeSet<_> =
            delays.map(|(name, delay)| (&**name, delay.asked_ns)).collect();
        let (conditions, unnamed) =
            self.panel.naming_delays(delays.iter().map(|it| it.0).collect());
        delays.retain(|(name, _)| unnamed.contains(name));
        let Series { setting, setup, .. } = self.series[0];
        let mut parts = vec![conditions, setting.clone(), setup.clone()];
        parts.extend(self.sweep.fixed.get(THREADS).map(|threads| phrase(THREADS, threads)));
        parts.extend(self.panel.simulated.then(|| self.panel.place_and_error()));
        let modelled = |(name, ns)| format!("modelled {name} of {}", Unit::Nanos.show(ns as f64));
        parts.extend(delays.into_iter().map(modelled));
        if points().any(|point| point.has(Flag::Oversubscribed)) {
            parts.push("more threads than CPUs".to_owned());
        }
        parts.retain(|part| !part.is_empty());
        parts.join(" · ")
    }

    /// The x value `at` in words, such as `8 threads`.
    pub(super) fn describe_x(&self, at: usize) -> String {
        phrase(&self.sweep.x, &self.panel.x_values[at])
    }

    pub(super) fn rate(&self, throughput: f64) -> String {
        format!("{} {}/s", Unit::Plain.show(throughput), self.sweep.plural_noun())
    }
}

pub(super) fn peak(series: &Series) -> Option<Peak> {
    let curve = series.points.iter().map(|point| point.as_ref().and_then(Point::throughput));
    let doubtful = |at: usize| series.points[at].as_ref().is_some_and(Point::doubtful);
    let known_error = series.last().and_then(|(_, point)| point.known_error);
    Peak::of(&curve.collect::<Vec<_>>(), known_error, doubtful)
}
