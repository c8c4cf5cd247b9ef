//! A validation, from records whose errors are known.

use lockbench_harness::record::{
    Background, Check, ExperimentInfo, Flag, Folder, Latency, Machine, Record, Source, SubjectInfo,
};
use lockbench_reports::validation::{ENGINE_EXPERIMENT, KERNEL_EXPERIMENT, SCALING_EXPERIMENT};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::synthetic::{assert_says, folder, html, named, simulate, trial};

/// Each variant and its true speed. Every two are at least 25% apart.
const SPEEDS: [(&str, f64); 4] = [("a", 8e5), ("b", 4e5), ("c", 2e5), ("d", 1e5)];

/// A workload on one thread, and a kernel on one and two. The simulator gives `skew` times the true
/// speed. On one thread, two measured repeats of five are about right and the rest are slowed.
pub(crate) fn validated(skew: impl Fn(&Record) -> f64) -> Folder {
    let (mut rng, mut records) = (Xoshiro256PlusPlus::seed_from_u64(17), Vec::new());
    let sweeps = [
        (ENGINE_EXPERIMENT, "work", 1),
        (KERNEL_EXPERIMENT, "table", 1),
        (KERNEL_EXPERIMENT, "table", 2),
    ];
    for (experiment, subject, threads) in sweeps {
        for (variant, speed) in SPEEDS {
            let at = |repeat, speed: f64| Record {
                experiment: Some(experiment.to_owned()),
                subject: subject.to_owned(),
                latency_ns: Some(Latency { p50: (1e9 / speed) as u64, ..Latency::default() }),
                ..trial(variant, threads, repeat, speed)
            };
            let alone = [0.5, 1.0, rng.random_range(0.4..0.6), rng.random_range(0.95..1.0), 0.45];
            let contended = [0.9, 1.0, rng.random_range(1.0..1.2), 1.3, rng.random_range(0.9..1.0)];
            let noise = if threads == 1 { alone } else { contended };
            records.extend((0..).zip(noise).map(|(repeat, noise)| at(repeat, speed * noise)));
            for repeat in 0..3 {
                records.push(at(repeat, speed * skew(&at(0, speed))));
                simulate(records.last_mut().unwrap());
            }
        }
    }
    records.iter_mut().for_each(|record| record.boundaries.cpus = 2);
    let mut folder = folder(records);
    let run = &mut folder.run;
    run.experiments =
        vec![ExperimentInfo { name: ENGINE_EXPERIMENT.to_owned(), ..Default::default() }];
    run.subjects =
        named([("table", SubjectInfo { kind: "kernel".to_owned(), ..Default::default() })]);
    run.simulated_machines = named([("two-socket-96", Machine::default())]);
    folder
}

fn validation(folder: Folder) -> Value {
    json!(lockbench_reports::validations(&[folder]).pop().unwrap())
}

#[test]
fn a_perfect_simulator_has_no_error_though_the_host_is_noisy() {
    let found = validation(validated(|_| 1.0));
    assert_eq!(found["known_error"], 0.0);
    assert_eq!(
        found["engine_p50"],
        json!({ "points": 4, "within": 4, "unfair": 0, "median_error": 0.0 })
    );
    assert_eq!(found["kernels_at_two_threads"]["within"], 4);
    assert_eq!(found["p50_rankings"], json!({ "clear": 6, "reversed": 0, "reversals": [] }));
}

#[test]
fn a_seeded_error_is_found_in_either_direction() {
    for (skew, error, within_30, within_2x) in
        [(1.2, 0.2, 4, 4), (1.5, 0.5, 0, 4), (1.0 / 1.5, 0.5, 0, 4), (2.5, 1.5, 0, 0)]
    {
        let found = validation(validated(|_| skew));
        assert_eq!(found["known_error"], error, "{skew}");
        assert_eq!(found["engine_p50"]["within"], within_30, "{skew}");
        assert_eq!(found["kernels_at_two_threads"]["within"], within_2x, "{skew}");
        assert_eq!(found["throughput_rankings"]["reversed"], 0);
    }
    // Two points in three have one thread, and must not outvote the others.
    let contended = validation(validated(|record| if record.threads > 1 { 1.8 } else { 1.0 }));
    assert_eq!(contended["known_error"], 0.8);
}

fn with_a_reversal() -> Folder {
    validated(|record| if record.subject == "work" && record.variant == "c" { 3.0 } else { 1.0 })
}

#[test]
fn a_seeded_reversal_is_named() {
    let rankings = &validation(with_a_reversal())["p50_rankings"];
    assert_eq!((&rankings["clear"], &rankings["reversed"]), (&json!(6), &json!(1)));
    assert_says(
        &html(&[with_a_reversal()]),
        &[
            "3 of 4 protocol-workload pairs within 30%",
            "1 reversed of 6 pairs",
            "<td>b by 2×<td>c by 1.5×",
        ],
    );
}

#[test]
fn a_reversal_that_rests_on_one_lucky_repeat_is_listed_apart() {
    let mut folder = with_a_reversal();
    let of_b =
        folder.records.iter_mut().filter(|it| it.variant == "b" && it.source == Source::Measured);
    of_b.filter(|it| it.repeat != 1).for_each(|it| it.latency_ns.as_mut().unwrap().p50 = 6000);
    assert_says(&html(&[folder]), &["0 reversed of 5 pairs at least 25% apart, and 1 more within"]);
}

#[test]
fn a_fast_spell_that_only_one_variant_met_makes_no_ranking() {
    let mut folder = with_a_reversal();
    for record in folder.records.iter_mut().filter(|it| it.source == Source::Measured) {
        let is_lucky = record.variant == "b" && record.repeat < 2;
        record.latency_ns.as_mut().unwrap().p50 = if is_lucky { 2500 } else { 5000 };
    }
    let rankings = &validation(folder)["p50_rankings"];
    assert_eq!((&rankings["clear"], &rankings["reversed"]), (&json!(0), &json!(0)));
}

#[test]
fn unfair_and_missing_points_are_named_and_still_counted() {
    let mut folder = validated(|_| 1.0);
    folder
        .records
        .retain(|it| (&*it.variant, it.threads, it.source) != ("d", 2, Source::Simulated));
    let busy = |name: &str, ns| Background {
        name: name.to_owned(),
        counters: named([("task-clock", Some(ns))]),
        ..Background::default()
    };
    for record in folder.records.iter_mut().filter(|record| record.threads == 2) {
        match (&*record.variant, record.source) {
            ("a", Source::Simulated) => record.check = Check::Failed,
            ("b", Source::Measured) => record.flag(Flag::Starved),
            ("c", _) => {
                record.background = vec![busy("purger", 300_000_000), busy("detector", 1000)]
            }
            _ => {}
        }
    }
    let page = html(std::slice::from_ref(&folder));
    let reasons =
        ["simulated trials failed<td>a", "measured trials starved<td>b", "no CPU for purger<td>c"];
    assert_says(&page, &reasons);
    assert_says(&page, &["not simulated<td>d", "2 of 4 variants within 2×", "4 unfair"]);
    assert_eq!(validation(folder)["known_error"], Value::Null);
}

#[test]
fn a_thread_that_was_always_preempted_is_unfair_and_one_that_slept_is_not() {
    for (involuntary, unfair) in [(9, 4), (1, 0)] {
        let mut folder = validated(|_| 1.0);
        for record in folder.records.iter_mut().filter(|it| it.source == Source::Measured) {
            record.counters = named([
                ("task-clock", Some(500_000_000)),
                ("context-switches", Some(10)),
                ("involuntary-switches", Some(involuntary)),
            ]);
        }
        assert_eq!(validation(folder)["engine_p50"]["unfair"], unfair);
    }
}

#[test]
fn the_curves_of_the_engine_add_no_pairs_of_protocol_and_workload() {
    let mut folder = validated(|_| 1.0);
    let again = Vec::from_iter(folder.records.iter().filter(|it| it.subject == "work").cloned());
    let experiment = Some(SCALING_EXPERIMENT.to_owned());
    folder
        .records
        .extend(again.into_iter().map(|it| Record { experiment: experiment.clone(), ..it }));
    let found = validation(folder);
    assert_eq!(
        (&found["engine_p50"]["points"], &found["one_thread"]["points"]),
        (&json!(4), &json!(12))
    );
}

#[test]
fn ordinary_runs_are_validated_only_on_a_profile_of_their_host() {
    let mut folder = validated(|_| 1.0);
    folder.run.experiments.clear();
    folder.records.iter_mut().for_each(|record| record.experiment = None);
    let host = folder.run.machine.clone();
    let calibrated = Machine { model: format!("{}, as calibrated", host.model), ..host.clone() };
    let larger = Machine { packages: 2, ..calibrated.clone() };
    for (profile, shown) in [(calibrated, true), (larger, false), (Machine::default(), false)] {
        folder.run.simulated_machines = named([("two-socket-96", profile)]);
        assert_eq!(html(std::slice::from_ref(&folder)).contains("id=\"validation\""), shown);
    }
}

#[test]
fn the_error_that_was_found_applies_to_its_own_report() {
    assert_says(
        &html(&[validated(|_| 2.5)]),
        &["known error 150%", "a and b are inside the known error"],
    );
}
