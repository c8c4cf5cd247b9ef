//! Finds the points that ran both on a host and on a profile of that host.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Machine, Source};

use super::point::{Part, ValidatedPoint};
use crate::results::{Point, ResultSet, Sweep, condition};

/// The experiment of `validate` that runs every kernel.
pub const KERNEL_EXPERIMENT: &str = "validate-kernels";
/// The one that runs every protocol and workload on one thread, with tables that fit in cache.
pub const ENGINE_EXPERIMENT: &str = "validate-engine";
/// The one that runs a few of those on every number of threads.
pub const SCALING_EXPERIMENT: &str = "validate-scaling";
/// Follows the processor's name in the description of a profile that was measured.
pub const CALIBRATED: &str = ", as calibrated";

fn is_of_validate(experiment: &str) -> bool {
    [KERNEL_EXPERIMENT, ENGINE_EXPERIMENT, SCALING_EXPERIMENT].contains(&experiment)
}

/// A host, a profile that stands for it, and the build that ran on both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Twins<'a> {
    host_id: &'a str,
    pub(super) host_model: &'a str,
    pub(super) profile: &'a str,
    build_id: &'a str,
}

impl<'a> Twins<'a> {
    /// A profile stands for a host if `validate` ran the two together, or if it was calibrated on
    /// that kind of processor and has the same shape.
    pub(super) fn all(results: &ResultSet<'a>) -> BTreeSet<Self> {
        let runs = || results.folders.iter().map(|folder| &folder.run);
        let shape = |machine: &Machine| (machine.packages, machine.cores, machine.threads);
        let mut twins = BTreeSet::new();
        for run in runs() {
            let validates = run.experiments.iter().any(|it| is_of_validate(&it.name));
            for (profile, model) in &run.simulated_machines {
                let calibrated_on = model.model.strip_suffix(CALIBRATED);
                let hosts = runs().map(|run| &run.machine).filter(|host| {
                    calibrated_on == Some(&host.model) && shape(host) == shape(model)
                });
                twins.extend(hosts.chain(validates.then_some(&run.machine)).map(|host| Self {
                    host_id: &host.id,
                    host_model: &host.model,
                    profile,
                    build_id: &run.build.id,
                }));
            }
        }
        twins
    }

    /// Their points, in the order of the report. `validate` plans both sides of each, so one of its
    /// points is kept even if it has only one side.
    pub(super) fn points(&self, results: &ResultSet<'a>) -> Vec<ValidatedPoint> {
        let mut points = Vec::new();
        for experiment in &results.experiments {
            for sweep in &experiment.sweeps {
                let part = match sweep.about {
                    Some(about) if about.kind == "kernel" => Part::Kernels,
                    _ if experiment.name == SCALING_EXPERIMENT => Part::Scaling,
                    _ => Part::Engine,
                };
                let mut sides = self.sides(sweep);
                sides
                    .retain(|it| is_of_validate(experiment.name) || it.iter().all(Option::is_some));
                points.extend(
                    sides.into_iter().filter_map(|it| ValidatedPoint::new(sweep, part, it)),
                );
            }
        }
        points
    }

    /// The measured and the simulated side of each point of `sweep`.
    fn sides<'s>(&self, sweep: &'s Sweep<'a>) -> Vec<[Option<&'s Point<'a>>; 2]> {
        let (mut positions, mut sides) = (BTreeMap::new(), Vec::new());
        for point in sweep.points().filter(|point| point.record.build_id == self.build_id) {
            let record = point.record;
            let side = match record.source {
                Source::Measured if record.machine_id == self.host_id => 0,
                Source::Simulated if record.simulated_machine.as_deref() == Some(self.profile) => 1,
                _ => continue,
            };
            let key = (&record.variant, condition::chosen(record), &record.inputs);
            let at = *positions.entry(key).or_insert(sides.len());
            sides.resize(sides.len().max(at + 1), [None; 2]);
            sides[at][side] = Some(point);
        }
        sides
    }
}
