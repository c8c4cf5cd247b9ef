//! `lockbench validate`: runs the same points on this machine and on its profile, and says how far
//! the two are apart.
//!
//! It is an ordinary run of the experiments that [`plan`] makes. [`profile`] keeps the profile in
//! the results folder, and the reports crate does the comparing.

mod plan;
mod profile;

use std::path::{Path, PathBuf};
use std::slice;

use lockbench_harness::host::Host;
use lockbench_harness::record::Folder;
use lockbench_profiles::machine::Machine;
use lockbench_reports::validation::{TextTable, Validation};
use serde_json::json;

use crate::console::Failure;
use crate::invocation::Invocation;
use crate::run::{self, Options};
use crate::text::{columns, shell_word};
use crate::{Console, calibrate, store};

/// The most reversed rankings, and the most unfair comparisons, that the terminal lists.
const LISTED: usize = 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scope: plan::Scope,
    /// A profile of this machine that was calibrated earlier. It is copied, never changed [default:
    /// calibrate first]
    #[arg(long, value_name = "FILE")]
    machine: Option<String>,
    /// A folder that holds no results yet [default: a new one under lockbench-results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run only the trials that --out does not hold yet, on the profile that it holds
    #[arg(long, requires = "out")]
    resume: bool,
    /// Check everything and show the trials, time and memory, but run nothing
    #[arg(long)]
    dry_run: bool,
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let host = Host::detect();
    let on = |profile: &Path| args.scope.selection(&invocation.entries, host.topology(), profile);
    let given = args.machine.as_deref().map(Machine::find).transpose();
    let given = given.map_err(|error| Failure::at("--machine", error))?;
    let kept = args.out.as_deref().map(|out| profile::kept(out, args.resume, given.as_ref()));
    let kept = kept.transpose()?.flatten();

    // Calibrating takes a while, so the plan is first checked on a profile of the same shape.
    let stand_in = profile::stand_in(given.as_ref(), host.topology())?;
    let rehearsal = on(kept.as_deref().unwrap_or(stand_in.path()))?;
    if args.dry_run {
        let options = Options::storing(args.out.clone(), args.resume, true);
        return run::start(invocation, rehearsal, &options, console);
    }
    let estimate = run::foresee(invocation, &rehearsal)?;

    let folder = args.out.clone().map_or_else(|| store::new_folder("validate"), Ok)?;
    let path = folder.join(profile::FILE);
    match (kept, &given) {
        (Some(_), _) => {}
        (None, Some(given)) => {
            console.note(format_args!("{estimate}."));
            profile::copy(given, &path)?;
        }
        (None, None) => {
            console.note(format_args!("{estimate}, after the calibration."));
            calibrate::write(invocation, &calibrate::Args::to(path.clone()), console)?;
        }
    }
    let options = Options::storing(Some(folder), args.resume, false);
    let conclude = |results: &Folder, console: &mut Console<'_>| {
        let validations = lockbench_reports::validations(slice::from_ref(results));
        let Some(validation) = validations.first() else { return Ok(()) };
        show(validation, console);
        let finished = results.run.campaign.finished;
        let stored =
            finished.then(|| profile::store_error(&path, validation, args.scope.is_whole()));
        let stored = stored.transpose()?.flatten();
        let file = path.to_string_lossy();
        console.emit(&json!({ "validation": validation, "profile": file, "stored_error": stored }));
        if let Some(error) = stored {
            let (percent, program) = (error * 100.0, &invocation.program);
            let verb = if Some(error) > validation.known_error {
                "was narrowed, so it keeps"
            } else {
                "stores"
            };
            console.say(format_args!(
                "\nThis validation {verb} a known error of {percent:.0}% in {file}."
            ));
            console.say(format_args!(
                "Use it with: {program} run SUBJECT --simulate {}",
                shell_word(&file)
            ));
        }
        Ok(())
    };
    run::start_showing(invocation, on(&path)?, &options, Some(&conclude), console)
}

/// The totals come last, so that they stay on the screen.
fn show(validation: &Validation, console: &mut Console<'_>) {
    let tables = [
        (validation.engine_table(), usize::MAX),
        (validation.curve_table(), usize::MAX),
        (validation.reversal_table(), LISTED),
        (validation.unfair_table(), LISTED),
    ];
    for (TextTable { title, columns: header, mut rows }, most) in tables {
        if rows.is_empty() || console.json {
            continue;
        }
        let unlisted = rows.len().saturating_sub(most);
        rows.truncate(most);
        rows.insert(0, header);
        console.say(format_args!("\n{title}"));
        columns(&rows, |_| false).iter().for_each(|line| console.say(line));
        if unlisted > 0 {
            console.say(format_args!("The report has {unlisted} more."));
        }
    }
    let Validation { profile, host, .. } = validation;
    console.say(format_args!("\nSimulated on {profile}, measured on {host}"));
    let totals = Vec::from_iter(validation.summary().into_iter().map(Vec::from));
    columns(&totals, |_| false).iter().for_each(|line| console.say(line));
}
