//! Starved points are shown, and win nothing.

use std::fs;

use lockbench_harness::record::{Flag, Folder, ParamValue, Record, SubjectInfo};
use lockbench_reports::Verdict::{NotReproduced, Reproduced, SameDirection};
use lockbench_reports::compare::{Comparison, Criteria};
use lockbench_reports::scores;

use crate::scorecard::judged;
use crate::synthetic::{assert_says, charts, folder, html, named, repeats};

/// Three repeats, of which the first `starved` are flagged.
fn point(variant: &str, threads: usize, rate: f64, starved: usize) -> Vec<Record> {
    let mut records = repeats(variant, threads, &[rate; 3]);
    records[..starved].iter_mut().for_each(|record| record.flag(Flag::Starved));
    for record in &mut records {
        record.params = named([("retry", ParamValue::Text("exponential".to_owned()))]);
    }
    records
}

/// `occ` is fair at one thread, and then far ahead by starving its clients.
pub(crate) fn contended() -> Folder {
    let curves = [
        ("occ", [50.0, 700.0, 900.0]),
        ("silo", [40.0, 150.0, 200.0]),
        ("lock", [30.0, 80.0, 100.0]),
    ];
    let points = curves.into_iter().flat_map(|(variant, rates)| {
        [1, 8, 48].into_iter().zip(rates).flat_map(move |(threads, rate)| {
            point(variant, threads, rate, if variant == "occ" && threads > 1 { 3 } else { 0 })
        })
    });
    folder(points.collect())
}

/// The rings on the points of `chart`, without that of its key.
fn rings(chart: &str) -> usize {
    chart.matches("r=\"16\"").count()
}

#[test]
fn a_starved_point_is_marked_and_neither_wins_nor_peaks() {
    let page = html(&[contended()]);
    let said = [
        "<b>silo wins at 48 threads:</b> 200 operations/s, 2× lock.",
        "occ wins at 1 thread",
        "Not ranked, for starving clients: occ at 8, 48 threads.",
        "silo wins; starved, so not ranked: occ",
        "50 operations/s at 1 thread, starved points aside<td>ends starved",
        "6 trials starved some clients",
        "To avoid it, run with --set retry=adaptive.",
        "3 trials STARVED, not ranked",
        "occ: 900 ◯",
    ];
    assert_says(&page, &said);
    assert_eq!(rings(charts(&page)[0]), 2);
}

#[test]
fn half_the_repeats_make_a_point_starved() {
    let page = |starved| {
        let rivals = [point("a", 4, 100.0, 0), point("b", 4, 100.0, 0)].concat();
        html(&[folder([point("fast", 4, 900.0, starved), rivals].concat())])
    };
    assert_says(&page(1), &["fast wins at 4 threads", "<td>1 trial starved"]);
    assert_says(&page(2), &["a and b are too close to call", "starving clients: fast at 4"]);
    assert_eq!([1, 2].map(|starved| rings(charts(&page(starved))[0])), [0, 1]);
}

#[test]
fn nobody_wins_where_everybody_starves() {
    let points = [("a", 1, 20.0, 0), ("b", 1, 10.0, 0), ("a", 8, 90.0, 3), ("b", 8, 50.0, 3)];
    let page = html(&[folder(points.map(|(v, n, rate, bad)| point(v, n, rate, bad)).concat())]);
    let said =
        ["No winner at 8 threads:</b> every variant starved", "a wins at 1 thread", "a, b at 8"];
    assert_says(&page, &said);
}

#[test]
fn a_starved_design_can_lose_but_is_never_favoured() {
    let page = |starved_design: &str| {
        let designs = [("a", 100.0), ("b", 300.0), ("c", 50.0)].map(|(design, rate)| {
            let mut records = point("only", 4, rate, if design == starved_design { 3 } else { 0 });
            for record in &mut records {
                record.params.insert("table".to_owned(), ParamValue::Text(design.to_owned()));
            }
            records
        });
        html(&[folder(designs.concat())])
    };
    assert_says(&page("a"), &["b: 3×; c: not ranked.", "for starving clients: a."]);
    assert_says(&page("b"), &["b: not ranked; c: 50% less.", "for starving clients: b."]);
}

#[test]
fn exports_carry_the_mark() {
    let out = tempfile::tempdir().unwrap();
    let exported = lockbench_reports::export(&[contended()], out.path()).unwrap();
    let [trials, points, chart] = [&exported.trials, &exported.points, &exported.charts[0]]
        .map(|path| fs::read_to_string(path).unwrap());
    assert_eq!((trials.matches(",starved,").count(), points.matches(",true,").count()), (6, 2));
    assert_says(&chart, &["starved, so not ranked: run with --set retry=adaptive", ".ring {"]);
    assert_eq!(rings(&chart), 2);
}

#[test]
fn a_comparison_warns_of_starved_trials() {
    let mut fair = contended();
    fair.records.iter_mut().for_each(|record| record.flags.clear());
    let warnings = Comparison::new(&contended(), &fair, Criteria::default()).warnings;
    let [warning] = &warnings[..] else { panic!("{warnings:?}") };
    assert_says(warning, &["6 old trials starved", "--set retry=adaptive"]);
}

fn claim_with_starved(variant: &str, published: &str) -> Folder {
    judged(published, "", |records| {
        records.iter_mut().filter(|r| r.variant == variant).for_each(|r| r.flag(Flag::Starved));
    })
}

#[test]
fn a_claim_that_rests_on_starvation_is_not_reproduced() {
    for (variant, verdict) in
        [("new", SameDirection), ("old", SameDirection), ("older", Reproduced)]
    {
        let score = scores(&[claim_with_starved(variant, "2")]).remove(0);
        let says_so = score.shown.ends_with(&format!("; {variant} starved clients"));
        assert_eq!((score.verdict, says_so), (verdict, verdict != Reproduced), "{variant}");
    }
    let page = html(&[claim_with_starved("new", "2")]);
    assert_says(&page, &["where new starved clients, so it does not count as", "<td>STARVED"]);
    assert!(!page.contains("but its interval is not"));
}

#[test]
fn only_a_kernels_own_figure_may_be_starved_as_the_published_one_was() {
    let score = |kind: &str, is_ratio: bool| {
        let mut folder = claim_with_starved("new", "at least 1.5");
        let about = SubjectInfo { kind: kind.to_owned(), ..SubjectInfo::default() };
        folder.run.subjects = named([("table", about)]);
        folder.run.papers[0].claims[0].against.retain(|_, _| is_ratio);
        let score = scores(&[folder]).remove(0);
        assert_says(&score.shown, &["new starved clients"]);
        score.verdict
    };
    let verdicts = [score("kernel", false), score("kernel", true), score("workload", false)];
    assert_eq!(verdicts, [Reproduced, SameDirection, NotReproduced]);
}
