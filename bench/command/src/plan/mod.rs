//! `lockbench plan`.

mod graphs;
mod outcome;

use std::path::{Path, PathBuf};

use lockbench_input::text;
use lockbench_planner::plan::{AsWritten, Plan};
use lockbench_planner::tx::{Remark, TxFile};
use lockbench_profiles::FileKind;
use lockbench_reports::Output;
use lockbench_reports::plan::PlanPage;

use crate::Console;
use crate::console::Failure;
use crate::store::new_folder;
use crate::text::columns;
use outcome::Outcome;

const PAGE: &str = "plan.html";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Transactions in the .tx language
    file: PathBuf,
    /// A folder for the page, or its own path if that ends in .html [default: a new folder under
    /// lockbench-results/]
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
}

/// Reads a `.tx` file, and passes on its warnings.
pub(crate) fn read(path: &Path, console: &mut Console<'_>) -> Result<TxFile, Failure> {
    let text = text::read_typed(path, TxFile::LIMIT_MIB).map_err(Failure::input)?;
    let file =
        TxFile::parse(&text).map_err(|error| match FileKind::Transactions.redirection(path) {
            Some(problem) => Failure::at(path.display(), problem),
            None => Failure::input(placed(path, &error)),
        })?;
    file.warnings().iter().for_each(|warning| console.warn(placed(path, warning)));
    Ok(file)
}

fn placed(path: &Path, remark: &Remark) -> String {
    let Remark { line, column, message, .. } = remark;
    format!("{}: line {line}, column {column}: {message}", path.display())
}

pub(crate) fn main(args: &Args, console: &mut Console<'_>) -> Result<(), Failure> {
    let file = read(&args.file, console)?;
    if args.out.is_some() {
        Output::Plan.check(&page_path(args)?).map_err(Failure::input)?;
    }
    let (tables, procedures) = (file.tables(), file.procedures());
    let (written, plan) = (AsWritten::new(tables, procedures), Plan::new(tables, procedures));
    plan.check(tables, procedures).map_err(|flaw| {
        Failure::verdict(format_args!("the plan is unsafe, which is a bug in lockbench: {flaw}"))
    })?;
    let mut outcome = Outcome::new(&args.file, &file, &written, &plan);
    if !console.json {
        show(&outcome, console);
    }

    let name = args.file.file_name().unwrap_or_default().to_string_lossy();
    let page = PlanPage {
        name: name.into_owned(),
        summary: outcome.summary(),
        warnings: outcome.warnings.clone(),
        before: graphs::before(&file, &written, &plan),
        deadlocks: outcome.deadlock_lines(),
        after: graphs::after(&file, &written, &plan),
        table: outcome.table(),
        notes: outcome.notes(),
    };
    let saved =
        page_path(args).and_then(|path| page.write(&path).map(|()| path).map_err(Failure::input));
    outcome.page = saved.as_ref().ok().map(|path| path.display().to_string());
    console.emit(&outcome);
    saved.map(|path| console.say(format_args!("\nPage: {}", path.display())))
}

fn page_path(args: &Args) -> Result<PathBuf, Failure> {
    let is_page = |path: &Path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("html"));
    Ok(match &args.out {
        Some(path) if is_page(path) => path.clone(),
        Some(folder) => folder.join(PAGE),
        None => new_folder("plan")?.join(PAGE),
    })
}

fn show(outcome: &Outcome<'_>, console: &mut Console<'_>) {
    console.say(outcome.summary());
    for (number, waits) in (1..).zip(outcome.deadlock_lines()) {
        console.say(format_args!("\nDeadlock {number}, a cycle in which each waits for the next:"));
        waits.iter().for_each(|wait| console.say(format_args!("  {wait}")));
    }
    console.say("");
    columns(&outcome.table(), |column| column == 4).iter().for_each(|line| console.say(line));
    for transaction in outcome.transactions.iter().filter(|it| it.is_static) {
        console.say(format_args!("\n{}:", transaction.name));
        transaction.steps.iter().for_each(|step| console.say(format_args!("  {step}")));
    }
    console.say("");
    outcome.notes().iter().for_each(|note| console.say(note));
}
