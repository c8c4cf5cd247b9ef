use std::fs;

use lockbench::Exit;
use lockbench_harness::record::{Check, Flag, Record};

use crate::fake::{lockbench, lockbench_with};

const QUICK: &str = "run toy --out @/out --threads 1 --duration 5ms";

#[test]
fn repeats_are_interleaved_and_variants_take_turns_to_go_first() {
    let ran = lockbench(&format!("{QUICK} --repeats 2 --set hot=1,2 --seed 40"));
    let name = |r: &Record| format!("{}:{}:{}", r.seed, r.params["hot"], r.variant);
    let order: Vec<_> = ran.records().iter().map(name).collect();
    let expected =
        "40:1:plain 40:1:fancy 40:2:plain 40:2:fancy 41:1:fancy 41:1:plain 41:2:fancy 41:2:plain";
    assert_eq!((ran.exit, order.join(" ")), (Exit::Fine, expected.to_owned()));
    assert!(ran.out.contains("operations/s") && ran.out.trim_end().ends_with("out/index.html"));
    let mut files: Vec<_> =
        ran.path("out").read_dir().unwrap().map(|f| f.unwrap().file_name()).collect();
    files.sort();
    assert_eq!(files, ["index.html", "results.jsonl", "run.json"]);
}

#[test]
fn json_is_the_records_and_holds_every_promised_field() {
    let ran = lockbench(&format!("{QUICK} --repeats 1 --protocol NEW --json"));
    assert_eq!(ran.out, fs::read_to_string(ran.path("out/results.jsonl")).unwrap());
    let record = &ran.json()[0];
    let promised = "format subject variant threads params repeat seed source seconds completed \
                    throughput aborts latency_ns fairness counters check replay";
    promised.split(' ').for_each(|field| assert!(record.get(field).is_some(), "{field}"));
    assert_eq!(record["variant"], "fancy");
    assert_eq!(record["params"], serde_json::json!({ "bytes": 1000, "hot": 1, "set-up": "0" }));
    for (name, total) in record["counters"].as_object().unwrap() {
        assert_eq!(total.is_null(), record["counter_notes"][name]["reason"].is_string(), "{name}");
    }
    let run = ran.folder().run;
    assert_eq!(record["build_id"], run.build.id);
    assert!(run.build.dependencies.contains_key("parking_lot") && run.machine.threads > 0);
}

#[test]
fn a_replay_repeats_its_trial() {
    let options = "--repeats 2 --set hot=3 --set set-up=1.5ms --warmup 0 --pin compact --seed 9";
    let first = lockbench(&format!("{QUICK} {options}")).records().pop().unwrap();
    let again =
        lockbench(&format!("{} --out @/out", &first.replay["lockbench ".len()..])).records();
    let trial = |r: &Record| {
        (r.variant.clone(), r.params.clone(), r.cpus.clone(), r.seed, r.duration_ns, r.warmup_ns)
    };
    assert_eq!(again.iter().map(trial).collect::<Vec<_>>(), [trial(&first)]);
    assert_eq!(first.seed, 10);
}

#[test]
fn a_failed_trial_exits_1_and_the_run_goes_on() {
    for (variant, reason) in [
        ("wrong", "an update was lost"),
        ("panics", "seeded bug"),
        ("unbuildable", "set-up failed: no log device"),
    ] {
        let ran = lockbench(&format!("{QUICK} --repeats 1 --variant {variant},plain"));
        let checks: Vec<_> = ran.records().iter().map(|record| record.check).collect();
        assert_eq!((ran.exit, checks), (Exit::Failed, vec![Check::Failed, Check::Passed]));
        assert!(
            ran.err.contains(reason) && ran.err.contains("Replay: lockbench run toy"),
            "{}",
            ran.err
        );
        assert!(ran.out.contains("FAILED") && ran.path("out/index.html").exists());
    }
}

#[test]
fn a_trial_that_completed_nothing_says_so() {
    let ran = lockbench(&format!("{QUICK} --repeats 1 --variant idle"));
    let record = &ran.records()[0];
    assert!(ran.exit == Exit::Fine && record.has(Flag::CompletedNothing));
    assert_eq!((record.latency_ns, record.fairness), (None, None));
    assert!(ran.out.contains("completed nothing") && ran.path("out/index.html").exists());
}

#[test]
fn bad_input_is_refused_before_any_work() {
    for (arguments, words) in [
        ("toi", "did you mean `toy`?"),
        ("missing.toml", "missing.toml: cannot read it"),
        ("experiment:nothing", "unknown experiment"),
        ("toy --variant plian", "did you mean `plain`?"),
        ("toy --variant plain,", "unknown variant ``"),
        ("toy --threads 0", "--threads: `0` is out of range"),
        ("toy --threads -1", "--threads: `-1` is not a thread count"),
        ("toy --threads 1,2001", "serves at most 2000 clients"),
        ("toy --duration 5", "--duration: `5` is not a duration"),
        ("toy --duration 0s", "--duration: `0s` is out of range"),
        ("toy --warmup 999h", "--warmup: `999h` is out of range"),
        ("toy --repeats 0", "--repeats: `0`"),
        ("toy --seed x", "--seed: `x`"),
        ("toy --pin 60000", "CPU 60000 is offline"),
        ("toy --set hot", "write NAME=VALUE"),
        ("toy --set hto=1", "unknown parameter `hto`"),
        ("toy --set hot=1,x", "--set hot=1,x: parameter `hot`"),
        ("toy --set hot=1 --set HOT=2", "set twice"),
        ("toy --set hot=1,2k", "it exceeds `bytes`"),
        ("toy --set bytes=1k,18000000000G", "of memory"),
        ("toy --verify", "records no history"),
        ("toy --thread 1", "--threads"),
    ] {
        lockbench(&format!("run --out @/out {arguments}")).assert_refused(words);
    }
}

#[test]
fn results_are_never_overwritten() {
    let ran = lockbench_with(&[("results.jsonl", b"precious")], "run toy --out @");
    ran.assert_refused("already holds results.jsonl");
    assert_eq!(fs::read(ran.path("results.jsonl")).unwrap(), b"precious");
    lockbench_with(&[("file", b"")], "run toy --out @/file/out")
        .assert_refused("cannot write there");
}

#[test]
fn a_dry_run_names_each_trial_and_writes_nothing() {
    let ran = lockbench("run toy --threads 1,2,4 --set hot=1,2,1 --dry-run --json --out @/out");
    assert_eq!(ran.json().len(), 2 * 3 * 2 * 5);
    assert!(
        ran.err.contains("60 trials would take about 37 s") && !ran.path("out").exists(),
        "{}",
        ran.err
    );
}

#[test]
fn report_needs_only_the_folders() {
    let [one, two] = [1, 2].map(|seed| lockbench(&format!("{QUICK} --repeats 1 --seed {seed}")));
    let [first, second] = [&one, &two].map(|ran| ran.path("out").display().to_string());
    let merged = lockbench(&format!("report {first} {second} --out @/out --json"));
    assert_eq!(merged.json()[0]["trials"], 4);
    assert!(merged.path("out/index.html").exists());
    lockbench("report @").assert_refused("results.jsonl: cannot read it");
    lockbench_with(&[("results.jsonl", b"")], "report @").assert_refused("holds no records");
}

#[test]
fn list_shows_variants_and_defaults() {
    assert!(lockbench("list toy").out.contains("bytes=1k"));
    let lines = lockbench("list TOY --json").json();
    assert_eq!(
        (lines.len(), &lines[0]["kind"], &lines[0]["variants"][1]),
        (1, &"kernel".into(), &"fancy".into())
    );
    lockbench("list kernl").assert_refused("did you mean `kernel`?");
}
