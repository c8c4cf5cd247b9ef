//! The pages in a real browser. These tests need Chromium, so they run only with `--ignored`.

mod chromium;

use std::fs;
use std::path::PathBuf;

use serde_json::json;
use tempfile::TempDir;

use crate::scorecard::judged;
use crate::site::{published, published_reports};
use crate::synthetic::campaign;
use chromium::Browser;

const FAULTS: &str = include_str!("faults.js");
const VARIANTS: usize = 28;
const ENTRY: &str = ".legend label";
/// How many curves the first chart shows.
const CURVES: &str = "[...document.querySelector('.chart').querySelectorAll('.s')]
    .filter(curve => getComputedStyle(curve).display != 'none').length";

/// A site of one report with a crowd of variants and a scorecard, and the path of that report.
fn site() -> (TempDir, PathBuf) {
    let site = tempfile::tempdir().unwrap();
    let report = site.path().join("a crowd");
    crate::site::pack(&[campaign(1, 1, VARIANTS), judged("2", "", |_| ())], &report);
    lockbench_reports::site::index(site.path()).unwrap();
    (site, report.join("index.html"))
}

fn assert_well_laid_out(browser: &mut Browser) {
    for width in [1400, 360] {
        browser.show_as(width, "light");
        assert_eq!(browser.value(FAULTS), json!([]), "at {width} pixels");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn a_reader_can_use_every_control() {
    let ((site, _), mut browser) = (site(), Browser::start());
    browser.show_as(1400, "light");
    browser.open(&site.path().join("index.html"));
    browser.until_loaded(|browser| browser.point_at(".entry h3 a", 1));
    assert_eq!(browser.value(CURVES), VARIANTS);

    browser.point_at(ENTRY, 0);
    let faded = "[...document.querySelector('.chart').querySelectorAll('.s')]
        .filter(curve => getComputedStyle(curve).opacity < 1).length";
    assert_eq!(browser.value(faded), VARIANTS - 1);
    for (clicks, curves) in [(1, VARIANTS - 1), (1, VARIANTS), (2, 1), (2, VARIANTS)] {
        browser.point_at(ENTRY, clicks);
        assert_eq!(browser.value(CURVES), curves, "after {clicks} clicks");
    }

    browser.point_at(".hover path", 0);
    let values = browser.value("tip.checkVisibility() ? tip.textContent : ''");
    assert_eq!(values.as_str().unwrap().lines().count(), 1 + VARIANTS, "{values}");

    let data_shows = "document.querySelector('.extras table').checkVisibility()";
    assert_eq!(browser.value(data_shows), false);
    browser.point_at(".extras summary", 1);
    assert_eq!(browser.value(data_shows), true);

    for (link, target) in [("nav a[href='#method']", "section"), (".overview a.verdict", "article")]
    {
        browser.point_at(link, 1);
        assert_eq!(browser.value("document.querySelector(':target').localName"), target);
    }

    let background = "getComputedStyle(document.body).backgroundColor";
    let light = browser.value(background);
    browser.show_as(1400, "dark");
    assert_ne!(browser.value(background), light);
    assert_well_laid_out(&mut browser);
    assert_eq!(browser.complaints, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn series_hide_and_values_show_without_scripts() {
    let ((_site, page), mut browser) = (site(), Browser::start());
    browser.call("Emulation.setScriptExecutionDisabled", json!({ "value": true }));
    browser.open(&page);
    assert_eq!(browser.value("document.getElementById('tip') === null"), true);
    browser.point_at(ENTRY, 1);
    assert_eq!(browser.value(CURVES), VARIANTS - 1);
    browser.point_at(".hover path", 0);
    let values = browser.value("document.querySelector('.hover :hover > title').textContent");
    assert_eq!(values.as_str().unwrap().lines().count(), 1 + VARIANTS, "{values}");
    assert_eq!(browser.complaints, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn seeded_faults_in_a_page_are_caught() {
    let ((_site, page), mut browser) = (site(), Browser::start());
    let seeded = "<img src='gone.png'><p style='width: 9999px; max-width: none'>wide</p><script>
        const chart = document.querySelector('.chart'), head = chart.querySelector('.head');
        chart.append(head.cloneNode(true));
        chart.querySelector('.mid').lastChild.textContent = '';
        console.error('seeded');
        undefined.field;</script></body>";
    fs::write(&page, fs::read_to_string(&page).unwrap().replace("</body>", seeded)).unwrap();
    browser.open(&page);
    let faults = browser.value(FAULTS).to_string();
    crate::synthetic::assert_says(&faults, &["sideways", "overlaps", "unlabelled"]);
    assert_eq!(browser.complaints.len(), 3, "{:?}", browser.complaints);
}

#[test]
#[ignore = "needs Chromium"]
fn series_and_rings_are_well_laid_out() {
    let (scratch, mut browser) = (tempfile::tempdir().unwrap(), Browser::start());
    for folder in [crate::series::flush(), crate::starvation::contended()] {
        browser.open(&lockbench_reports::write(&[folder], scratch.path()).unwrap());
        assert_well_laid_out(&mut browser);
    }
    assert_eq!(browser.complaints, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn the_published_pages_are_well_laid_out() {
    let mut browser = Browser::start();
    for report in published_reports() {
        browser.open(&published().join(report).join("index.html"));
        assert_well_laid_out(&mut browser);
    }
    assert_eq!(browser.complaints, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn a_validation_is_well_laid_out() {
    let (folder, mut browser) = (tempfile::tempdir().unwrap(), Browser::start());
    let results = [crate::validation::validated(|record| 1e-6 * record.throughput + 0.3)];
    browser.open(&lockbench_reports::write(&results, folder.path()).unwrap());
    assert_well_laid_out(&mut browser);
}
