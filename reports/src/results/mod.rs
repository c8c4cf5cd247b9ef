//! Sorts records into experiments, sweeps, panels, series and points.
//!
//! ```text
//! experiment   sweeps that answer one question
//!   sweep      one subject, with one condition on the horizontal axis
//!     panel    one chart: measured or simulated, with the other conditions fixed
//!       series one curve: a variant on one machine and build
//!         point  the repeats at one x value
//! ```
//!
//! This is the only place that decides which trials share a median. They must agree on the subject,
//! variant, source, machine, build, the content of their inputs and every
//! [`condition`].

mod axes;
pub(crate) mod condition;
mod defaults;
mod following;
mod point;
mod setup;
mod sweep;
mod versions;

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Folder, Record, Source, SubjectInfo};

use crate::anchors::Anchors;
use crate::chart::Styles;
pub(crate) use defaults::default_in;
pub use point::Point;
pub(crate) use point::{UNRECORDED_ERROR, known_error, time_share, unintended_aborts};
use setup::Trial;
pub(crate) use setup::{Described, Origin, Setups};
pub(crate) use sweep::{Panel, Series, Sweep};
pub(crate) use versions::Versions;

/// The records of some folders, grouped as a report shows them.
#[derive(Debug)]
pub(crate) struct ResultSet<'a> {
    pub(crate) folders: &'a [Folder],
    pub(crate) setups: Setups<'a>,
    pub(crate) styles: Styles,
    pub(crate) experiments: Vec<Experiment<'a>>,
    /// Records that were given twice, and count once.
    pub(crate) duplicates: usize,
}

/// An experiment or, for trials that belong to none, a subject.
#[derive(Debug)]
pub(crate) struct Experiment<'a> {
    pub(crate) id: String,
    pub(crate) name: &'a str,
    pub(crate) title: &'a str,
    pub(crate) question: &'a str,
    pub(crate) sweeps: Vec<Sweep<'a>>,
}

/// A sweep's name and its subject.
type SweepKey<'a> = (Option<&'a str>, &'a str);

impl<'a> ResultSet<'a> {
    pub(crate) fn new(folders: &'a [Folder], anchors: &mut Anchors) -> Self {
        let mut setups = Setups::default();
        let mut trials = BTreeMap::<&str, BTreeMap<SweepKey, Vec<Trial>>>::new();
        let mut groups = BTreeMap::<_, BTreeSet<&str>>::new();
        for (number, folder) in folders.iter().enumerate() {
            // Origins are numbered as they appear, which must not depend on the order of the lines.
            let mut records: Vec<_> = folder.records.iter().collect();
            records.sort_by_key(|r| {
                (r.source, &r.simulated_machine, &r.machine_id, &r.build_id, &r.inputs)
            });
            for record in records {
                let experiment = record.experiment.as_deref().unwrap_or(&record.subject);
                let sweep = (record.sweep.as_deref(), &*record.subject);
                let trial = (setups.register(number, folder, record), record);
                trials.entry(experiment).or_default().entry(sweep).or_default().push(trial);
                for group in [(&*record.subject, None), (experiment, Some(sweep))] {
                    groups.entry(group).or_default().insert(&record.variant);
                }
            }
        }
        let groups: Vec<_> = groups.into_values().collect();
        let styles = Styles::assign(&groups, setups.overlays.len());
        let mut results = Self { folders, setups, styles, experiments: Vec::new(), duplicates: 0 };

        let planned = || folders.iter().flat_map(|folder| &folder.run.experiments);
        let mut trials: Vec<_> = trials.into_iter().collect();
        trials
            .sort_by_key(|(name, _)| planned().position(|e| e.name == *name).unwrap_or(usize::MAX));
        for (name, sweeps) in trials {
            let experiment = results.experiment(name, sweeps, anchors);
            results.experiments.push(experiment);
        }
        let series = results.experiments.iter().flat_map(|e| &e.sweeps).flat_map(|s| &s.panels);
        series
            .flat_map(|panel| &panel.series)
            .for_each(|series| results.styles.include(series.style));
        let given: usize = folders.iter().map(|folder| folder.records.len()).sum();
        results.duplicates = given - results.records().count();
        results
    }

    fn experiment(
        &self,
        name: &'a str,
        sweeps: BTreeMap<SweepKey<'a>, Vec<Trial<'a>>>,
        anchors: &mut Anchors,
    ) -> Experiment<'a> {
        let folders = self.folders;
        let infos = || folders.iter().flat_map(|f| &f.run.experiments).filter(|e| e.name == name);
        let planned = |sweep: Option<&str>| {
            infos().flat_map(|e| &e.sweeps).enumerate().find(|(_, s)| Some(&*s.name) == sweep)
        };
        let mut sweeps: Vec<_> = sweeps.into_iter().collect();
        sweeps.sort_by_key(|((sweep, _), _)| planned(*sweep).map_or(usize::MAX, |(at, _)| at));
        let id = anchors.allocate(name);
        let sweeps = sweeps.into_iter().map(|((sweep, subject), trials)| {
            let id = anchors.allocate(&format!("{name} {}", sweep.unwrap_or("run")));
            let plan = planned(sweep).map(|(_, plan)| plan);
            Sweep::new(id, plan, self.subject(subject), trials, &self.setups, &self.styles)
        });
        let title = infos().map(|info| &*info.title).find(|title| !title.is_empty());
        let question = infos().next().map_or("", |info| &info.question);
        Experiment { id, name, title: title.unwrap_or(name), question, sweeps: sweeps.collect() }
    }

    fn subject(&self, name: &str) -> Option<&'a SubjectInfo> {
        self.folders.iter().find_map(|folder| folder.run.subjects.get(name))
    }

    /// Gives the points that were simulated on `profile` a known error of at least `error`.
    pub(crate) fn raise_known_error(&mut self, profile: &str, error: f64) {
        let sweeps = self.experiments.iter_mut().flat_map(|experiment| &mut experiment.sweeps);
        let series = sweeps.flat_map(|sweep| &mut sweep.panels).flat_map(|panel| &mut panel.series);
        for point in series.flat_map(|series| &mut series.points).flatten() {
            if point.record.simulated_machine.as_deref() == Some(profile) {
                point.known_error = point.known_error.map(|own| own.max(error));
            }
        }
    }

    pub(crate) fn sweeps(&self) -> impl Iterator<Item = &Sweep<'a>> {
        self.experiments.iter().flat_map(|experiment| &experiment.sweeps)
    }

    /// Every distinct record, whether or not it is in a curve.
    pub(crate) fn records(&self) -> impl Iterator<Item = &'a Record> {
        self.sweeps().flat_map(Sweep::points).flat_map(Point::records)
    }

    pub(crate) fn count(&self, source: Source) -> usize {
        self.records().filter(|record| record.source == source).count()
    }

    pub(crate) fn into_points(self) -> Vec<Point<'a>> {
        let sweeps = self.experiments.into_iter().flat_map(|experiment| experiment.sweeps);
        let series = sweeps.flat_map(|sweep| sweep.panels).flat_map(|panel| panel.series);
        series.flat_map(|series| series.points).flatten().collect()
    }
}
