//! The tests that every protocol must pass, as one call.
//!
//! ```no_run
//! let catalogue = lockbench::Catalogue::built_in();
//! lockbench::conformance::check(&catalogue, "silo").unwrap();
//! ```
//!
//! They hold a protocol to all that its description promises, and take a few seconds. Most run on
//! the simulator with fixed seeds, so a failure repeats. The simulator does not reorder memory
//! accesses, so a missing acquire or release can pass.

use std::fmt;

use lockbench_checker::small::{CASES, Case, Endings, History, Shape, Source};
use lockbench_input::names;

use crate::anomalies::Lab;
use crate::catalogue::Catalogue;
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::run::in_process;

/// What the commands in a failure start with. A test's own binary cannot run them.
const PROGRAM: &str = "cargo run --";

/// Settings that make each built-in workload small and contended.
const CONTENDED: &[(&str, &str)] = &[
    ("hotspot", "hot-rows=2 cold-writes=2 rows=6 rollback=0.1"),
    ("churn", "rows=8"),
    ("churn", "rows=8 index=tree"),
    ("ycsb", "rows=12 ops=4 index=hash"),
    ("ycsb-scan", "rows=24 scan=6 scans=0.3 inserts=0.2 deletes=0.2 index=tree"),
    ("tpcc", "items=20 customers=3"),
    ("sysbench", "rows=30 range=5"),
    ("bank", "accounts=6 audits=0.3"),
    ("store", "players=6 hot=2 dynamic=0.2"),
];
const PERTURBED: &str = "--perturb --threads 5 --effort 15k --repeats 2";

/// Further runs, each as a workload, its settings and the options of `run`.
const SPECIAL: &[(&str, &str, &str)] = &[
    // A log, under both policies of release, and then every other part of the commit path.
    (
        "churn",
        "rows=8 commit=20us hot-threshold=1 release=append,durable",
        "--perturb --threads 5 --effort 15k --repeats 1",
    ),
    (
        "churn",
        "rows=8 commit=20us hot-threshold=1 release=append,durable flushes=2 replica-delay=30us \
         cross-shard=0.2 shard-delay=10us",
        "--perturb --threads 5 --effort 15k --repeats 1",
    ),
    // A reader must not be answered before the decision of a cross-shard commit that it saw.
    (
        "ycsb",
        "rows=4 ops=1 cross-shard=0.5",
        "--simulate xeon-8275cl --threads 8 --effort 20k --repeats 1",
    ),
    // More readers of one row than a lock word can name.
    (
        "ycsb",
        "rows=3 ops=2 writes=0.08 op-delay=1us",
        "--perturb --threads 9 --effort 20k --repeats 2",
    ),
    // Real threads come last: the simulator can end a deadlock, and here it would leave them stuck.
    ("churn", "rows=8 backoff-max=1ms", "--threads 4 --duration 10ms --warmup 0 --repeats 1"),
];

/// So few transactions would never make a row hot, and need no large lock table.
const DEFAULTS: [&str; 2] = ["hot-threshold=0", "cells=64"];
const RANDOM_HISTORIES: u64 = 40;

/// Why a protocol does not conform, with a command that shows it again.
///
/// Its `Debug` form is the same text, so `unwrap` prints it readably.
pub struct Violation(String);

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Violation {}

/// Runs the conformance tests on a protocol of the catalogue, up to the first that fails.
///
/// The protocol is stepped through every named anomaly and some random histories. Then it runs each
/// built-in workload on perturbed schedules, with and without a log, and on real threads. Every
/// history is judged, and every run must commit something. Nothing is forked, so a test can call it.
pub fn check(catalogue: &Catalogue, protocol: &str) -> Result<(), Violation> {
    check_all(catalogue, protocol).map_err(|failure| Violation(failure.to_string()))
}

fn check_all(catalogue: &Catalogue, typed: &str) -> Result<(), Failure> {
    let invocation = Invocation { program: PROGRAM.to_owned(), ..Invocation::new(catalogue, None)? };
    let found = names::find("protocol", typed, &invocation.protocols, |it| it.about.name);
    let protocol = found.map_err(Failure::input)?.about.name;
    play_histories(&invocation, protocol)?;
    let contended = CONTENDED.iter().map(|&(workload, settings)| (workload, settings, PERTURBED));
    contended.chain(SPECIAL.iter().copied()).try_for_each(|run| verify(&invocation, protocol, run))
}

fn play_histories(invocation: &Invocation, protocol: &str) -> Result<(), Failure> {
    let lab = Lab::new(&invocation.protocols, &[protocol.to_owned()], &[])?;
    let play = |history: &History| match &lab.row(history)?.protocols[protocol].fault {
        None => Ok(()),
        Some(fault) => Err(Failure::verdict(format_args!(
            "`{protocol}` failed on the history {history}: {fault}\n\
             Replay: echo '{history}' | {PROGRAM} anomalies /dev/stdin --protocol {protocol}"
        ))),
    };
    CASES.iter().map(Case::history).try_for_each(|history| play(&history))?;
    let shape = Shape { txns: 3, items: 2, ops: 6, aborts: true, endings: Endings::Anywhere };
    Source::random(shape, RANDOM_HISTORIES, 0).map_err(Failure::input)?.try_for_each(play)
}

fn verify(
    invocation: &Invocation,
    protocol: &str,
    (workload, settings, options): (&str, &str, &str),
) -> Result<(), Failure> {
    let name_of = |setting: &str| setting.split('=').next().map(str::to_owned);
    let is_free = |default: &&str| !settings.split(' ').any(|own| name_of(own) == name_of(default));
    let mut options = format!("--protocol {protocol} --verify {options}");
    for setting in settings.split_whitespace().chain(DEFAULTS.into_iter().filter(is_free)) {
        options.extend([" --set ", setting]);
    }
    let records = in_process::records(invocation, workload, &options)?;
    for record in &records {
        if let Some(failure) = &record.failure {
            let replay = &record.replay;
            return Err(Failure::verdict(format_args!(
                "`{protocol}` failed on `{workload}`: {failure}\nReplay: {replay}"
            )));
        }
    }
    let commits = records.iter().filter_map(|record| record.stats.get("verified history"));
    if commits.map(|commits| commits.value).sum::<f64>() > 0.0 {
        return Ok(());
    }
    Err(Failure::verdict(format_args!(
        "`{protocol}` committed nothing on `{workload}`\nReplay: {PROGRAM} run {workload} {options}"
    )))
}

#[cfg(test)]
mod tests {
    use lockbench_engine::workloads;

    use super::CONTENDED;

    #[test]
    fn every_workload_has_a_contended_setting() {
        for workload in workloads::ALL {
            assert!(CONTENDED.iter().any(|&(name, _)| name == workload.name), "{}", workload.name);
        }
    }
}
