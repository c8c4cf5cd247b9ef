//! Records of the first release beside those of today, whose defaults differ.

use std::fs;

use lockbench_harness::record::{Folder, ParamValue, RECORDS_FILE, RUN_FILE, Record, SubjectInfo};
use lockbench_reports::compare::{Comparison, Criteria};
use lockbench_reports::scores;

use crate::scorecard::judged;
use crate::synthetic::{assert_says, charts, folder, html, named, repeats};

const OLD_OPTIONS: &str = "--set retry=exponential --set row-layout=tight --set read-bias=off";

fn word(text: &str) -> ParamValue {
    ParamValue::Text(text.to_owned())
}

/// `folder` as a build with these `defaults` would have stored it, read back.
fn stored(mut folder: Folder, build: &str, defaults: &[(&str, ParamValue)]) -> Folder {
    let mut about = SubjectInfo { kind: "workload".to_owned(), ..SubjectInfo::default() };
    about.defaults.extend(defaults.iter().map(|(name, value)| (name.to_string(), value.clone())));
    let mut lines = String::new();
    for record in &mut folder.records {
        record.params = about.defaults.clone().into_iter().chain(record.params.clone()).collect();
        record.build_id = build.to_owned();
        lines += &(serde_json::to_string(record).unwrap() + "\n");
    }
    (folder.run.build.id, folder.run.subjects) = (build.to_owned(), named([("table", about)]));
    let root = tempfile::tempdir().unwrap();
    fs::write(root.path().join(RECORDS_FILE), lines).unwrap();
    fs::write(root.path().join(RUN_FILE), serde_json::to_string(&folder.run).unwrap()).unwrap();
    Folder::read(root.path()).unwrap()
}

fn old(folder: Folder) -> Folder {
    stored(folder, "old", &[("backoff", word("2us"))])
}

fn new(folder: Folder) -> Folder {
    let defaults = [
        ("backoff", word("2us")),
        ("retry", word("adaptive")),
        ("release", word("auto")),
        ("flushes", ParamValue::Count(1)),
        ("row-layout", word("same-stride")),
        ("read-bias", word("on")),
    ];
    stored(folder, "new", &defaults)
}

/// A point for each of three protocols.
fn protocols() -> Vec<Record> {
    ["detect", "silo", "ssi"].map(|protocol| repeats(protocol, 4, &[100.0; 3])).concat()
}

fn with(mut records: Vec<Record>, name: &str, value: &str) -> Vec<Record> {
    records.iter_mut().for_each(|record| drop(record.params.insert(name.to_owned(), word(value))));
    records
}

fn compared_with_old(records: Vec<Record>) -> Comparison {
    Comparison::new(&old(folder(protocols())), &new(folder(records)), Criteria::default())
}

#[test]
fn a_report_of_both_keeps_them_apart_and_says_what_differs() {
    let page = html(&[old(folder(protocols())), new(folder(protocols()))]);
    assert_says(&page, &["retry is exponential in build 1 and adaptive in build 2", OLD_OPTIONS]);
    assert!(!page.contains("flushes is") && !page.contains("by row-layout"));
    let [first, second] = charts(&page)[..] else { panic!("{} charts", charts(&page).len()) };
    assert_says(first, &["read-bias=off, retry=exponential, row-layout=tight"]);
    assert_says(second, &["read-bias=on, retry=adaptive, row-layout=same-stride"]);
    assert!(!html(&[old(folder(protocols()))]).contains("different defaults"));
}

#[test]
fn a_comparison_names_the_defaults_that_differ_and_the_options_that_undo_them() {
    let Comparison { changes, warnings, .. } = compared_with_old(protocols());
    let [warning] = &warnings[..] else { panic!("{warnings:?}") };
    let remedy = "add --set read-bias=off --set retry=exponential --set row-layout=tight";
    assert_says(
        warning,
        &["the defaults differ", "retry was exponential and is now adaptive", remedy],
    );
    assert_eq!(changes.len(), 3);

    let alike = with(with(protocols(), "retry", "exponential"), "row-layout", "tight");
    assert_eq!(compared_with_old(with(alike, "read-bias", "off")).warnings, [""; 0]);
}

#[test]
fn an_old_point_pairs_with_the_swept_value_that_it_ran_under() {
    let pairs = |name: &str, values: &[&str]| {
        let records = values.iter().flat_map(|value| with(protocols(), name, value));
        let changes = compared_with_old(records.collect()).changes;
        let pairs = changes.iter().map(|it| format!("{} {}", it.variant, it.conditions));
        pairs.collect::<Vec<_>>().join("; ").replace("4 threads, ", "")
    };
    assert_eq!(
        pairs("release", &["append", "durable"]),
        "detect release=durable; silo release=append"
    );
    assert_eq!(pairs("release", &["auto", "durable"]).matches("release=auto").count(), 3);
    assert_eq!(pairs("retry", &["adaptive", "exponential"]).matches("=exponential").count(), 3);
}

#[test]
fn a_claim_takes_the_point_nearest_the_defaults_of_its_own_run() {
    let claim = || judged("2", "", |_| ());
    assert_eq!(scores(&[old(claim())]), scores(&[claim()]));
    let swept = judged("2", "", |records| {
        let mut others = with(records.clone(), "retry", "exponential");
        others.iter_mut().for_each(|record| record.throughput = 1.0);
        records.extend(others);
    });
    assert_eq!(scores(&[old(folder(protocols())), new(swept)]), scores(&[claim()]));
}
