//! `lockbench run`: select, plan, then schedule and execute, storing each record as it comes.

mod admission;
mod axes;
mod campaign;
mod caveats;
pub(crate) mod conditions;
mod describe;
mod effort;
mod estimate;
mod execute;
mod footprint;
mod forecast;
mod in_force;
pub(crate) mod in_process;
mod inputs;
mod options;
mod plan;
mod point;
mod preview;
mod probe;
mod progress;
mod repetition;
mod replay;
mod resume;
mod rounds;
mod schedule;
pub(crate) mod select;
mod shard;
mod table;
mod target;
pub(crate) mod threads;
mod trial;
mod unread;

use std::path::Path;
use std::slice;
use std::time::Duration;

use lockbench_harness::host::{Host, Interrupts, Limits};
use lockbench_harness::record::{Campaign, Check, Folder};
use lockbench_input::units::parse_count;

use crate::anomalies::Lab;
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::store::{self, Store};
use crate::text::counted;
use crate::{Console, report};
use execute::Executor;
use plan::{Batch, Plan, Planner};
use select::Selection;
use shard::Shard;
use target::TargetMachine;
use trial::TrialRunner;

pub(crate) use options::Options;

const MOST_EXTRA_TIME: Duration = Duration::from_secs(365 * 86_400);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A kernel, a workload, an experiment, FILE.toml or FILE.tx. `default` is what `cargo bench`
    /// runs, `full` is the whole suite, `reproduce` tests the published claims, `reproduce:PAPER`
    /// those of one paper or file, and `experiment:NAME` is an experiment named after a subject
    subject: String,
    #[command(flatten)]
    options: Options,
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    start(invocation, select::named(&invocation.entries, &args.subject)?, &args.options, console)
}

/// Shows a run's results in place of its tables.
pub(crate) type Show<'s> = &'s dyn Fn(&Folder, &mut Console<'_>) -> Result<(), Failure>;

/// Checks that `selection` can run as it is, and says how long it will take.
pub(crate) fn foresee(invocation: &Invocation, selection: &Selection) -> Result<String, Failure> {
    let host = Host::detect();
    let planner = Planner {
        catalogue: &invocation.entries,
        program: &invocation.program,
        options: &Options::default(),
        host: TargetMachine::of_host(&host),
        limits: Limits::read(Path::new("/")),
        shrink_to_bytes: None,
    };
    let batches = planner.plan(selection)?.batches;
    let trials = batches.iter().flat_map(Batch::points).map(|point| point.due_from(0) as usize);
    let mut prober = probe::Prober::new(
        TrialRunner { host: &host, build_id: "", prices: &invocation.prices },
        invocation.forks,
    );
    let (time, _) = forecast::time(&batches, &mut prober);
    Ok(format!("{} will take about {time}", counted(trials.sum(), "trial")))
}

/// Runs `selection` under `options`, and writes its report.
pub(crate) fn start(
    invocation: &Invocation,
    selection: Selection,
    options: &Options,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    start_showing(invocation, selection, options, None, console)
}

/// As [`start`], for a command that may `show` the results in its own way.
pub(crate) fn start_showing(
    invocation: &Invocation,
    mut selection: Selection,
    options: &Options,
    show: Option<Show<'_>>,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    if options.brief {
        selection.abridge()?;
    }
    let extra_time = conditions::span(&options.max_time(), Duration::ZERO..=MOST_EXTRA_TIME)?;
    let catalogue = &selection.enrol_files(invocation, console)?;
    let mut options = options.clone();
    let resumed = options.out.clone().filter(|out| options.resume && store::holds_records(out));
    // The folder is claimed before it is read, so that no other run can add to it in between.
    let claimed = resumed.clone().filter(|_| !options.dry_run).map(Store::reopen).transpose()?;
    let earlier =
        resumed.map(|folder| Folder::read(&folder)).transpose().map_err(Failure::input)?;
    if let Some(earlier) = earlier.as_ref().filter(|earlier| earlier.run.format > 0) {
        resume::adopt(&earlier.run, &mut options)?;
    }

    let host = Host::detect();
    let limits = Limits::read(Path::new("/"));
    // Shards must leave out the same points, whatever else their nodes are doing.
    let usable = match options.shard {
        Some(_) => limits.installed_bytes.map(|bytes| bytes / 2),
        None => limits.memory_bytes,
    };
    let stored = earlier.as_ref().and_then(|earlier| earlier.run.campaign.scaled_to_bytes);
    let shrinks = selection.experiments().iter().any(|experiment| experiment.shrink);
    let shrink_to_bytes = stored.or(usable).filter(|_| shrinks);
    let target = TargetMachine::of_host(&host);
    let program = &invocation.program;
    let planner =
        Planner { catalogue, program, options: &options, host: target, limits, shrink_to_bytes };
    selection.apply(catalogue, &options)?;
    let Plan { mut batches, left_out: scaling, not_as_set } = planner.plan(&selection)?;
    scaling.iter().chain(&not_as_set).for_each(|warning| console.warn(warning));
    let mut run = describe::run(invocation, &batches, &planner.host.machine);
    run.campaign = Campaign {
        seed: options.seed.as_deref().and_then(|seed| parse_count(seed).ok()),
        shard: options.shard.map(Shard::stored),
        scaled_to_bytes: shrink_to_bytes,
        scaling,
        not_as_set,
        ..run.campaign
    };
    // The records are dropped here, since each trial's process would inherit them.
    if let Some(earlier) = earlier {
        resume::mark_done(&earlier, &run, &mut batches)?;
        console.note(format_args!("Resuming after {}", counted(earlier.records.len(), "trial")));
        if earlier.run.format > 0 {
            (run.started, run.command) = (earlier.run.started, earlier.run.command);
        }
    }
    if options.dry_run {
        let runner =
            TrialRunner { host: &host, build_id: &run.build.id, prices: &invocation.prices };
        preview::show(&batches, probe::Prober::new(runner, invocation.forks), console);
        campaign::precision_budget(&batches, extra_time).inspect(|line| console.say(line));
        return Ok(());
    }

    invocation.forks.check().map_err(|error| Failure::at("cannot run trials", error))?;
    if selection.experiments().iter().any(|experiment| experiment.anomalies) {
        run.anomalies = Some(Lab::standard_matrix(invocation)?);
    }
    run.papers = crate::claims::tested_by(selection.experiments());
    let folder = options.out.clone().map_or_else(|| store::new_folder(selection.label()), Ok)?;
    let mut store = match claimed {
        Some(mut store) => store.mend(&run).map(|()| store)?,
        None => Store::create(folder.clone(), &run)?,
    };
    if cfg!(debug_assertions) {
        console.warn("this is a debug build, so its speeds mean nothing; build with --release");
    }
    campaign::precision_budget(&batches, extra_time).inspect(|line| console.note(line));
    let interrupts = &Interrupts::catch();
    let runner = TrialRunner { host: &host, build_id: &run.build.id, prices: &invocation.prices };
    let executor = Executor { runner, forks: invocation.forks, folder: &folder, interrupts };
    let flow = campaign::run(&batches, extra_time, &executor, console, &mut |record| {
        store.append(record)
    })?;
    store.flush()?;
    if flow.is_break() {
        console.note(format_args!("Stopped. To go on, {}.", store::how_to_resume(&folder)));
    } else {
        store.finish()?;
    }
    conclude(&folder, &batches, show, console)
}

/// Shows and reports all that `folder` holds.
fn conclude(
    folder: &Path,
    batches: &[Batch<'_>],
    show: Option<Show<'_>>,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let results = Folder::read(folder).map_err(Failure::input)?;
    let Folder { run, records, .. } = &results;
    let shown = show.map(|show| show(&results, console));
    if shown.is_none() && !console.json {
        // The tables of a whole suite would fill many screens, and the report has them all.
        let lines = if batches.len() > 1 && run.papers.is_empty() {
            table::answers(&results)
        } else {
            table::tables(run, batches, records)
        };
        lines.iter().for_each(|line| console.say(line));
        console.say("");
    }
    caveats::of(&results).iter().for_each(|caveat| console.warn(caveat));
    // The remedies are options that only `run` has.
    let idle =
        if shown.is_none() { lockbench_reports::idle_mechanisms(records) } else { Vec::new() };
    for lockbench_reports::Idle { sentence, partly } in idle {
        if partly { console.note(format_args!("note: {sentence}")) } else { console.warn(sentence) }
    }
    let reported = report::write(slice::from_ref(&results), folder, console);
    match records.iter().filter(|record| record.check == Check::Failed).count() {
        0 => reported.and(shown.unwrap_or(Ok(()))),
        failed => Err(Failure::verdict(format_args!(
            "{failed} of {} failed; the report has the reasons and replay commands",
            counted(records.len(), "trial")
        ))),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use clap::{Args as _, FromArgMatches};
    use lockbench_harness::topology::Topology;
    use lockbench_profiles::experiment::Experiment;
    use lockbench_subjects::definition::Entry;

    use super::schedule::Schedule;
    use super::*;

    /// The plan of the experiment file `text`.
    fn planned<'a>(catalogue: &'a [Entry], text: &str) -> Batch<'a> {
        let matches = Options::augment_args(clap::Command::new("run")).get_matches_from(["run"]);
        let options = &Options::from_arg_matches(&matches).unwrap();
        let (host, limits) = (TargetMachine::of_host(&Host::detect()), Limits::default());
        let planner = Planner {
            catalogue,
            program: "lockbench",
            options,
            host,
            limits,
            shrink_to_bytes: None,
        };
        let selection = Selection::Experiments(vec![Experiment::parse("e", text).unwrap()]);
        planner.plan(&selection).unwrap().batches.remove(0)
    }

    #[test]
    fn a_series_is_stored_by_its_own_name_and_is_not_the_axis() {
        let text = "[[sweep]]\nsubject = 'hotspot'\nthreads = 2\nseries = 'Hot_Rows'\n\
                    set = { hot-rows = [1, 2], rollback = [0, 0.1] }";
        let catalogue = lockbench::catalogue::built_in();
        let sweep = planned(&catalogue, text).experiment.unwrap().sweeps.remove(0);
        assert_eq!((sweep.series.as_deref(), &*sweep.x), (Some("hot-rows"), "rollback"));
    }

    #[test]
    fn a_replay_spells_out_the_defaults_that_have_changed() {
        let catalogue = lockbench::catalogue::built_in();
        let batch = planned(&catalogue, "[[sweep]]\nsubject = 'hotspot'\nthreads = 2");
        let command = replay::command(&Schedule::new(&batch).next_pass().unwrap()[0], None);
        let mut settings = Vec::from_iter(command.split(' ').filter(|word| word.contains('=')));
        settings.sort_unstable();
        assert_eq!(settings, ["read-bias=on", "retry=adaptive", "row-layout=same-stride"]);
    }

    /// The plan of the set called `name`, on a host of this shape.
    fn planned_on<'a>(catalogue: &'a [Entry], name: &str, topology: Topology) -> Vec<Batch<'a>> {
        let matches = Options::augment_args(clap::Command::new("run")).get_matches_from(["run"]);
        let options = &Options::from_arg_matches(&matches).unwrap();
        let mut host = TargetMachine::of_host(&Host::detect());
        Arc::get_mut(&mut host).unwrap().topology = topology;
        let (limits, shrink_to_bytes) = (Limits::default(), Some(256 << 30));
        let planner =
            Planner { catalogue, program: "lockbench", options, host, limits, shrink_to_bytes };
        let Plan { batches, left_out, not_as_set } =
            planner.plan(&select::named(catalogue, name).unwrap()).unwrap();
        assert_eq!(left_out, [""; 0]);
        assert_eq!(not_as_set, [""; 0]);
        batches
    }

    #[test]
    fn the_full_set_is_planned_within_a_night_on_a_two_socket_server() {
        let catalogue = &lockbench::catalogue::built_in();
        let batches = planned_on(catalogue, "full", Topology::uniform(2, 24, 2));
        let time: Duration = batches.iter().map(|batch| Schedule::new(batch).time_left()).sum();
        assert!(time < Duration::from_secs(8 * 3600), "{time:?}");
    }

    #[test]
    fn the_default_set_has_long_windows_and_room_for_retakes_on_any_host() {
        let catalogue = &lockbench::catalogue::built_in();
        // A small host needs the rest of the five minutes for its simulations.
        for (shape, seconds) in [((1, 2, 1), 130), ((1, 16, 2), 190), ((2, 24, 2), 190)] {
            let batches =
                planned_on(catalogue, "default", Topology::uniform(shape.0, shape.1, shape.2));
            assert!(batches.iter().any(|batch| batch.name() == "league"));
            let mut time = Duration::ZERO;
            for batch in &batches {
                let mut schedule = Schedule::new(batch);
                let jobs = std::iter::from_fn(|| schedule.next_pass()).flatten();
                for job in jobs.filter(|job| job.is_measured()) {
                    assert!(job.window >= Duration::from_millis(250), "{}", batch.name());
                    assert_eq!(job.point.how.repetition.planned, 5);
                    time += job.warmup + job.window;
                }
            }
            assert!(time <= Duration::from_secs(seconds), "{shape:?}: {time:?}");
        }
    }
}
