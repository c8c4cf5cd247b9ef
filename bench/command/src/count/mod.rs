//! `lockbench count`: counts the subjects' instructions, to check or to fit the simulator's prices.

mod callgrind;
mod cases;
mod drift;
mod fit;
mod sample;
pub(crate) mod speed;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, thread};

use lockbench_input::names;
use lockbench_kernels::platform::Section;
use lockbench_profiles::machine::Machine;
use lockbench_profiles::prices::{Selector, Source};
use lockbench_subjects::definition::Kind;

use crate::Console;
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::prices::{self, PriceList};
use crate::text::counted;
use callgrind::{Callgrind, Window};
use cases::Run;
use sample::Sample;

/// Work does not depend on the machine, except for when the background threads get to theirs.
const MACHINE: &str = "xeon-8275cl";
const MOST_PROCESSES: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Count only these workloads, protocols, kernels or variants
    names: Vec<String>,
    /// Fit their prices to the counts, and write them to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Use these prices in place of the program's own tables of the same names
    #[arg(long, value_name = "FILE")]
    prices: Option<PathBuf>,
    /// Count the cases of this file in place of the built-in ones
    #[arg(long, value_name = "FILE")]
    cases: Option<PathBuf>,
    /// Make every Nth run from this one on, for the valgrind that this process runs under
    #[arg(long, hide = true, num_args = 2, value_names = ["FIRST", "N"])]
    share: Option<Vec<usize>>,
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let read = |path: &PathBuf| Source::read(path).map_err(Failure::input);
    let cases = match &args.cases {
        Some(path) => read(path)?.cases().map_err(Failure::input)?,
        None => cases::built_in()?,
    };
    let mut runs = cases::runs(invocation, &cases, args.cases.is_some())?;
    let named = named(&args.names, &runs)?;
    let is_named = |name| named.is_empty() || named.contains(name);
    runs.retain(|run| is_named(run.payer().subject()) || is_named(run.payer().variant));
    if let Some(&[first, every]) = args.share.as_deref() {
        let mut share = runs.iter().skip(first).step_by(every.max(1));
        return share.try_for_each(|run| run.natively(run.quota(), &mut callgrind::counting_edge));
    }

    let mut list = invocation.prices.clone();
    if let Some(path) = &args.prices {
        list.read(&read(path)?).map_err(Failure::input)?;
    }
    args.out.as_deref().map_or(Ok(()), check_writable)?;
    if cfg!(debug_assertions) {
        console.warn("this is a debug build, which runs more instructions; build with --release");
    }
    console.note(format_args!("Counting {} under valgrind", counted(runs.len(), "run")));
    let samples = sample(&runs, &list, args)?;

    let is_named = |table: &Selector| named.is_empty() || named.iter().any(|it| table.asks_for(it));
    let Some(out) = &args.out else {
        return drift::judge(&samples, &list, is_named, "fit the prices again with --out", console);
    };
    let selectors = Vec::from_iter(tables_of(&runs, &cases.switches).into_iter().filter(is_named));
    let tables = fit::fit(&samples, &selectors, &list);
    fs::write(out, prices::file_text(&tables)).map_err(|error| unwritable(out, error))?;
    list.replace(tables);
    console.note(format_args!("Wrote {}. It takes effect once it is built in.", out.display()));
    let remedy = "add a case or a switch, or note the missing work with `Platform::compute`";
    drift::judge(&samples, &list, is_named, remedy, console)
}

/// The subjects and variants of `runs` that were `typed`.
fn named(typed: &[String], runs: &[Run]) -> Result<BTreeSet<&'static str>, Failure> {
    let all = runs.iter().flat_map(|run| [run.payer().subject(), run.payer().variant]);
    let all = BTreeSet::from_iter(all);
    let find = |typed: &String| names::find("subject or variant", typed, all.clone(), |name| *name);
    typed.iter().map(find).collect::<Result<_, _>>().map_err(Failure::input)
}

/// The tables that the fitted `runs` pay.
fn tables_of(runs: &[Run], switches: &[Selector]) -> BTreeSet<Selector> {
    let fitted = || runs.iter().filter(|run| !run.held_out).map(Run::payer);
    let shared = switches.iter().cloned().chain([fit::index_table()]);
    let shared = shared.filter(|table| fitted().any(|payer| payer.is_selected_by(table)));
    fitted().flat_map(|payer| payer.own_tables()).chain(shared).collect()
}

/// Refuses, before the work is done, a file that cannot be written or that holds something else.
fn check_writable(out: &Path) -> Result<(), Failure> {
    if out.metadata().is_ok_and(|it| it.len() > 0) && !prices::is_fitted(out) {
        let problem = "it exists, and is not a file that `count` wrote; choose another --out";
        return Err(Failure::at(out.display(), problem));
    }
    let folder = out.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::tempfile_in(folder).map(drop).map_err(|error| unwritable(out, error))
}

fn unwritable(out: &Path, error: std::io::Error) -> Failure {
    Failure::at(out.display(), format_args!("cannot write it: {error}; choose another --out"))
}

/// Makes each run on a virtual thread, and under valgrind on a real one.
fn sample<'a>(runs: &'a [Run], list: &PriceList, args: &Args) -> Result<Vec<Sample<'a>>, Failure> {
    let processes = thread::available_parallelism().map_or(1, usize::from).min(MOST_PROCESSES);
    let start = |first: usize| {
        let share = ["count".into(), "--share".into(), first.to_string(), processes.to_string()];
        let mut words = Vec::from(share.map(OsString::from));
        words.extend(args.cases.iter().flat_map(|path| ["--cases".into(), path.into()]));
        words.extend(args.names.iter().map(OsString::from));
        Callgrind::start(&words)
    };
    let children = (0..processes.min(runs.len())).map(start).collect::<Result<Vec<_>, _>>()?;

    // A run that hangs is found here, since only the simulator can tell.
    let machine = Machine::find(MACHINE).map_err(Failure::input)?;
    let simulate = |run: &'a Run| {
        let (done, _) = run.simulated(run.quota(), &machine, &list.of(run.payer()))?;
        Ok(Sample { run, done, counted: Window::default() })
    };
    let mut samples = runs.iter().map(simulate).collect::<Result<Vec<_>, Failure>>()?;
    for (first, child) in children.into_iter().enumerate() {
        let share = samples.iter_mut().skip(first).step_by(processes);
        let counts = child.finish(share.len())?;
        share.zip(counts).for_each(|(sample, counts)| sample.counted = counts);
    }
    let sections = [Section::Draw, Section::Procedure, Section::Commit];
    let is_unseen = |it: &&Sample<'_>| {
        it.run.kind() == Kind::Workload
            && sections.iter().any(|&section| it.counted.instructions[section] == 0)
    };
    match samples.iter().find(is_unseen) {
        Some(sample) => Err(Failure::at(
            sample.run.name(),
            "valgrind did not see the engine's functions; build the program with its symbols",
        )),
        None => Ok(samples),
    }
}
