//! `compare` on seeded noise, and the exports.

use std::f64::consts::TAU;
use std::fs;
use std::path::PathBuf;

use lockbench_harness::calibrate::Matrix;
use lockbench_harness::record::{Folder, NodeMemory, ParamValue, SocketCounters, Source, Timeline};
use lockbench_harness::topology::{Pin, Topology};
use lockbench_profiles::machine::Machine;
use lockbench_reports::compare::{Comparison, Criteria, Verdict};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::synthetic::{assert_says, campaign, charts, folder, html, named, repeats, trial};

/// Five repeats of each point. `shape` gives a point's speed and its noise.
pub(crate) fn run(seed: u64, points: usize, shape: impl Fn(usize) -> (f64, f64)) -> Folder {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let record = |at: usize| {
        let (radius, angle): (f64, f64) = (rng.random(), rng.random());
        let normal = (-2.0 * (1.0 - radius).ln()).sqrt() * (TAU * angle).cos();
        let (speed, noise) = shape(at / 5);
        trial("v", 1 + at / 5, at as u32 % 5, 1e6 * speed * (noise * normal).exp())
    };
    folder((0..points * 5).map(record).collect())
}

pub(crate) fn verdicts(old: &Folder, new: &Folder) -> Vec<Verdict> {
    Comparison::new(old, new, Criteria::default()).changes.iter().map(|c| c.verdict).collect()
}

/// In how many of 100 seeded comparisons `test` holds.
fn tally(
    points: usize,
    noise: fn(usize) -> f64,
    first_speed: f64,
    test: fn(&[Verdict]) -> bool,
) -> usize {
    let once = |seed: &u64| {
        let old = run(2 * seed, points, |at| (1.0, noise(at)));
        let new =
            run(2 * seed + 1, points, |at| (if at == 0 { first_speed } else { 1.0 }, noise(at)));
        test(&verdicts(&old, &new))
    };
    (0..100).filter(once).count()
}

fn quiet(verdicts: &[Verdict]) -> bool {
    verdicts.iter().all(|verdict| ![Verdict::Slower, Verdict::Faster].contains(verdict))
}

#[test]
fn one_slow_point_is_found_and_equal_builds_are_left_alone_however_many_points() {
    for points in [1, 10, 100, 400] {
        let found = tally(points, |_| 0.05, 0.8, |verdicts| verdicts[0] == Verdict::Slower);
        let silent = tally(points, |_| 0.05, 1.0, quiet);
        println!("{points} points: found {found} of 100, quiet {silent} of 100");
        assert!(found >= 95 && silent >= 90, "{points} points: {found} found, {silent} quiet");
    }
}

#[test]
fn calm_points_do_not_make_a_noisy_one_look_certain() {
    let one_in_twenty = |at| if at % 20 == 0 { 0.25 } else { 0.02 };
    assert!(tally(60, one_in_twenty, 1.0, quiet) >= 90);
    assert!(tally(60, |at| 0.01 * (1 + at % 15) as f64, 1.0, quiet) >= 90);
}

#[test]
fn noise_or_a_single_repeat_cannot_tell() {
    let [old, new] = [1, 2].map(|seed| run(seed, 20, |_| (1.0, 0.4)));
    assert_eq!(verdicts(&old, &new), [Verdict::CannotTell; 20]);
    let [old, new] = [1, 2].map(|seed| run(seed, 20, |_| (1.0, 0.05)));
    assert_eq!(verdicts(&old, &new), [Verdict::Unchanged; 20]);
    let [old, new] = [9.0, 1.0].map(|rate| folder(repeats("v", 1, &[rate])));
    assert_eq!(verdicts(&old, &new), [Verdict::CannotTell]);
}

#[test]
fn a_simulation_that_repeats_itself_is_unchanged_however_its_seeds_scatter() {
    let mut scattered = folder(repeats("v", 1, &[1e3, 5e3, 9e3]));
    assert_eq!(verdicts(&scattered, &scattered), [Verdict::CannotTell]);
    scattered.records.iter_mut().for_each(|record| record.source = Source::Simulated);
    assert_eq!(verdicts(&scattered, &scattered), [Verdict::Unchanged]);
    let mut moved = scattered.clone();
    moved.records[0].throughput = 2e3;
    assert_eq!(verdicts(&scattered, &moved), [Verdict::CannotTell]);
}

#[test]
fn keeping_up_with_an_open_loop_wins_nothing_and_idling_is_no_limit() {
    let page = |rate| {
        let mut records = [repeats("a", 1, &[1015.0; 3]), repeats("b", 1, &[990.0; 3])].concat();
        for record in &mut records {
            (record.rate, record.time_ns) = (rate, named([("useful", 10), ("idle", 90)]));
        }
        html(&[folder(records)])
    };
    assert!(page(None).contains("a wins"));
    let open = page(Some(1000));
    assert!(!open.contains("a wins") && !open.contains("goes to idle"));
}

#[test]
fn a_heat_map_has_a_cell_for_each_pair_and_darkens_with_distance() {
    let mut matrix = Matrix::default();
    let cpus = Topology::uniform(2, 24, 2).order(&Pin::Compact).unwrap();
    let time = |a: usize, b: usize| match (cpus[a].core == cpus[b].core, a / 48 == b / 48) {
        (true, _) => 8.0,
        (_, true) => 47.0,
        _ => 134.0,
    };
    matrix.pairs = (0..96).flat_map(|b| (0..b).map(move |a| (a, b, time(a, b)))).collect();
    matrix.cpus = cpus;
    let scratch = tempfile::tempdir().unwrap();
    let folder =
        std::env::var_os("LOCKBENCH_KEEP_PAGES").map_or(scratch.path().into(), PathBuf::from);
    let (path, profile) = (folder.join("calibration.html"), Machine::find("xeon-8275cl").unwrap());
    lockbench_reports::write_calibration("<script>", &matrix, &profile, &[], &path).unwrap();
    let page = fs::read_to_string(path).unwrap();
    assert_eq!((page.matches("h1v1h-1z\"").count(), page.matches("<script").count()), (4560, 1));
    let red = |cell: &str| {
        let before = page.split_once(&format!("\" d=\"M{cell}h1")).unwrap().0;
        u8::from_str_radix(&before[before.len() - 6..][..2], 16).unwrap()
    };
    assert!(red("0 1") > red("0 2") && red("0 2") > red("0 48"));
}

#[test]
fn a_new_failure_or_a_standstill_is_a_regression() {
    let old = folder(repeats("v", 1, &[1e3; 3]));
    let mut broken = old.clone();
    broken.records[1].fail("lost update");
    assert_eq!(verdicts(&old, &broken), [Verdict::Broken]);
    assert_eq!(verdicts(&old, &folder(repeats("v", 1, &[0.0; 3]))), [Verdict::Slower]);
    assert_eq!(verdicts(&old, &folder(repeats("v", 1, &[995.0; 3]))), [Verdict::Unchanged]);
}

#[test]
fn other_machines_and_parameters_are_compared_with_a_warning() {
    let [mut old, mut new] = [3, 4].map(|points| run(7, points, |_| (1.0, 0.01)));
    for (folder, keys) in [(&mut old, 10), (&mut new, 20)] {
        folder
            .records
            .iter_mut()
            .for_each(|r| r.params = named([("keys", ParamValue::Count(keys))]));
    }
    new.run.machine.id = "other".to_owned();
    let comparison = Comparison::new(&old, &new, Criteria::default());
    let warned = ["machines differ", "keys was 10 and is now 20", "left out 1 point"];
    assert_says(&comparison.warnings.join("\n"), &warned);
    assert_eq!(comparison.changes.len(), 3);
    assert!(Comparison::new(&old, &old, Criteria::default()).warnings.is_empty());
}

#[test]
fn open_loops_and_placements_never_share_a_median() {
    let mut records = repeats("v", 1, &[1.0, 2.0, 3.0, 4.0]);
    (records[1].rate, records[2].rate) = (Some(10), Some(20));
    records[3].memory = Some("interleave".to_owned());
    assert_eq!(lockbench_reports::points(&folder(records)).len(), 4);
}

#[test]
fn time_sockets_and_pages_are_reported() {
    let mut record = trial("v", 2, 0, 100.0);
    record.timeline =
        Some(Timeline { slice_ns: 1 << 25, completed: vec![3; 29], jitter: Some(0.25) });
    record.memory_nodes =
        [(0, 100), (3, 300)].map(|(node, bytes)| NodeMemory { node, bytes }).into();
    let on = |socket, hitm| SocketCounters {
        socket,
        clients: 1,
        counters: named([("hitm", Some(hitm))]),
    };
    record.sockets = vec![on(0, 200), on(1, 700)];
    let page = html(&[folder(vec![record])]);
    assert_says(
        &page,
        &["throughput over time", "<td>400<td>25%<td>75%", "hitm, socket 1", "<td>2<td>7"],
    );
}

#[test]
fn every_chart_and_trial_is_exported_and_a_name_stays_text() {
    let mut run = campaign(1, 1, 2);
    let renamed = run.records.iter_mut().filter(|record| record.variant == "design-00");
    renamed.for_each(|record| record.variant = "=1,\"<script>\u{1}".to_owned());
    let (run, out) = ([run], tempfile::tempdir().unwrap());
    fs::create_dir(out.path().join("charts")).unwrap();
    fs::write(out.path().join("charts/mine.svg"), "<svg/>").unwrap();
    lockbench_reports::export(&[campaign(2, 1, 1)], out.path()).unwrap();
    let exported = lockbench_reports::export(&run, out.path()).unwrap();

    assert_eq!(exported.charts.len(), charts(&html(&run)).len());
    assert_eq!(out.path().join("charts").read_dir().unwrap().count(), exported.charts.len() + 1);
    for svg in exported.charts.iter().map(|path| fs::read_to_string(path).unwrap()) {
        assert_says(&svg, &["xmlns=", ".grid { stroke: #"]);
        assert_ne!(svg.contains("path { stroke: #"), svg.contains("<rect class=\"part"), "{svg}");
        assert!(["var(", "<script", "\u{1}"].iter().all(|banned| !svg.contains(banned)), "{svg}");
    }
    let trials = fs::read_to_string(exported.trials).unwrap();
    assert_eq!(trials.lines().count(), run[0].records.len() + 1);
    assert_says(&trials, &[",\"'=1,\"\"<script>", "counters.cache-misses", "params.keys"]);
    assert_eq!(fs::read_to_string(exported.points).unwrap().lines().count(), 2 * 13 + 1);

    let page = out.path().join("compare.html");
    let comparison = Comparison::new(&run[0], &run[0], Criteria::default());
    comparison.write(["<script>", "new"], &page).unwrap();
    assert_eq!(fs::read_to_string(page).unwrap().matches("<script").count(), 1);
}
