//! The runs that make up the conformance tests of a protocol.

use lockbench_checker::small::{CASES, Case, Endings, History, Shape, Source};
use lockbench_input::names;

use crate::anomalies::Lab;
use crate::console::Failure;
use crate::invocation::Invocation;
use crate::run::in_process;

/// What the commands in a failure start with. A test's own binary cannot run them.
const PROGRAM: &str = "cargo run --";

/// Settings that make each built-in workload small and contended.
pub const CONTENDED: &[(&str, &str)] = &[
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

/// Says how the protocol failed, if it did.
pub fn check(invocation: Invocation, protocol: &str) -> Result<(), String> {
    let invocation = Invocation { program: PROGRAM.to_owned(), ..invocation };
    check_all(&invocation, protocol).map_err(|failure| failure.to_string())
}

fn check_all(invocation: &Invocation, typed: &str) -> Result<(), Failure> {
    let found = names::find("protocol", typed, invocation.protocols.all(), |it| it.name);
    let protocol = found.map_err(Failure::input)?.name;
    play_histories(invocation, protocol)?;
    let contended = CONTENDED.iter().map(|&(workload, settings)| (workload, settings, PERTURBED));
    contended.chain(SPECIAL.iter().copied()).try_for_each(|run| verify(invocation, protocol, run))
}

fn play_histories(invocation: &Invocation, protocol: &str) -> Result<(), Failure> {
    let lab = Lab::new(&*invocation.protocols, &[protocol.to_owned()], &[])?;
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
