//! From records and claims to verdicts.

use lockbench_harness::record::{
    ExperimentInfo, Flag, Folder, Group, ParamValue, Record, Source, SweepInfo,
};
use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::Experiment;
use lockbench_reports::Verdict::{NotReproduced, NotTestable, Reproduced, SameDirection};
use lockbench_reports::{Score, scores};

use crate::synthetic::{assert_says, charts, folder, html, named, repeats, simulate};

const EXPERIMENT: &str = r#"[[sweep]]
name = "skew"
subject = "table"
variants = ["new", "old", "older"]
threads = 4
set = { theta = [0, 0.9], commit = "1000us" }"#;

/// Records in which `new` is twice `old` at `theta=0.9` and equals it at 0, and `older` is half of
/// `old`. The claim is on `new` against `old` at 0.9, but for `changes`, which replace its lines.
pub(crate) fn judged(published: &str, changes: &str, edit: impl Fn(&mut Vec<Record>)) -> Folder {
    let mut records = Vec::new();
    for (theta, new) in [(0.0, 100.0), (0.9, 200.0)] {
        for (variant, rate) in [("new", new), ("old", 100.0), ("older", 50.0)] {
            // The machine drifts between rounds, which must cancel.
            for mut record in repeats(variant, 4, &[rate, rate * 3.0, rate * 9.0]) {
                let commit = ParamValue::Text("1ms".to_owned());
                record.params = named([("theta", ParamValue::Number(theta)), ("commit", commit)]);
                (record.experiment, record.sweep) = (Some("e".to_owned()), Some("skew".to_owned()));
                record.boundaries.cpus = 4;
                records.push(record);
            }
        }
    }
    // The first record is now one of the claim's own point.
    records.rotate_left(9);
    edit(&mut records);
    let usual = ["at.theta = 0.9", "of.variant = 'new'", "against.variant = 'old'"];
    let kept = usual.into_iter().filter(|line| !changes.contains(line.split(' ').next().unwrap()));
    let text = format!(
        "source = 'A <paper>'\nconditions = 'A server'\n[[claim]]\nname = 'c'\nsays = 'New <wins>'\n\
         miss = 'It is the <cache>.'\nexperiment = 'e'\nsweep = 'skew'\npublished = '{published}'\n\
         {changes}\n{}",
        Vec::from_iter(kept).join("\n")
    );
    let mut folder = folder(records);
    let experiments = [Experiment::parse("e", EXPERIMENT).unwrap()];
    folder.run.papers = vec![Paper::parse("p", &text, &experiments).unwrap()];
    folder
}

fn score(folder: Folder) -> Score {
    scores(&[folder]).pop().unwrap()
}

#[test]
fn the_same_records_give_each_verdict_for_some_claim() {
    for (published, expected) in [
        ("2.2", Reproduced),
        ("19", SameDirection),
        ("1.15", SameDirection),
        ("0.5", NotReproduced),
        ("alike", NotReproduced),
    ] {
        let Score { verdict, shown, .. } = score(judged(published, "", |_| ()));
        assert_eq!((verdict, &*shown), (expected, "2× (2× to 2×)"), "{published}");
    }
}

#[test]
fn rivals_and_cases_combine_as_the_claim_says() {
    let (rivals, cases) = ("against.variant = ['old', 'older']", "at.theta = [0, 0.9]");
    for (changes, expected) in [
        (rivals.to_owned(), 200.0 / 75.0),
        (format!("{rivals}\nrivals = 'highest'"), 2.0),
        (format!("{rivals}\nrivals = 'lowest'"), 4.0),
        (cases.to_owned(), 1.5),
        (format!("{cases}\ncases = 'lowest'"), 1.0),
        (format!("{cases}\ncases = 'highest'"), 2.0),
        ("figure = 'time-per-operation'".to_owned(), 0.5),
        ("part = 'scan'".to_owned(), 4.0),
        ("figure = 'aborts'".to_owned(), 0.5),
    ] {
        let folder = judged("2", &changes, |records| {
            for record in records {
                let scans = Group { throughput: record.throughput.powi(2), ..Group::default() };
                record.by_type = named([("scan", scans)]);
                record.aborts = named([("conflict", 7), ("user", record.completed)]);
            }
        });
        let ours = score(folder).ours.unwrap().median;
        assert!((ours - expected).abs() < 1e-9, "{changes}: {ours}");
    }
}

#[test]
fn one_stray_repeat_costs_the_verdict() {
    let folder = judged("2", "", |records| records[0].throughput /= 3.0);
    assert_says(&html(std::slice::from_ref(&folder)), &["median is in the band, but its interval"]);
    assert_eq!(score(folder).verdict, NotReproduced);
}

#[test]
fn records_that_cannot_test_a_claim_say_why() {
    type Edit = fn(&mut Vec<Record>);
    let edits: [(Edit, &str); 8] = [
        (|all| all[0].fail("seeded"), "variant=new failed its check"),
        (|all| all[0].flag(Flag::Verified), "its points share 2 repeats"),
        (|all| all[0].seed = 99, "its points share 2 repeats"),
        (|all| all.retain(|r| r.variant != "old"), "there is no trial of commit=1000us"),
        (|all| all.iter_mut().for_each(|r| drop(r.params.remove("commit"))), "there is no trial"),
        (|all| all.iter_mut().for_each(|r| r.boundaries.cpus = 2), "it needs 4 CPUs, and this"),
        (|all| all.iter_mut().for_each(|r| r.throughput = 0.0), "the divisor is zero"),
        (Vec::clear, "it was not run"),
    ];
    for (edit, reason) in edits {
        let Score { verdict, shown, ours, .. } = score(judged("2", "", edit));
        assert_eq!((verdict, ours), (NotTestable, None), "{reason}");
        assert_says(&shown, &[reason]);
    }
}

#[test]
fn real_threads_decide_if_they_can_and_both_sources_are_shown() {
    let with_simulated = |cpus| {
        judged("2", "also.theta = 0", move |records| {
            let mut twins = records.clone();
            twins.iter_mut().for_each(simulate);
            for record in records.iter_mut() {
                (record.throughput, record.boundaries.cpus) = (5.0, cpus);
            }
            records.extend(twins);
        })
    };
    let decided = |cpus| {
        let score = score(with_simulated(cpus));
        (score.verdict, score.source.unwrap())
    };
    assert_eq!(decided(4), (NotReproduced, Source::Measured));
    assert_eq!(decided(2), (Reproduced, Source::Simulated));
    let (missed, met) = (html(&[with_simulated(4)]), html(&[with_simulated(2)]));
    let why = "It is the &#60;cache&#62;.";
    assert_says(
        &missed,
        &[
            "1 published claim: 1 not reproduced.",
            "on two-socket-96, known error 17%: reproduced",
            why,
        ],
    );
    assert_says(&met, &["not testable: it needs 4 CPUs", "New &#60;wins&#62;"]);
    assert_says(&met, &["With theta=0 the simulated result is 1× (1× to 1×)", "A &#60;paper&#62;"]);
    assert!(!met.contains(why));
}

#[test]
fn steps_share_one_chart_in_their_own_order() {
    let file = "[[sweep]]\nsubject = 'table'\nsteps = [{ name = 'old', set = { p = 1, q = 1 } },
        { name = 'more p', set.p = 2 }, { name = 'and q', set.q = 2 }]";
    let steps = Experiment::parse("e", file).unwrap().sweeps.remove(0).steps;
    let mut folder = folder(Vec::new());
    for (p, q, rate) in [(2, 2, 301.0), (2, 1, 300.0), (1, 1, 100.0)] {
        for mut record in repeats("only", 4, &[rate - 2.0, rate, rate + 2.0]) {
            record.params = named([("p", ParamValue::Count(p)), ("q", ParamValue::Count(q))]);
            (record.experiment, record.sweep) = (Some("e".to_owned()), Some("s".to_owned()));
            folder.records.push(record);
        }
    }
    let explained_by = vec!["latch".to_owned()];
    let sweeps =
        vec![SweepInfo { name: "s".to_owned(), steps, explained_by, ..SweepInfo::default() }];
    folder.run.experiments =
        vec![ExperimentInfo { name: "e".to_owned(), sweeps, ..Default::default() }];
    let page = html(std::slice::from_ref(&folder));
    folder.records.drain(3..6);
    assert_says(&html(&[folder]), &["all up to and q: 301"]);
    let [chart] = charts(&page)[..] else { panic!("{} charts", charts(&page).len()) };
    assert!(
        ["old: 100", "more p: 300", "and q: 301"].map(|it| chart.find(it).unwrap()).is_sorted()
    );
    assert_says(
        &page,
        &["3.01×, from 100", "more p: 3×; and q: no clear change", "experiment:latch"],
    );
}
