//! An analysis in words. This is also the line that `--json` writes.

use std::path::Path;

use lockbench_core::TableId;
use lockbench_kernels::lock_table::Mode;
use lockbench_planner::plan::{AsWritten, Hop, Plan, Treatment, Wait};
use lockbench_planner::tx::TxFile;
use serde::Serialize;

use crate::text::counted;

#[derive(Serialize)]
pub(super) struct Outcome<'a> {
    file: String,
    deadlock_possible: bool,
    deadlocks: Vec<Vec<Waiter<'a>>>,
    more_deadlocks: bool,
    pub(super) transactions: Vec<Transaction<'a>>,
    /// Of the static transactions.
    score: f64,
    score_as_written: f64,
    proven_best: bool,
    /// A plan that fails its check is never shown.
    check: &'static str,
    /// The tables on which no lock is ever refused.
    uncontested: Vec<&'a str>,
    pub(super) warnings: Vec<String>,
    pub(super) page: Option<String>,
}

#[derive(Serialize)]
struct Waiter<'a> {
    transaction: &'a str,
    holds: Lock<'a>,
    waits_for: Lock<'a>,
}

#[derive(Serialize)]
struct Lock<'a> {
    table: &'a str,
    mode: &'static str,
    line: Option<usize>,
}

#[derive(Serialize)]
pub(super) struct Transaction<'a> {
    pub(super) name: &'a str,
    #[serde(rename = "static")]
    pub(super) is_static: bool,
    /// Why it is dynamic.
    reason: Option<&'a str>,
    lock_order: Vec<&'a str>,
    early_releases: Vec<&'a str>,
    score: Option<f64>,
    pub(super) steps: Vec<String>,
}

pub(super) fn table_name(file: &TxFile, table: TableId) -> &str {
    &file.tables()[usize::from(table.0)].name
}

fn mode_name(mode: Mode) -> &'static str {
    if mode == Mode::Shared { "shared" } else { "exclusive" }
}

/// What a step does, as in `for each: Read Stock, Write Stock`.
pub(super) fn statement(file: &TxFile, place: usize, step: usize) -> String {
    let step = &file.procedures()[place].steps[step];
    let uses =
        step.uses.iter().map(|&(table, kind)| format!("{kind:?} {}", table_name(file, table)));
    let all: Vec<_> = uses.chain(step.may_abort.then(|| "Abort".to_owned())).collect();
    let lead = match (step.repeats, step.conditional) {
        (true, _) => "for each: ",
        (_, true) => "maybe ",
        _ => "",
    };
    format!("{lead}{}", all.join(", "))
}

impl<'a> Waiter<'a> {
    fn new(file: &'a TxFile, written: &AsWritten, wait: &Wait) -> Self {
        let lock = |at: usize| {
            let rest = &written.chains[wait.procedure][at..];
            let Hop::Lock(table, mode) = rest[0] else { unreachable!("only locks are waited for") };
            let line = rest.iter().find_map(|hop| match *hop {
                Hop::Run(step) => file.line_of(wait.procedure, step),
                _ => None,
            });
            Lock { table: table_name(file, table), mode: mode_name(mode), line }
        };
        let transaction = &file.procedures()[wait.procedure].name;
        Self { transaction, holds: lock(wait.holds), waits_for: lock(wait.wants) }
    }
}

impl<'a> Transaction<'a> {
    fn new(file: &'a TxFile, plan: &'a Plan, place: usize) -> Self {
        let procedure = &file.procedures()[place];
        let (chain, reason) = match &plan.treatments[place] {
            Treatment::Static(chain) => (&chain[..], None),
            Treatment::Dynamic(reason) => (&[][..], Some(&**reason)),
        };
        let (mut lock_order, mut early_releases, mut steps) = (Vec::new(), Vec::new(), Vec::new());
        for (at, &hop) in chain.iter().enumerate() {
            steps.push(match hop {
                Hop::Lock(table, mode) => {
                    lock_order.push(table_name(file, table));
                    format!("lock {}, {}", table_name(file, table), mode_name(mode))
                }
                Hop::Unlock(table) => {
                    early_releases.push(table_name(file, table));
                    format!("release {}", table_name(file, table))
                }
                Hop::Run(step) => {
                    let line = file.line_of(place, step).unwrap_or_default();
                    let ahead =
                        chain[at..].iter().any(|hop| matches!(*hop, Hop::Run(it) if it < step));
                    let moved = if ahead { ", moved up to supply a key" } else { "" };
                    format!("{} (line {line}{moved})", statement(file, place, step))
                }
            });
        }
        let score = reason.is_none().then(|| plan.score(file.tables(), procedure, chain));
        let (name, is_static) = (&*procedure.name, reason.is_none());
        Self { name, is_static, reason, lock_order, early_releases, score, steps }
    }
}

impl<'a> Outcome<'a> {
    pub(super) fn new(path: &Path, file: &'a TxFile, written: &AsWritten, plan: &'a Plan) -> Self {
        let places = 0..file.procedures().len();
        let transactions: Vec<_> =
            places.clone().map(|at| Transaction::new(file, plan, at)).collect();
        let as_written =
            |at: usize| plan.score(file.tables(), &file.procedures()[at], &written.chains[at]);
        let waiters =
            |waits: &[Wait]| waits.iter().map(|it| Waiter::new(file, written, it)).collect();
        let uncontested = file.tables().iter().zip(&plan.contested).filter(|(_, is)| !**is);
        let warnings = file.warnings().iter().map(|it| format!("line {}: {}", it.line, it.message));
        let sum = |total: f64, score: f64| total + score;
        Self {
            file: path.display().to_string(),
            deadlock_possible: !written.deadlocks.is_empty(),
            deadlocks: written.deadlocks.iter().map(|deadlock| waiters(&deadlock.waits)).collect(),
            more_deadlocks: written.more_deadlocks,
            score: transactions.iter().filter_map(|it| it.score).fold(0.0, sum),
            score_as_written: places
                .filter(|&at| transactions[at].is_static)
                .map(as_written)
                .fold(0.0, sum),
            transactions,
            proven_best: plan.proven_best,
            check: "passed",
            uncontested: uncontested.map(|(table, _)| &*table.name).collect(),
            warnings: warnings.collect(),
            page: None,
        }
    }

    pub(super) fn summary(&self) -> String {
        let found = match (self.deadlocks.len(), self.more_deadlocks) {
            (0, _) => "no deadlock is possible".to_owned(),
            (count, false) => format!("a deadlock is possible: {}", counted(count, "cycle")),
            (count, true) => format!("a deadlock is possible: more than the {count} cycles shown"),
        };
        let statics = self.transactions.iter().filter(|it| it.is_static).count();
        let all = counted(self.transactions.len(), "transaction");
        format!(
            "As written, {found}. The plan keeps {statics} of {all} from aborting for a conflict."
        )
    }

    pub(super) fn deadlock_lines(&self) -> Vec<Vec<String>> {
        let lock = |Lock { table, mode, line }: &Lock<'_>| {
            format!("{table} ({mode}, line {})", line.unwrap_or_default())
        };
        let line = |waits: &[Waiter<'_>], at: usize| {
            let Waiter { transaction, holds, waits_for } = &waits[at];
            let again = waits[..at].iter().any(|other| other.transaction == *transaction);
            let another = if again { "another " } else { "" };
            format!(
                "{another}{transaction} holds {} and waits for {}",
                lock(holds),
                lock(waits_for)
            )
        };
        let lines = |waits: &Vec<_>| (0..waits.len()).map(|at| line(waits, at)).collect();
        self.deadlocks.iter().map(lines).collect()
    }

    /// The first row names the columns.
    pub(super) fn table(&self) -> Vec<Vec<String>> {
        let list =
            |names: &[&str]| if names.is_empty() { "-".to_owned() } else { names.join(", ") };
        let row = |it: &Transaction<'_>| {
            let kind = if it.is_static { "static" } else { "dynamic" };
            let score = it.score.map_or("-".to_owned(), figure);
            vec![it.name.into(), kind.into(), list(&it.lock_order), list(&it.early_releases), score]
        };
        let head = ["Transaction", "Kind", "Lock order", "Released early", "Score"];
        [head.map(String::from).into()]
            .into_iter()
            .chain(self.transactions.iter().map(row))
            .collect()
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let why = |it: &Transaction<'_>| Some(format!("{} is dynamic: {}.", it.name, it.reason?));
        let mut notes: Vec<_> = self.transactions.iter().filter_map(why).collect();
        if !self.uncontested.is_empty() {
            let tables = self.uncontested.join(", ");
            notes.push(format!("No lock is ever refused, so order does not matter, on: {tables}."));
        }
        if self.transactions.iter().any(|it| it.is_static) {
            let best = match self.proven_best {
                true => "No plan scores lower",
                false => "It is not proven best: the search reached its limit",
            };
            let (score, before) = (figure(self.score), figure(self.score_as_written));
            notes.push(format!(
                "The contention score is {score}, from {before} as written. {best}."
            ));
        }
        notes.push(
            "A separate check confirms that the plan is deadlock-free and serializable.".into(),
        );
        notes
    }
}

/// Four significant digits.
fn figure(score: f64) -> String {
    let decimals = if score > 0.0 { 3.0 - score.log10().floor() } else { 0.0 };
    format!("{score:.*}", decimals.max(0.0) as usize)
}
