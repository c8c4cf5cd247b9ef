//! `compare` on repeats that stalled, and other ways in which a regression could pass.

use lockbench_harness::record::{Flag, Folder, Latency};
use lockbench_reports::compare::{Change, Comparison, Criteria, Measure, Verdict};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::comparing::{run, verdicts};
use crate::synthetic::{folder, repeats};

/// One point whose repeats have these throughputs, in thousands, and latencies to match.
fn point(thousands: &[f64]) -> Folder {
    let mut records = repeats("v", 1, &Vec::from_iter(thousands.iter().map(|rate| rate * 1e3)));
    for record in records.iter_mut().filter(|record| record.completed > 0) {
        let ns = (1e9 / record.throughput) as u64;
        record.latency_ns = Some(Latency { p50: ns, p95: ns, p99: ns, p999: ns, max: ns });
    }
    folder(records)
}

fn change(old: &Folder, new: &Folder, measure: Measure) -> Change {
    let mut criteria = Criteria::default();
    criteria.measure = measure;
    Comparison::new(old, new, criteria).changes.remove(0)
}

const FAST: [f64; 5] = [100.0, 104.0, 97.0, 102.0, 99.0];
const SLOW: [f64; 5] = [10.0, 10.3, 9.8, 10.1, 9.9];

#[test]
fn an_outlier_on_either_side_hides_no_slowdown() {
    let mut cases = Vec::new();
    for count in [3, 4, 5] {
        let with = |side: [f64; 5], outlier| [&side[1..count], &[outlier]].concat();
        for outlier in [0.0, 0.001, 1.0, 10.0] {
            cases.push((with(FAST, outlier), SLOW[..count].to_vec()));
            cases.push((FAST[..count].to_vec(), with(SLOW, outlier)));
            cases.push((with(FAST, outlier), with(SLOW, outlier)));
        }
        cases.push((with(FAST, 1e4), SLOW[..count].to_vec()));
    }
    cases.extend([
        (FAST.to_vec(), vec![10.0, 10.3, 9.8, 10.1, 100.0]),
        (FAST.to_vec(), vec![0.0, 0.0, 0.0, 10.0, 10.1]),
        (vec![0.0, 0.0, 100.0, 104.0, 97.0], SLOW.to_vec()),
        (vec![100.0, 104.0], vec![0.0, 10.0]),
        (vec![0.0, 100.0], vec![10.0, 10.3]),
    ]);
    for ((old, new), measure) in cases.iter().flat_map(|it| Measure::ALL.map(|by| (it, by))) {
        let change = change(&point(old), &point(new), measure);
        assert_eq!(change.verdict, Verdict::Slower, "{old:?} to {new:?}: {change:?}");
    }
}

#[test]
fn the_figures_leave_a_stall_out_and_say_so() {
    let stalled = point(&[0.0, 10.0, 10.0, 10.0, 10.0]);
    let change = change(&point(&[100.0; 5]), &stalled, Measure::Throughput);
    assert_eq!(change.row()[2..5], ["100k", "10k", "-90.0%"]);
    assert_eq!(change.row()[6], "SLOWER; 1 of 5 new completed nothing");
    assert_eq!((change.stalled, change.outliers), ([0, 1], [0, 1]));
}

#[test]
fn a_standstill_is_zero_and_a_regression_by_every_measure() {
    for count in [1, 5] {
        let (old, new) = (point(&FAST[..count]), point(&[0.0; 5][..count]));
        for measure in Measure::ALL {
            let Change { verdict, new: figure, .. } = change(&old, &new, measure);
            let zero = (measure == Measure::Throughput).then_some(0.0);
            assert_eq!((verdict, figure), (Verdict::Slower, zero));
            assert_eq!(change(&new, &new, measure).verdict, Verdict::CannotTell);
        }
    }
}

#[test]
fn a_new_stall_is_never_called_unchanged_or_faster() {
    let stalled = point(&[0.0, 100.0, 104.0, 97.0, 102.0]);
    assert_eq!(verdicts(&point(&FAST), &stalled), [Verdict::CannotTell]);
    assert_eq!(verdicts(&point(&SLOW), &stalled), [Verdict::CannotTell]);
    assert_eq!(verdicts(&point(&[0.0, 10.0, 10.1, 9.9]), &point(&FAST)), [Verdict::Faster]);
}

#[test]
fn stalls_at_other_points_hide_nothing() {
    let old = run(1, 40, |_| (1.0, 0.05));
    let mut new = run(2, 40, |at| (if at < 2 { 0.1 } else { 1.0 }, 0.05));
    new.records.iter_mut().skip(5).step_by(5).for_each(|record| record.throughput = 0.0);
    let found = verdicts(&old, &new);
    assert_eq!(found[..2], [Verdict::Slower; 2]);
    assert!(!found[2..].contains(&Verdict::Slower));
}

#[test]
fn equal_builds_that_both_stall_raise_no_alarm() {
    for (points, noise, chance, left) in [
        (1, 0.4, 0.0, 1.0),
        (1, 1.0, 0.0, 1.0),
        (30, 0.4, 0.0, 1.0),
        (1, 0.05, 0.1, 0.0),
        (30, 0.05, 0.1, 0.0),
        (30, 0.2, 0.1, 0.1),
    ] {
        let side = |seed| {
            let mut folder = run(seed, points, |_| (1.0, noise));
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(!seed);
            let stalled = folder.records.iter_mut().filter(|_| rng.random_bool(chance));
            stalled.for_each(|record| record.throughput *= left);
            folder
        };
        let alarm =
            |seed: &u64| verdicts(&side(2 * seed), &side(2 * seed + 1)).contains(&Verdict::Slower);
        let alarms = (0..200).filter(alarm).count();
        println!(
            "{points} points, noise {noise}, {chance} stall to {left}: {alarms} alarms in 200"
        );
        assert!(alarms <= 10, "{alarms}");
    }
}

#[test]
fn a_flaky_past_or_a_flattered_figure_passes_nothing() {
    let edited = |count, edit: &dyn Fn(&mut lockbench_harness::record::Record)| {
        let mut folder = point(&FAST);
        folder.records[..count].iter_mut().for_each(edit);
        folder
    };
    let failing = |count| edited(count, &|record| record.fail("lost update"));
    assert_eq!(verdicts(&failing(1), &failing(5)), [Verdict::Broken]);
    assert_eq!(verdicts(&failing(1), &failing(2)), [Verdict::CannotTell]);
    assert_eq!(verdicts(&failing(1), &failing(0)), [Verdict::Unchanged]);
    let flagged = |flag| edited(5, &move |record| record.flag(flag));
    assert_eq!(verdicts(&point(&FAST), &flagged(Flag::Starved)), [Verdict::CannotTell]);
    let cut = flagged(Flag::LatencyTruncated);
    assert_eq!(change(&point(&FAST), &cut, Measure::P99).verdict, Verdict::CannotTell);
    assert_eq!(verdicts(&point(&FAST), &cut), [Verdict::Unchanged]);
}
