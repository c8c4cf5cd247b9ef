//! The command line.

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::invocation::Invocation;
use crate::{
    Console, Exit, anomalies, calibrate, check, compare, count, list, machine, plan, report, run,
    validate,
};

/// Which lock-manager design holds up on this server, under this contention, and why?
#[derive(Parser)]
#[command(name = "lockbench", version, after_help = EXIT_STATUS)]
struct Cli {
    /// Write only JSON Lines to standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

const EXIT_STATUS: &str = "Exit status: 0 fine; 1 a check failed, a trial hung or a regression was found; 2 bad input, or \
     output that could not be written.";

#[derive(Subcommand)]
enum Command {
    /// Show the subjects, their variants and parameters, and the experiments
    List(list::Args),
    /// Measure a kernel, a workload or an experiment, and write a report
    Run(Box<run::Args>),
    /// Turn results folders into one HTML report, CSV files and SVG charts
    Report(report::Args),
    /// Compare two runs point by point, and exit 1 on a significant regression
    Compare(compare::Args),
    /// Show the topology, the pin order, the usable counters and the sources of noise
    Machine(machine::Args),
    /// Measure this machine into a profile that --simulate takes
    Calibrate(calibrate::Args),
    /// Count instructions under valgrind, to check or fit what the simulator charges for them
    Count(count::Args),
    /// Run kernels and engine both for real and simulated, and give the simulator's error
    Validate(Box<validate::Args>),
    /// Hold a recorded history to an isolation level
    Check(check::Args),
    /// Judge, enumerate or generate small histories, and name their anomalies
    Anomalies(anomalies::Args),
    /// Print the script that makes a shell complete lockbench's commands and options
    Completions {
        #[arg(ignore_case = true)]
        shell: Shell,
    },
    /// Find where transactions can deadlock, and plan their locks so that they cannot
    Plan(plan::Args),
}

/// Runs the command in `args`, whose first item is the program's name.
pub fn dispatch(invocation: &Invocation, args: Vec<OsString>, console: &mut Console<'_>) -> Exit {
    let cli: Cli = match parse(args, console) {
        Ok(cli) => cli,
        Err(exit) => return exit,
    };
    console.json = cli.json;
    let outcome = match cli.command {
        Command::List(args) => list::main(invocation, &args, console),
        Command::Run(args) => run::main(invocation, &args, console),
        Command::Report(args) => report::main(&args, console),
        Command::Compare(args) => compare::main(&args, console),
        Command::Machine(args) => machine::main(invocation.forks, &args, console),
        Command::Calibrate(args) => calibrate::main(invocation, &args, console),
        Command::Count(args) => count::main(invocation, &args, console),
        Command::Validate(args) => validate::main(invocation, &args, console),
        Command::Completions { shell } => {
            completions(shell, &invocation.program, console);
            Ok(())
        }
        Command::Check(args) => check::main(&args, console),
        Command::Anomalies(args) => anomalies::main(invocation, &args, console),
        Command::Plan(args) => plan::main(&args, console),
    };
    console.conclude(outcome)
}

fn completions(shell: Shell, program: &str, console: &mut Console<'_>) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), program, &mut script);
    let script = String::from_utf8_lossy(&script);
    console.emit(&serde_json::json!({ "shell": shell.to_string(), "script": script }));
    if !console.json {
        console.say(script.trim_end());
    }
}

/// Parses `args`, or shows the help or the error that they call for.
pub(crate) fn parse<T: Parser>(
    args: impl IntoIterator<Item = OsString>,
    console: &mut Console<'_>,
) -> Result<T, Exit> {
    T::try_parse_from(args).map_err(|error| {
        let text = error.to_string();
        if error.use_stderr() {
            console.note(text.trim_end());
            Exit::BadInput
        } else {
            console.say(text.trim_end());
            console.conclude(Ok(()))
        }
    })
}
