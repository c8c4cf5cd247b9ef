//! No protocol loses to its relative for a reason of ours. Every figure is simulated, so it repeats.

use lockbench_harness::record::{Flag, Record};

use crate::simulate::records;

fn simulate(command: &str) -> Vec<Record> {
    let effort = if command.contains("--effort") || command.contains("--duration") {
        ""
    } else {
        "--effort 300k"
    };
    records(&format!("run {command} --simulate xeon-8275cl --repeats 1 {effort}"))
}

fn rate(command: &str) -> f64 {
    simulate(command)[0].throughput
}

/// Checks that `workload` under `ours` commits at least `share` of what it does under `yardstick`.
#[track_caller]
fn reaches(workload: &str, ours: &str, share: f64, yardstick: &str) {
    let [ours_rate, theirs] =
        [ours, yardstick].map(|it| rate(&format!("{workload} --protocol {it}")));
    let ratio = ours_rate / theirs;
    assert!(ratio >= share, "{workload}: {ours} reaches {ratio:.2} of {yardstick}");
}

const UNIFORM: &str = "ycsb --set rows=100k --set theta=0";
const SKEWED_READS: &str = "ycsb --set rows=100k --set mix=c";

#[test]
fn a_wait_costs_no_more_in_a_long_queue() {
    reaches("hotspot --threads 96", "wound-wait", 0.8, "detect");
    reaches("hotspot --threads 96", "sorted", 0.8, "detect");
    reaches("hotspot", "bamboo --threads 96", 0.8, "bamboo --threads 48");
}

/// Both lose races for the row's latch, and to copy it. Neither may come straight back for more.
#[test]
fn tictoc_hands_on_a_hot_row_as_silo_does() {
    reaches("hotspot --threads 24", "tictoc", 0.7, "silo");
}

#[test]
fn readers_of_the_same_rows_scale() {
    let lockers = "no-wait wait-die wound-wait detect queue group sorted brook bamboo";
    for name in lockers.split(' ').chain(["focc", "maat"]) {
        reaches(SKEWED_READS, &format!("{name} --threads 24"), 2.0, &format!("{name} --threads 1"));
    }
    // Readers this short seldom hold a row together.
    let short = format!("{SKEWED_READS} --set ops=1");
    for name in ["no-wait", "detect", "bamboo", "focc"] {
        reaches(&short, &format!("{name} --threads 24"), 2.0, &format!("{name} --threads 1"));
    }
    reaches(SKEWED_READS, "detect --threads 24", 3.0, "detect --threads 24 --set read-bias=off");
}

#[test]
fn a_read_only_transaction_enters_no_critical_section() {
    let reads = format!("{UNIFORM} --set mix=c --threads 48");
    reaches(&reads, "ssi", 0.5, "si");
    reaches(&reads, "occ", 0.5, "bocc");
}

#[test]
fn serial_validation_does_not_slow_as_its_queue_grows() {
    reaches(&format!("{UNIFORM} --threads 48"), "bocc", 0.5, "occ");
}

/// It runs 1.6 times the instructions, and on a real thread reaches 0.65 of the rate.
#[test]
fn an_uncontended_lock_costs_bamboo_no_more_than_its_instructions() {
    reaches(&format!("{UNIFORM} --threads 1"), "bamboo", 0.55, "wound-wait");
}

/// One wound can cascade through every client, and the retries must not set off the next.
#[test]
fn bamboo_holds_up_on_one_warehouse() {
    let tpcc = "tpcc --threads 48 --set warehouses=1 --set mix=new-order-payment --set items=10k \
                --set customers=100";
    for seed in 1..=3 {
        reaches(&format!("{tpcc} --seed {seed}"), "bamboo", 0.75, "wound-wait");
    }
}

#[test]
fn a_registration_overlaps_its_misses_and_a_hot_range_costs_about_what_one_list_does() {
    let ranges = "ycsb-scan --threads 24 --set rows=100k --set ranges=1024";
    let writers = format!("{ranges} --set scans=0 --set theta=0");
    // Registering adds a sixth to the instructions, which alone would leave 0.85.
    reaches(&writers, "rocc", 0.75, "rocc --set registration=off");
    reaches(&format!("{ranges} --set scans=0 --set hot-keys=adjacent"), "rocc", 0.85, "gwv");
}

#[test]
fn calvin_keeps_its_one_thread_rate() {
    reaches(UNIFORM, "calvin --threads 48", 1.0, "calvin --threads 1");
}

#[test]
fn a_group_takes_in_those_who_read_for_update_first() {
    let one_row = "ycsb --threads 128 --set rows=1 --set ops=1 --set writes=1 --set commit=1ms";
    reaches(one_row, "group --set mix=f", 0.8, "group --set mix=a");
    reaches(one_row, "group --set mix=f", 10.0, "detect --set mix=f");
}

#[test]
fn every_client_keeps_committing_under_skew_unless_back_off_is_exponential() {
    let skewed = "ycsb --threads 48 --set rows=100k --set theta=0.99 --effort 1M";
    for record in simulate(&format!("{skewed} --protocol occ,silo,no-wait,detect")) {
        assert!(record.fairness > Some(0.7), "{}: {:?}", record.variant, record.fairness);
    }
    let exponential = simulate(&format!("{skewed} --protocol silo --set retry=exponential"));
    assert!(exponential[0].has(Flag::Starved));
}

#[test]
fn a_longer_trial_gives_the_same_answer() {
    for theta in [0.6, 0.99] {
        let skewed =
            format!("ycsb --protocol silo --threads 48 --set rows=100k --set theta={theta}");
        let ratio = rate(&format!("{skewed} --effort 4M")) / rate(&format!("{skewed} --effort 1M"));
        assert!((0.8..1.2).contains(&ratio), "theta {theta}: {ratio}");
    }
}

#[test]
fn those_who_retry_share_a_row_that_is_held_through_each_flush() {
    let held = "hotspot --protocol silo,mvcc,si,no-wait --set commit=1ms --set release=durable";
    for record in simulate(&format!("{held} --threads 2,24 --effort 1M")) {
        let Record { variant, threads, throughput, fairness, .. } = record;
        assert!(fairness > Some(0.9), "{variant}, {threads}: {fairness:?}");
        assert!(throughput > 450.0, "{variant}, {threads}: {throughput}");
    }
}

/// `group` and `brook` let a row's next writer into the log before the flush, by design.
#[test]
fn release_and_not_the_protocol_decides_who_shares_a_flush() {
    let run = |release| {
        simulate(&format!(
            "hotspot --threads 8 --set commit=1ms --set release={release} --set hot-threshold=0 \
             --duration 60ms --warmup 20ms --set spin=0 --set backoff=20us"
        ))
    };
    for record in run("append") {
        assert!(record.throughput > 2_500.0, "{}: {}", record.variant, record.throughput);
    }
    for record in run("durable") {
        let shares = ["group", "brook"].contains(&&*record.variant);
        assert_eq!(record.throughput > 1_000.0, shares, "{}", record.variant);
    }
}

#[test]
fn a_reader_waits_only_for_the_commits_that_it_saw() {
    let mostly_reads = format!("{UNIFORM} --threads 32 --set mix=b --set ops=1 --set commit=1ms");
    for name in ["silo", "bamboo", "ssi", "no-wait"] {
        reaches(&mostly_reads, &format!("{name} --set release=append"), 0.8, "no-wait");
    }
}

#[test]
fn two_flushes_in_turn_halve_a_hot_row() {
    let hot = "hotspot --protocol innodb --threads 8 --set commit=1ms";
    let ratio = rate(&format!("{hot} --set flushes=2")) / rate(hot);
    assert!((0.48..0.52).contains(&ratio), "{ratio}");
}

#[test]
fn waiting_for_a_latch_is_waiting() {
    let command = format!("{SKEWED_READS} --protocol detect --threads 48 --set lock-table=global");
    let time = &simulate(&command)[0].time_ns;
    assert!(time["waiting"] > 5 * time["useful"], "{time:?}");
}

/// Under `tight`, a header of 24 bytes pushes a row of 100 into a third cache line.
#[test]
fn a_wider_header_costs_no_more_memory_traffic_unless_the_layout_is_tight() {
    let reads_per_commit = |protocol: &str, layout: &str| {
        let record = &simulate(&format!(
            "ycsb --protocol {protocol} --threads 1 --set rows=1M --set theta=0 --set mix=c \
             --set row-layout={layout} --effort 100k"
        ))[0];
        record.counters["memory-reads"].unwrap() as f64 / record.completed as f64
    };
    let ratio = |layout| reads_per_commit("mvcc", layout) / reads_per_commit("silo", layout);
    assert!((0.95..1.05).contains(&ratio("same-lines")), "{}", ratio("same-lines"));
    assert!(ratio("tight") > 1.3, "{}", ratio("tight"));
}
