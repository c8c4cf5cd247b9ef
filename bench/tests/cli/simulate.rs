//! `run --simulate` and `run --perturb`.

use assert_cmd::Command;
use lockbench::{Exit, catalogue};
use lockbench_harness::record::{Check, Flag, Record, Source};

use crate::fake::{lockbench, lockbench_with};

/// The sorted lines of a run of the real binary, which must succeed.
fn lines(command: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let mut binary = Command::new(env!("CARGO_BIN_EXE_lockbench"));
    binary
        .args(command.split_whitespace())
        .arg("--json")
        .arg("--out")
        .arg(folder.path().join("out"));
    let output = binary.output().unwrap();
    assert!(output.status.success(), "{command}\n{}", String::from_utf8_lossy(&output.stderr));
    let mut lines: Vec<_> =
        str::from_utf8(&output.stdout).unwrap().lines().map(Into::into).collect();
    lines.sort();
    lines
}

pub(crate) fn records(command: &str) -> Vec<Record> {
    lines(command).iter().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn throughput(records: &[Record], variant: &str, threads: usize) -> f64 {
    let found = records.iter().find(|r| r.variant == variant && r.threads == threads);
    found.unwrap().throughput
}

fn kernels_and_hotspot() -> impl Iterator<Item = &'static str> {
    let all = catalogue::built_in().into_iter().map(|entry| entry.about);
    all.filter(|about| about.kind == catalogue::Kind::Kernel || about.name == "hotspot")
        .map(|about| about.name)
}

#[test]
fn two_processes_write_the_same_bytes_and_a_replay_repeats_them() {
    for subject in kernels_and_hotspot() {
        let run =
            format!("run {subject} --simulate xeon-6242 --threads 34 --effort 20k --repeats 1");
        let first = lines(&run);
        assert_eq!(first, lines(&run), "{subject}");
        let record: Record = serde_json::from_str(&first[0]).unwrap();
        assert_eq!(record.source, Source::Simulated);
        assert_eq!(lines(record.replay.strip_prefix("lockbench ").unwrap()), first[..1]);
    }
}

#[test]
fn every_kernel_passes_its_check_under_perturbed_schedules() {
    for subject in kernels_and_hotspot() {
        let records =
            records(&format!("run {subject} --perturb --threads 3 --effort 10k --repeats 4"));
        assert!(records.iter().all(|record| record.has(Flag::Perturbed)), "{subject}");
    }
}

#[test]
fn one_mutex_stops_scaling_and_many_do_not() {
    let records =
        records("run lock-hash --simulate xeon-8275cl --threads 1,48 --effort 300k --repeats 1");
    let gain = |variant| throughput(&records, variant, 48) / throughput(&records, variant, 1);
    assert!(gain("global") < 1.0 && gain("sharded") > 3.0 && gain("bucket") > 3.0);
    let crowded = records.iter().find(|r| r.variant == "global" && r.threads == 48).unwrap();
    assert_eq!((crowded.boundaries.socket, crowded.boundaries.sibling), (Some(24), Some(48)));
    assert!(crowded.counters["cross-socket-transfers"] > Some(0));
    assert_ne!(crowded.contended_lines[0].name, "unnamed");
}

#[test]
fn back_off_lets_no_thread_monopolise_a_hot_row() {
    let records = records(
        "run hot-row --variant group --simulate xeon-8275cl --threads 1..4 --effort 100k --repeats 1",
    );
    assert!(records.iter().all(|record| record.fairness > Some(0.9)));
    assert!(throughput(&records, "group", 2) < throughput(&records, "group", 1) / 1.5);
}

#[test]
fn a_cohort_keeps_the_latch_on_one_socket() {
    let records = records(
        "run latch --variant mcs,cohort --set lines=2 --simulate xeon-8275cl --threads 48 \
         --effort 100k --repeats 1",
    );
    let crossings = |record: &Record| {
        record.counters["cross-socket-transfers"].unwrap() as f64 / record.completed as f64
    };
    let [cohort, mcs] = &records[..] else { panic!("two variants ran") };
    assert!(crossings(cohort) < crossings(mcs) / 4.0 && cohort.throughput > mcs.throughput);
}

#[test]
fn spin_latches_end_with_more_threads_than_cpus() {
    let run = "run latch --simulate xeon-e5-2630v4 --pin 0,1 --threads 12 --effort 20k --repeats 1";
    assert!(records(run).iter().all(|r| r.has(Flag::Oversubscribed) && r.completed > 0));
}

#[test]
fn a_hang_says_who_waits_and_how_to_replay_it() {
    let ran = lockbench(
        "run toy --variant hangs --perturb --threads 2 --effort 1k --repeats 1 --seed 9 --out @/out",
    );
    assert_ne!(ran.exit, Exit::BadInput);
    assert!(ran.records()[0].has(Flag::Hung) && ran.records()[0].check == Check::Failed);
    for words in ["client 1 is parked", "waits for key 7", "with seed 9", "--seed 9", "--perturb"] {
        assert!(ran.err.contains(words), "`{words}`: {}", ran.err);
    }
}

#[test]
fn a_users_profile_is_its_own_machine() {
    let run = |profile: &str| {
        let command =
            "run toy --simulate @/ours.toml --threads cpus --duration 5ms --repeats 1 --out @/out";
        lockbench_with(&[("ours.toml", profile.as_bytes())], command)
    };
    let [small, large] = [2, 3].map(|cores| {
        run(&format!("\u{feff}base = 'xeon-6230'\r\ncores-per-socket = {cores}\r\n"))
            .records()
            .remove(0)
    });
    assert_eq!((small.threads, large.threads), (8, 12));
    assert!(small.machine_id != large.machine_id && small.replay.contains("ours.toml"));
    run("base = 'xeon-6230'\nsockets = 0").assert_refused("ours.toml:2: `sockets`");
    lockbench("run toy --simulate xeon-8275 --out @/out")
        .assert_refused("did you mean `xeon-8275cl`");
    lockbench("run toy --perturb --effort 0 --out @/out").assert_refused("not a number of steps");
}

/// The text of a table of published results.
fn reference(name: &str) -> String {
    let folder = std::env::var("LOCKBENCH_REFERENCE").expect("set LOCKBENCH_REFERENCE");
    std::fs::read_to_string(format!("{folder}/scaling/{name}")).unwrap()
}

/// How far the typical ratio of simulated to real is from 1.
fn median_error(ratios: &[f64]) -> f64 {
    let mut errors: Vec<_> = ratios.iter().map(|ratio| (ratio - 1.0).abs()).collect();
    errors.sort_by(f64::total_cmp);
    errors[errors.len() / 2]
}

#[test]
#[ignore = "needs LOCKBENCH_REFERENCE"]
fn latches_match_a_real_88_thread_server() {
    let table = reference("latches-88.tsv");
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    let (mut ratios, mut crowded) = (Vec::new(), std::collections::BTreeMap::<_, Vec<_>>::new());
    for row in &rows {
        let [latch, hold, pause, threads, real] = row[..] else { panic!("a row has five columns") };
        let records = records(&format!(
            "run latch --variant {latch} --set hold={hold}ns --set pause={pause}ns --threads \
             {threads} --simulate lockhammer-88 --pin compact --effort 500k --repeats 1"
        ));
        let (real, simulated) = (real.parse::<f64>().unwrap(), 1e9 / records[0].throughput);
        println!("{latch} {hold} {pause} {threads}: {real} ns real, {simulated:.0} ns simulated");
        ratios.push(simulated / real);
        if threads == "88" {
            crowded.entry((hold, pause)).or_default().push((real, simulated));
        }
    }
    let median = median_error(&ratios);
    let close = ratios.iter().filter(|ratio| (0.5..=2.0).contains(*ratio)).count();
    println!("median error {:.1}%, {close} of {} within 2x", 100.0 * median, ratios.len());
    assert!(median <= 0.17 && 10 * close >= 9 * ratios.len());
    for mut latches in crowded.into_values() {
        latches.sort_by(|a, b| a.0.total_cmp(&b.0));
        assert!(latches.is_sorted_by_key(|&(_, simulated)| simulated), "{latches:?}");
    }
}

#[test]
#[ignore = "needs LOCKBENCH_REFERENCE"]
fn ycsb_speeds_up_as_on_a_real_224_thread_server() {
    let table = reference("ycsb-224.tsv");
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    let mut ratios = Vec::new();
    for curve in rows.chunk_by(|one, next| one[..4] == next[..4]) {
        let [protocol, size, writes, theta, ..] = curve[0][..] else {
            panic!("a row is too short")
        };
        // The second point of a curve is one socket.
        let points: Vec<(usize, f64)> = curve[1..]
            .iter()
            .map(|row| (row[4].parse().unwrap(), row[5].parse().unwrap()))
            .collect();
        let threads: Vec<_> = points.iter().map(|(threads, _)| threads.to_string()).collect();
        let records = records(&format!(
            "run ycsb --protocol {protocol} --set rows={size} --set writes={writes} --set \
             theta={theta} --set ops=10 --set row-bytes=60 --set prefetch=off --set backoff=0 \
             --simulate ccbench-224 --pin cores --threads {} --effort 1M --repeats 1",
            threads.join(",")
        ));
        let (socket, real_socket) = points[0];
        for &(threads, real) in &points[1..] {
            let simulated =
                throughput(&records, protocol, threads) / throughput(&records, protocol, socket);
            let real = real / real_socket;
            println!(
                "{protocol} {size} {writes} {threads}: {real:.2}x real, {simulated:.2}x simulated"
            );
            ratios.push(simulated / real);
        }
    }
    let median = median_error(&ratios);
    println!("median error {:.1}% over {} speed-ups", 100.0 * median, ratios.len());
    assert!(median <= 0.12 && ratios.iter().all(|ratio| (0.7..=1.3).contains(ratio)));
}
