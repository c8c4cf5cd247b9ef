//! Reports that carry their records, and the index over them.

use std::fs;
use std::path::{Path, PathBuf};

use lockbench_harness::record::{Folder, RECORDS_FILE};
use lockbench_reports::scores;
use lockbench_reports::site::{self, SiteError};

use crate::scorecard::judged;
use crate::synthetic::{assert_says, campaign, html};

const PUBLISHED_BYTES: usize = 5_000_000;

fn try_pack(folders: &[Folder], out: &Path) -> Result<(), SiteError> {
    let scratch: Vec<_> = folders.iter().map(|_| tempfile::tempdir().unwrap()).collect();
    for (place, folder) in scratch.iter().zip(folders) {
        let lines = folder.records.iter().map(|r| serde_json::to_string(r).unwrap() + "\n");
        fs::write(place.path().join(RECORDS_FILE), lines.collect::<String>()).unwrap();
    }
    site::pack(scratch.iter().map(|place| place.path()).zip(folders), out)
}

/// Makes `out` a report that carries `folders`.
pub(crate) fn pack(folders: &[Folder], out: &Path) {
    try_pack(folders, out).unwrap();
}

fn read(report: &Path) -> Vec<Folder> {
    site::sources(report).iter().map(|source| Folder::read(source).unwrap()).collect()
}

pub(crate) fn published() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("published")
}

/// The names of the committed reports. A packaged crate has none.
pub(crate) fn published_reports() -> Vec<PathBuf> {
    let entries = fs::read_dir(published()).into_iter().flatten().map(Result::unwrap);
    entries.filter(|entry| entry.path().is_dir()).map(|entry| entry.file_name().into()).collect()
}

/// Every file under `folder`, by its path from there.
fn files(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            found.extend(files(&entry.path()).into_iter().map(|(rest, it)| (name.join(rest), it)));
        } else {
            found.push((name, fs::read(entry.path()).unwrap()));
        }
    }
    found
}

/// The pages of `site` that its records do not give again.
fn stale_pages(site: &Path) -> Vec<PathBuf> {
    let copy = tempfile::tempdir().unwrap();
    let (pages, records): (Vec<_>, Vec<_>) =
        files(site).into_iter().partition(|(path, _)| path.ends_with("index.html"));
    for (path, bytes) in records {
        fs::create_dir_all(copy.path().join(&path).parent().unwrap()).unwrap();
        fs::write(copy.path().join(path), bytes).unwrap();
    }
    site::index(copy.path()).unwrap();
    let rebuilt = files(copy.path()).into_iter().filter(|(path, _)| path.ends_with("index.html"));
    rebuilt.filter(|page| !pages.contains(page)).map(|(path, _)| path).collect()
}

#[test]
fn the_published_site_is_small_complete_and_regenerates_from_its_records() {
    if published_reports().is_empty() {
        return;
    }
    let bytes: usize = files(&published()).iter().map(|(_, bytes)| bytes.len()).sum();
    assert!(bytes < PUBLISHED_BYTES, "reports/published holds {bytes} bytes");
    let stale = stale_pages(&published());
    assert!(stale.is_empty(), "{stale:?} differ; run `lockbench report --index reports/published`");
    let all = published_reports().into_iter().map(|name| scores(&read(&published().join(name))));
    let untested: Vec<_> = all.flatten().filter(|it| it.ours.is_none()).collect();
    assert!(untested.is_empty(), "{untested:?}");
}

#[test]
fn a_packed_report_is_the_same_report_and_an_edit_to_it_shows() {
    let site = tempfile::tempdir().unwrap();
    let (folders, report) = ([campaign(1, 1, 2), judged("2", "", |_| ())], site.path().join("a"));
    pack(&folders, &report);
    assert!(read(&report) == folders);
    site::index(site.path()).unwrap();
    assert!(fs::read_to_string(report.join("index.html")).unwrap() == html(&folders));
    assert!(stale_pages(site.path()).is_empty());
    fs::write(report.join("index.html"), html(&folders).replace("2×", "3×")).unwrap();
    assert_eq!(stale_pages(site.path()), [Path::new("a/index.html")]);
}

#[test]
fn the_index_lists_the_newest_first_and_keeps_names_as_text() {
    let site = tempfile::tempdir().unwrap();
    for (name, day) in [("a", "2026-01-01"), ("javascript:<b> #1", "2026-02-01")] {
        let mut folder = judged("2", "", |records| records[0].fail("seeded"));
        folder.run.started = day.to_owned();
        pack(&[folder], &site.path().join(name));
    }
    fs::create_dir(site.path().join("images")).unwrap();
    let (index, names) = site::index(site.path()).unwrap();
    assert_eq!(names, ["javascript:<b> #1", "a"]);
    let link = r#"href="javascript%3A%3Cb%3E%20%231/index.html">javascript:&#60;b&#62; #1<"#;
    let words = [link, "a/records/1/results.jsonl.gz", "Check failed in 1 trial", "1 not testable"];
    assert_says(&fs::read_to_string(index).unwrap(), &words);
}

#[test]
fn no_records_or_reports_are_written_over() {
    let site = tempfile::tempdir().unwrap();
    let refusal = |path: &Path| site::index(path).unwrap_err().to_string();
    assert_says(&refusal(site.path()), &["no folder in it holds records", "--pack"]);
    let (folders, report) = ([campaign(1, 1, 1)], site.path().join("a"));
    pack(&folders, &report);
    assert_says(&try_pack(&folders, &report).unwrap_err().to_string(), &["already holds records"]);
    assert_says(&refusal(&report), &["name its parent"]);

    let packed = report.join("records/1/results.jsonl.gz");
    let bytes = fs::read(&packed).unwrap();
    fs::write(&packed, &bytes[..bytes.len() - 9]).unwrap();
    assert_says(&refusal(site.path()), &["results.jsonl.gz", "cannot unpack it"]);
}
