//! A parameter drawn as series of one chart.

use std::collections::BTreeSet;
use std::fs;

use lockbench_harness::record::{ExperimentInfo, Folder, ParamValue, SweepInfo};

use crate::synthetic::{
    SIMULATED_THREADS, assert_says, charts, folder, html, named, repeats, simulate,
};

const PROTOCOLS: [&str; 4] = ["detect", "group", "queue", "silo"];
const POLICIES: [&str; 2] = ["append", "durable"];

/// Four protocols under two policies. Most of the curves coincide with others.
pub(crate) fn flush() -> Folder {
    let mut folder = folder(Vec::new());
    for (protocol, policy) in PROTOCOLS.into_iter().flat_map(|p| POLICIES.map(|policy| (p, policy)))
    {
        for threads in SIMULATED_THREADS {
            let rate = match (protocol, policy) {
                (_, "append") => 480.0 * threads.max(2) as f64,
                ("group", _) if threads > 32 => 300.0 * threads as f64,
                _ => 940.0,
            };
            for mut record in repeats(protocol, threads, &[rate; 3]) {
                simulate(&mut record);
                record.params = named([("release", ParamValue::Text(policy.to_owned()))]);
                record.replay += &format!(" --set release={policy}");
                (record.experiment, record.sweep) = (Some("e".to_owned()), Some("s".to_owned()));
                folder.records.push(record);
            }
        }
    }
    let series = Some("release".to_owned());
    let sweeps = vec![SweepInfo { name: "s".to_owned(), series, ..SweepInfo::default() }];
    folder.run.experiments =
        vec![ExperimentInfo { name: "e".to_owned(), sweeps, ..Default::default() }];
    folder
}

#[test]
fn one_exported_chart_has_every_curve_with_its_own_label_look_and_place() {
    let out = tempfile::tempdir().unwrap();
    let exported = lockbench_reports::export(&[flush()], out.path()).unwrap();
    let [chart] = &exported.charts[..] else { panic!("{:?}", exported.charts) };
    let chart = fs::read_to_string(chart).unwrap();
    for protocol in PROTOCOLS {
        for policy in POLICIES {
            assert_says(&chart, &[&format!(">{protocol}, release={policy}</text>")]);
        }
    }
    assert_says(&chart, &["threads (log); ties stand side by side"]);
    let curves = chart.split("<g class=\"s ").skip(1).map(|rest| rest.split_once("\">").unwrap());
    let (styles, paths): (BTreeSet<_>, BTreeSet<_>) =
        curves.map(|(style, rest)| (style, rest.split("</g>").next())).unzip();
    assert_eq!((styles.len(), paths.len()), (8, 8));
    let page = html(&[flush()]);
    styles.iter().for_each(|style| assert_says(&page, &[&format!(".{style}{{--c:")]));
}

#[test]
fn protocols_are_ranked_only_under_the_same_policy() {
    let said = [
        "No clear winner at 96 threads with release=append:",
        "<b>group wins at 96 threads with release=durable:</b> 28.8k operations/s",
        "--set release=durable --variant detect,group,queue,silo --threads 1,2,",
    ];
    assert_says(&html(&[flush()]), &said);
}

#[test]
fn without_the_key_each_value_has_a_chart_and_with_it_none_is_the_axis() {
    let mut apart = flush();
    apart.run.experiments[0].sweeps[0].series = None;
    assert_eq!(charts(&html(&[apart])).len(), 2);
    let mut one_level = flush();
    one_level.records.retain(|record| record.threads == 96);
    let page = html(&[one_level]);
    assert_says(
        charts(&page)[0],
        &["detect, release=append: 46.1k", "detect, release=durable: 940"],
    );
}
