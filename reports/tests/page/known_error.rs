//! Nothing wins inside the simulator's known error.

use std::slice;

use lockbench_harness::record::{Folder, ParamValue, Record};
use lockbench_reports::Verdict::{NotReproduced, NotTestable, Reproduced, SameDirection};
use lockbench_reports::compare::{Comparison, Criteria, Verdict};

use crate::scorecard::judged;
use crate::synthetic::{assert_says, charts, folder, html, named, repeats, simulate};

fn simulated(mut records: Vec<Record>, known_error: Option<f64>) -> Folder {
    for record in &mut records {
        simulate(record);
        record.known_error = known_error;
    }
    folder(records)
}

#[test]
fn a_lead_wins_only_beyond_the_known_error() {
    let race = |lead| [repeats("new", 4, &[lead; 3]), repeats("old", 4, &[100.0; 3])].concat();
    assert_says(&html(&[folder(race(110.0))]), &["new wins"]);
    for (lead, error, stated, wins) in [
        (110.0, None, "17%", false),
        (120.0, None, "17%", true),
        (110.0, Some(0.05), "5%", true),
        (140.0, Some(0.5), "50%", false),
    ] {
        let folder = simulated(race(lead), error);
        let page = html(slice::from_ref(&folder));
        assert_eq!(page.contains("new wins"), wins, "{lead} {error:?}");
        assert_eq!(page.contains("new and old are inside the known error"), !wins);
        assert_says(charts(&page)[0], &[&format!("known error {stated}")]);
        let answers = lockbench_reports::answers(&[folder]);
        assert_eq!(answers[0].lines[0].outcome.contains("wins"), wins);
    }
}

#[test]
fn a_fall_or_a_design_inside_it_says_so() {
    let curve = [repeats("v", 4, &[100.0; 3]), repeats("v", 8, &[88.0; 3])].concat();
    assert!(html(&[simulated(curve.clone(), Some(0.05))]).contains("v peaks at 4 threads"));
    assert!(!html(&[simulated(curve.clone(), None)]).contains("v peaks"));
    let design = |record: Record| Record {
        params: named([("design", ParamValue::Text(format!("d{}", record.threads)))]),
        threads: 4,
        ..record
    };
    let page = html(&[simulated(curve.into_iter().map(design).collect(), None)]);
    assert_says(&page, &["12% less, which is inside the known error"]);
}

#[test]
fn a_ratio_inside_it_shows_no_direction() {
    // Our ratio is 2.
    for (published, error, expected) in [
        ("higher", 0.9, Reproduced),
        ("higher", 1.1, NotTestable),
        ("2.2", 1.1, NotTestable),
        ("19", 0.9, SameDirection),
        ("19", 1.1, NotReproduced),
        ("alike", 1.1, NotReproduced),
    ] {
        let folder = judged(published, "", |records| {
            *records = simulated(records.clone(), Some(error)).records
        });
        assert_eq!(
            lockbench_reports::scores(&[folder])[0].verdict,
            expected,
            "{published} {error}"
        );
    }
}

#[test]
fn a_regression_of_the_model_is_one_however_small() {
    let [old, new] = [100.0, 90.0].map(|speed| simulated(repeats("v", 4, &[speed; 3]), None));
    let change = Comparison::new(&old, &new, Criteria::default()).changes.remove(0);
    assert_eq!(change.verdict, Verdict::Slower);
    assert_eq!(change.row()[6], "SLOWER; inside the known error");
}

#[test]
fn trials_that_paid_nothing_for_instructions_get_a_warning() {
    let is_warned = |counters: &[&str]| {
        let mut folder = simulated(repeats("old", 4, &[100.0; 3]), None);
        for record in &mut folder.records {
            record.counters = counters.iter().map(|&name| (name.to_owned(), Some(9))).collect();
        }
        html(&[folder]).contains("did not charge for instructions")
    };
    assert!(is_warned(&["shared-accesses"]) && !is_warned(&["shared-accesses", "instructions"]));
}
