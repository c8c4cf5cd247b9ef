//! The description that is stored beside a run's records.

use lockbench_harness::record::{Campaign, FORMAT, Machine, Run, Source, SubjectInfo};
use lockbench_subjects::definition::{About, Kind};

use super::plan::Batch;
use crate::invocation::Invocation;

/// No trial of `batches` may be marked as done yet.
pub(super) fn run(invocation: &Invocation, batches: &[Batch<'_>], machine: &Machine) -> Run {
    let points = || batches.iter().flat_map(Batch::points);
    let mut run = Run {
        format: FORMAT,
        started: jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string(),
        command: invocation.command(),
        machine: machine.clone(),
        build: (invocation.build)(),
        experiments: batches.iter().filter_map(|batch| batch.experiment.clone()).collect(),
        campaign: Campaign {
            planned_trials: Some(points().map(|point| point.due_from(0) as usize).sum()),
            latest_command: invocation.command_to_resume(),
            ..Campaign::default()
        },
        ..Run::default()
    };
    for point in points() {
        let (about, target) = (&point.entry.about, &point.how.target);
        run.subjects.entry(about.name.to_owned()).or_insert_with(|| subject(about));
        if target.source == Source::Simulated {
            run.simulated_machines
                .entry(target.machine.id.clone())
                .or_insert_with(|| target.machine.clone());
        }
    }
    run
}

fn subject(about: &About) -> SubjectInfo {
    let floors = about.variants.iter().filter(|v| v.floor || v.isolation == Some("none"));
    let specs = || about.params.iter();
    let defaults =
        specs().filter_map(|spec| Some((spec.name.into(), spec.parse(spec.default).ok()?.into())));
    SubjectInfo {
        kind: about.kind.name().to_owned(),
        summary: about.summary.to_owned(),
        operation: about.operation.to_owned(),
        unit: if about.kind == Kind::Workload { "commits" } else { "operations" }.to_owned(),
        variants: about
            .variants
            .iter()
            .map(|v| (v.name.to_owned(), v.description.to_owned()))
            .collect(),
        floors: floors.map(|variant| variant.name.to_owned()).collect(),
        params: specs().map(|spec| (spec.name.to_owned(), spec.help.to_owned())).collect(),
        defaults: defaults.collect(),
    }
}
