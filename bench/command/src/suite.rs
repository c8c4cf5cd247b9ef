//! What `cargo bench` and `cargo test --benches` run.

use std::ffi::OsString;

use clap::Parser;
use lockbench_profiles::experiment::Experiment;

use crate::console::Failure;
use crate::invocation::Invocation;
use crate::paths::is_file;
use crate::run::{self, select};
use crate::{Console, Exit, cli};

/// Runs the default experiments and writes the report.
#[derive(Parser)]
#[command(name = "cargo bench --bench suite --", bin_name = "cargo bench --bench suite --")]
struct Suite {
    /// Run only the experiments and sweeps whose name or subject contains this. Anything else that
    /// `lockbench run` takes works too
    filter: Option<String>,
    /// Write only JSON Lines to standard output
    #[arg(long)]
    json: bool,
    /// Name the experiments that would run
    #[arg(long)]
    list: bool,
    #[command(flatten)]
    options: run::Options,
}

/// Runs the suite. `args` is what Cargo passed, after the program's name.
pub fn main(
    invocation: &Invocation,
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    let (marks, args): (Vec<OsString>, Vec<_>) =
        args.into_iter().map(Into::into).partition(|arg| arg == "--bench");
    if marks.is_empty() {
        // This is `cargo test`, whose arguments are meant for the test harness.
        let listing = args.iter().any(|arg| arg == "--list" || arg == "--ignored");
        let outcome = if listing { Ok(()) } else { rehearse(invocation, console) };
        return console.conclude(outcome);
    }
    match cli::parse::<Suite>(args, console) {
        Ok(suite) => {
            console.json = suite.json;
            let outcome = bench(invocation, &suite, console);
            console.conclude(outcome)
        }
        Err(exit) => exit,
    }
}

/// The quick path: plans the default experiments, which checks them, and runs nothing.
fn rehearse(invocation: &Invocation, console: &mut Console<'_>) -> Result<(), Failure> {
    let args = Suite::parse_from(["suite", "--dry-run"]);
    run::start(invocation, select::filtered(&invocation.entries, "")?, &args.options, console)
}

fn bench(invocation: &Invocation, suite: &Suite, console: &mut Console<'_>) -> Result<(), Failure> {
    let filter = suite.filter.as_deref().unwrap_or_default();
    let selection = match select::filtered(&invocation.entries, filter) {
        // Cargo gives the filter to every benchmark, and criterion's names look like this.
        Err(_) if filter.contains('/') && !is_file(filter) => {
            console.note(format_args!("No experiment matches `{filter}`."));
            return Ok(());
        }
        selection => selection?,
    };
    if suite.list {
        let name =
            |Experiment { name, .. }: &Experiment| console.say(format_args!("{name}: benchmark"));
        selection.experiments().iter().for_each(name);
        return Ok(());
    }
    run::start(invocation, selection, &suite.options, console)
}
