//! Parameters that run at another value or that nothing reads, and mechanisms that never engage.

use std::collections::BTreeMap;
use std::path::Path;

use assert_cmd::Command;
use lockbench::catalogue::{self, Entry, Kind, Setup};
use lockbench_harness::record::Record;
use lockbench_input::params::{Params, Spec};
use lockbench_profiles::experiment::Experiment;
use serde_json::{Value, json};

const SIMULATED: &str = "--simulate xeon-8275cl --repeats 1";
const TICKETS: &str = "table Event rows=1
Transaction Buy(e, c):
  ev = Read(Event, e)
  Abort if ev.left == 0
  Write(Event, e)
  Insert(Ticket)
";

/// How a command of the real binary ended.
struct Ran {
    code: Option<i32>,
    lines: Vec<Value>,
    err: String,
}

/// Runs `lockbench run ARGUMENTS --json` in `home`.
fn run_in(home: &Path, arguments: &str) -> Ran {
    let mut binary = Command::new(env!("CARGO_BIN_EXE_lockbench"));
    binary.current_dir(home).arg("run").args(arguments.split_whitespace()).arg("--json");
    let output = binary.output().unwrap();
    let lines = str::from_utf8(&output.stdout).unwrap().lines();
    Ran {
        code: output.status.code(),
        lines: lines.map(|line| serde_json::from_str(line).unwrap()).collect(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

fn planned_with(files: &[(&str, &str)], arguments: &str) -> Ran {
    let home = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(home.path().join(name), text).unwrap());
    run_in(home.path(), &format!("{arguments} --repeats 1 --dry-run"))
}

fn planned(arguments: &str) -> Ran {
    planned_with(&[("tickets.tx", TICKETS)], arguments)
}

/// Runs a simulation, and also returns its report.
fn simulated(arguments: &str) -> (Ran, String) {
    let home = tempfile::tempdir().unwrap();
    std::fs::write(home.path().join("tickets.tx"), TICKETS).unwrap();
    std::fs::write(home.path().join("write.tx"), TICKETS.replace("= Read", "= Write")).unwrap();
    let ran = run_in(home.path(), &format!("{arguments} {SIMULATED} --out out"));
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    (ran, std::fs::read_to_string(home.path().join("out/index.html")).unwrap())
}

impl Ran {
    fn values(&self, param: &str) -> Value {
        self.lines.iter().map(|line| line["params"][param].clone()).collect()
    }

    fn warnings(&self) -> Vec<&str> {
        let unrelated = |line: &&str| line.contains("debug build") || line.contains("trial");
        let ours = |line: &&str| line.contains("nothing reads") || !unrelated(line);
        self.err.lines().filter(|line| line.starts_with("warning: ")).filter(ours).collect()
    }

    /// Asserts that it went ahead, with one warning, which has these words.
    fn assert_warned(&self, words: &str) {
        let warned = matches!(self.warnings()[..], [only] if only.contains(words));
        assert!(self.code == Some(0) && warned, "`{words}`: {}", self.err);
    }

    fn assert_quiet(&self) {
        assert!(self.code == Some(0) && self.warnings().is_empty(), "{}", self.err);
    }
}

#[test]
fn a_changed_value_is_announced_recorded_and_replayed_as_it_is() {
    for (arguments, param, in_force) in [
        (
            "lock-hash --variant sharded --set shards=64k --set cells=1,8k,64k",
            "cells",
            json!([64_000]),
        ),
        ("lock-hash --variant global,sharded --set shards=9k", "cells", json!([9_000, 9_000])),
        ("bank --protocol brook --set lock-table=sharded --set cells=2", "cells", json!([512])),
        ("bank --protocol si --set lock-table=sharded --set cells=2", "cells", json!([512])),
        ("trx-table --variant slots --set active=1..8", "active", json!([4, 8])),
        ("bank --protocol occ --set recent-writes=1k,1024", "recent-writes", json!([1_024])),
        ("bank --protocol silo --set backoff=1s", "backoff", json!(["100ms"])),
        ("bank --protocol rocc --set ranges=600,1k,1M", "ranges", json!([500, 1_000])),
        ("ycsb --protocol silo --set row-bytes=1,16,17", "row-bytes", json!([16, 24])),
        ("ycsb-scan --protocol silo --set rows=50", "scan", json!([50])),
        ("sysbench --protocol silo --set range=1M", "range", json!([10_000])),
        ("tpcc --protocol silo --set mix=bulk --set customers=30", "scan", json!([300])),
    ] {
        let ran = planned(&format!("{arguments} --threads 4"));
        ran.assert_warned(&format!("`{param}` runs and is recorded as"));
        assert_eq!(ran.values(param), in_force, "{arguments}");
        let last = ran.lines.last().unwrap();
        let replay = last["replay"].as_str().unwrap().replace("--repeats 1", "");
        let again = planned(replay.strip_prefix("lockbench run").unwrap());
        again.assert_quiet();
        assert_eq!(again.lines[0]["params"], last["params"]);
    }
    let undo = planned("ycsb --protocol mvcc --threads 1 --set undo-bytes=1k,2k");
    assert!(
        matches!(&undo.lines[..], [only] if only["params"]["undo-bytes"].as_u64() > Some(2_000))
    );
}

#[test]
fn a_value_that_is_not_read_is_not_changed() {
    let ran = planned("lock-hash --variant global --threads 1 --set shards=9k");
    assert_eq!(ran.values("cells"), json!([8_000]));
    planned("tpcc --protocol silo --threads 1 --set customers=30").assert_quiet();
    planned("ycsb --protocol silo --threads 1 --set row-bytes=100,1k").assert_quiet();
}

#[test]
fn a_changed_run_resumes_and_its_report_says_what_changed() {
    let home = tempfile::tempdir().unwrap();
    let command = "lock-hash --variant global,sharded --threads 2 --set shards=9k --set cells=1,2 \
                   --simulate xeon-8275cl --effort 5k --out out --resume --repeats";
    for repeats in [1, 2] {
        let ran = run_in(home.path(), &format!("{command} {repeats}"));
        ran.assert_warned("as 9k instead of 1 or 2 for all the variants (leaving out 2 duplicate");
        assert_eq!(ran.values("cells"), json!([9_000, 9_000]));
        assert_eq!(ran.lines[0]["asked"], json!({ "cells": 1 }));
    }
    let report = std::fs::read_to_string(home.path().join("out/index.html")).unwrap();
    assert!(report.contains("cells runs and is recorded as 9k"));
}

#[test]
fn a_step_keeps_its_name_when_its_value_is_changed() {
    let home = tempfile::tempdir().unwrap();
    let file = "[[sweep]]\nsubject = 'lock-hash'\nvariants = 'sharded'\nthreads = 1\nsteps = [\
                { name = 'tiny', set = { cells = 1 } }, { name = 'roomy', set = { cells = 999 } }]";
    std::fs::write(home.path().join("e.toml"), file).unwrap();
    run_in(home.path(), &format!("e.toml {SIMULATED} --effort 5k --out out"))
        .assert_warned("as 512");
    let report = std::fs::read_to_string(home.path().join("out/index.html")).unwrap();
    assert!(report.contains(">tiny<") && report.contains(">roomy<"));
}

#[test]
fn a_value_that_follows_the_threads_leaves_the_curve_whole() {
    let (ran, report) =
        simulated("trx-table --variant slots --threads 1..8 --set active=2 --effort 5k");
    let mut active =
        Vec::from_iter(ran.lines.iter().map(|it| it["params"]["active"].as_u64().unwrap()));
    active.sort_unstable();
    assert_eq!(active, [2, 2, 4, 8]);
    assert!(report.contains("max(2, threads)") && !report.contains("xeon-8275cl: active=4"));
}

#[test]
fn a_setting_that_nothing_reads_gets_a_warning_with_its_remedy() {
    for (arguments, words) in [
        ("hotspot --protocol detect --set shards=1,512", "only with lock-table=sharded"),
        ("hotspot --protocol detect --set hot-lock=none,group", "it is read by innodb;"),
        (
            "hotspot --protocol silo --set group-size=8",
            "by group, and by innodb (with hot-lock=group)",
        ),
        ("hotspot --protocol detect --set replica-ack=sync", "only with replica-delay above 0"),
        ("lock-hash --variant global --set shards=1,512", "it is read by sharded"),
        ("ycsb --protocol silo --set scan=1,10", "only with mix=e"),
        ("tickets.tx --protocol silo --set list=3", "a `for` in the file"),
        ("latch --effort 1M", "add --simulate"),
        ("latch --effort 1M --simulate xeon-6230 --duration 1ms", "the duration sets"),
        ("latch --effort 1M --simulate xeon-6230 --warmup 1ms", "the warm-up sets"),
    ] {
        planned(&format!("{arguments} --threads 1")).assert_warned(words);
    }
    let file = "[[sweep]]\nsubject = 'latch'\nvariants = 'mcs'\nset = { passes = '1..4' }";
    planned_with(&[("e.toml", file)], "e.toml").assert_warned("e.toml:4: nothing reads `passes`");
    let (_, report) =
        simulated("lock-hash --variant global --threads 1 --set shards=1,2 --effort 5k");
    assert!(report.contains("nothing reads shards here"));
}

#[test]
fn a_setting_that_something_reads_gets_none() {
    for arguments in [
        "lock-hash --set shards=1,512",
        "hotspot --protocol detect --set lock-table=row,sharded --set shards=1,512",
        "hotspot --protocol detect,innodb --set hot-lock=none,group",
        "tickets.tx --protocol silo --set rollback=0,0.1",
        "experiment:latch --effort 1M --set passes=1",
        "experiment:hotspot --simulate xeon-6230 --duration 1ms",
        "rocc-ycsb --protocol silo",
    ] {
        planned(arguments).assert_quiet();
    }
}

#[test]
fn no_shipped_experiment_sets_anything_in_vain() {
    let experiments = Experiment::built_in().unwrap();
    let names = experiments.iter().map(|experiment| format!("experiment:{}", experiment.name));
    for name in names.chain(["reproduce".to_owned()]) {
        let said = planned(&name).err;
        // On a host with over 100 CPUs, `active=100` really is raised.
        let changed = |line: &str| line.contains("is recorded as") && !line.contains("`active`");
        assert!(!said.contains("nothing reads") && !said.lines().any(changed), "{name}: {said}");
    }
}

/// A value of `spec` other than the one in `params`, which goes with any settings of these tests.
fn another_value(spec: &Spec, params: &Params) -> String {
    let accepts = spec.accepts();
    let words = accepts.split(" | ").filter(|word| !word.contains(" to "));
    let is_new =
        |typed: &&str| spec.parse(typed).is_ok_and(|it| Some(it) != params.value(spec.name));
    match spec.name {
        "trx-table" => "split-ordered",
        "registration" => "scanned",
        _ => ["3", "0.3", "3us", "3k"].into_iter().chain(words).find(is_new).unwrap(),
    }
    .to_owned()
}

/// Two sweeps of an experiment file: a variant with `settings`, and the same with another value of
/// every parameter that it says it does not read.
fn twins(entry: &Entry, variant: &'static str, settings: &str) -> [String; 2] {
    let about = &entry.about;
    let settings =
        Vec::from_iter(settings.split_whitespace().map(|it| it.split_once('=').unwrap()));
    let params = Params::new(&about.params, settings.iter().copied()).unwrap();
    let values = entry.resolve(&Setup::new(variant, &params));
    let given = Vec::from_iter(settings.iter().map(|&(name, value)| (name, value.to_owned())));
    let mut varied = given.clone();
    for spec in about.params.iter().filter(|spec| !values.reads(spec.name)) {
        let mut next = varied.clone();
        next.retain(|(name, _)| *name != spec.name);
        next.push((spec.name, another_value(spec, &params)));
        // One of two parameters that switch each other off must stay as it is.
        let params =
            Params::new(&about.params, next.iter().map(|(name, it)| (*name, &**it))).unwrap();
        let after = entry.resolve(&Setup::new(variant, &params));
        if about.params.iter().all(|it| after.reads(it.name) == values.reads(it.name)) {
            varied = next;
        }
    }
    let threads = if variant == "none" { 1 } else { 6 };
    [given, varied].map(|settings| {
        let set =
            String::from_iter(settings.iter().map(|(name, it)| format!("set.{name} = '{it}'\n")));
        format!("subject = '{}'\nvariants = '{variant}'\nthreads = {threads}\n{set}", about.name)
    })
}

#[test]
fn what_a_variant_says_it_does_not_read_changes_nothing() {
    let catalogue = catalogue::built_in();
    let entry = |name| catalogue.iter().find(|entry| entry.about.name == name).unwrap();
    let kernels = catalogue.iter().filter(|entry| entry.about.kind == Kind::Kernel);
    let for_all_variants = kernels.map(|entry| (entry.about.name, "")).chain([
        ("lock-hash", "keys=20"),
        ("hot-row", "hot-threshold=0"),
        ("hot-row", "reads=1"),
        ("visibility", "writes=0 checks=0"),
        ("range-registry", "scans=0"),
        ("churn", "index=tree"),
        ("hotspot", "hot-rows=2 commit=10us lock-table=bucket registration=off"),
    ]);
    let mut sweeps = Vec::new();
    for (subject, settings) in for_all_variants {
        let entry = entry(subject);
        for variant in entry.about.variants.iter().filter(|it| it.unsimulated.is_none()) {
            sweeps.extend(twins(entry, variant.name, settings));
        }
    }
    for (subject, settings) in [
        ("hotspot", ""),
        ("hotspot", "retry=immediate replica-delay=5us"),
        ("hotspot", "backoff=0 replica-delay=5us replica-ack=async"),
        ("hotspot", "replica-delay=5us replica-ack=thread hot-lock=queue hot-threshold=0"),
        ("hotspot", "cross-shard=0.5 shard-delay=2us hot-lock=group hot-threshold=0"),
        ("ycsb", "rows=100"),
        ("ycsb-scan", "rows=100 scans=0"),
        ("sysbench", "rows=100 mix=write-only"),
        ("tpcc", "items=100 customers=30"),
        ("store", "players=400 listings=100"),
    ] {
        for protocol in ["no-wait", "bamboo", "rocc", "innodb"] {
            sweeps.extend(twins(entry(subject), protocol, settings));
        }
    }
    let home = tempfile::tempdir().unwrap();
    let file = sweeps.iter().enumerate().map(|(at, it)| format!("[[sweep]]\nname = '{at}'\n{it}"));
    std::fs::write(home.path().join("e.toml"), String::from_iter(file)).unwrap();
    // Perturbed trials are not charted, which would take longer than running them.
    let ran = run_in(home.path(), &format!("e.toml {SIMULATED} --perturb --effort 10k"));
    assert!(ran.code == Some(0) && ran.lines.len() == sweeps.len(), "{}", ran.err);
    let mut outcomes = BTreeMap::new();
    for line in ran.lines {
        let mut record: Record = serde_json::from_value(line).unwrap();
        let at: usize = record.sweep.take().unwrap().parse().unwrap();
        record.delays.retain(|_, delay| delay.achieved_ns.is_some());
        outcomes.insert(at, Record { params: BTreeMap::new(), replay: String::new(), ..record });
    }
    // A simulation is deterministic, so nothing else in the two records may differ.
    let differing = (1..sweeps.len()).step_by(2).filter(|at| outcomes[at] != outcomes[&(at - 1)]);
    let differing = Vec::from_iter(differing.map(|at| sweeps[at].replace('\n', " ")));
    assert!(differing.is_empty(), "these read more than they say:\n{}", differing.join("\n"));
}

#[test]
fn a_mechanism_that_never_engaged_gets_a_warning() {
    let hotspot = "hotspot --set commit=500us --effort 30k --protocol";
    for (arguments, words) in [
        (format!("{hotspot} detect,group --threads 16"), "row became hot in hotspot (group, at up to 16"),
        (format!("{hotspot} innodb --set hot-lock=queue --threads 4"), "use at least 34 threads"),
        ("hot-row --threads 2 --effort 9k".into(), "row became hot in hot-row (group, queue,"),
        (format!("{hotspot} detect --threads 1 --set grant=fifo,cats"), "request waited for a lock"),
        (format!("{hotspot} detect --threads 2 --set backoff=1us,2us"), "transaction was retried"),
        (format!("{hotspot} detect --threads 2 --set lock-timeout=1s,2s"), "for a lock timed out"),
        (
            "ycsb --protocol silo --threads 1 --set rows=99 --set mix=c --set commit=1ms,2ms --effort 9k".into(),
            "log was never flushed",
        ),
    ] {
        let (ran, report) = simulated(&arguments);
        ran.assert_warned(words);
        assert!(report.contains(words), "{words}");
    }
    simulated(&format!("{hotspot} group --threads 16 --set hot-threshold=0")).0.assert_quiet();
    simulated(&format!("{hotspot} detect --threads 4 --set lock-timeout=9us,1s")).0.assert_quiet();
    // 34 is the least that the warning asks for.
    let (partly, _) = simulated(&format!("{hotspot} group --threads 16,34"));
    partly.assert_quiet();
    assert!(partly.err.contains("note: no row became hot in hotspot at up to 16 threads"));
}

#[test]
fn a_read_before_a_write_is_named_as_the_reason_that_group_gains_nothing() {
    let options = "--protocol detect,group --set commit=500us --threads 64 --effort 300k";
    let (ran, report) = simulated(&format!("tickets.tx {options}"));
    ran.assert_warned("spell that Read as a Write");
    assert!(report.contains("spell that Read as a Write"));
    let (ran, _) = simulated(&format!("write.tx {options}"));
    ran.assert_quiet();
    let of = |variant| {
        ran.lines.iter().find(|it| it["variant"] == variant).unwrap()["throughput"].as_f64()
    };
    assert!(of("group") > of("detect").map(|plain| 10.0 * plain));
}

#[test]
fn a_timeout_shorter_than_the_spin_is_kept() {
    // No wait lasts as long as the 70 us that two clients spin for.
    for timeout in
        ["detect --set lock-timeout=5us", "queue --set hot-threshold=0 --set queue-timeout=5us"]
    {
        let (ran, _) = simulated(&format!(
            "hot-row --threads 2 --set hold=20us --effort 20k --variant {timeout}"
        ));
        let fallbacks = ran.lines[0]["stats"]["queue timeouts"]["value"].as_f64();
        assert!(ran.lines[0]["aborts"]["timeout"].as_f64().or(fallbacks) > Some(0.0), "{timeout}");
    }
}

#[test]
fn set_takes_ranges_and_a_bare_zero() {
    let ran = planned("lock-hash --variant sharded --threads 1 --set shards=1..12");
    assert_eq!(ran.values("shards"), json!([1, 2, 4, 8, 12]));
    let file = "[[sweep]]\nsubject = 'bank'\nprotocols = 'silo'\nthreads = 1\n\
                set = { commit = [0, '300us..1ms'] }";
    let ran = planned_with(&[("e.toml", file)], "e.toml");
    assert_eq!(ran.values("commit"), json!(["0", "300us", "600us", "1ms"]));
    let rates = planned("latch --variant mcs --threads 1 --rate 1k..3k").lines;
    assert_eq!(Vec::from_iter(rates.iter().map(|it| &it["rate"])), [1_000, 2_000, 3_000]);
    let (ran, _) =
        simulated("bank --protocol detect --threads 4 --set commit=0 --effort 20k --verify");
    assert!(ran.lines[0]["completed"].as_u64() > Some(0));
}

#[test]
fn a_comma_within_a_number_is_refused() {
    for arguments in
        ["--set shards=1,024", "--set keys=1,000,000", "--threads 1,024", "--rate 50,000"]
    {
        let ran = planned(&format!("lock-hash {arguments}"));
        assert!(ran.code == Some(2) && ran.err.contains("without commas"), "{}", ran.err);
    }
    let file = "[[sweep]]\nsubject = 'latch'\nsteps = [{ name = 'a', set = { lines = '1..4' } }]";
    assert!(planned_with(&[("e.toml", file)], "e.toml").err.contains("a step sets one value"));
}
