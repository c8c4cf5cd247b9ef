//! Results folders. What is stored is read here without lockbench, and compared with what it reads.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use flate2::read::MultiGzDecoder;
use lockbench_harness::record::Folder;
use serde_json::Value;

use super::{entries, name_of, unknown};
use crate::command;

pub fn open(folder: &Path, name: &str) {
    let path = folder.join(name);
    let files = entries(&path);
    let lines = match files.iter().map(|file| name_of(file)).collect::<Vec<_>>()[..] {
        [plain @ "results.jsonl", "run.json"] => fs::read_to_string(path.join(plain)),
        [packed @ "results.jsonl.gz", "run.json"] => {
            io::read_to_string(MultiGzDecoder::new(File::open(path.join(packed)).unwrap()))
        }
        ref others => unknown(name, format_args!("it holds {others:?}, not records and run.json")),
    };
    let parse = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let records: Vec<_> = lines.unwrap().lines().map(parse).collect();
    let run = parse(&fs::read_to_string(path.join("run.json")).unwrap());

    let read = Folder::read(&path).unwrap();
    assert!(read.warnings.is_empty(), "it opens with warnings: {:?}", read.warnings);
    assert_eq!(read.records.len(), records.len(), "records read, against lines stored");
    survives("run.json", &run, &serde_json::to_value(&read.run).unwrap());
    for (index, (stored, record)) in records.iter().zip(&read.records).enumerate() {
        let mut again = serde_json::to_value(record).unwrap();
        drop_additions(stored, &mut again);
        survives(&format!("line {}", index + 1), stored, &again);
    }

    let report = &command::json(folder, &["report", name])[0];
    assert_eq!(report["trials"], records.len(), "trials reported, against lines stored");
    let page = fs::read_to_string(folder.join(report["report"].as_str().unwrap())).unwrap();
    for record in &read.records {
        assert!(page.contains(&record.variant), "the report leaves out {}", record.variant);
    }
    let claims = |paper: &Value| paper["claims"].as_array().unwrap().len();
    let stored_claims: usize = run["papers"].as_array().into_iter().flatten().map(claims).sum();
    let judged = report["claims"].as_array().unwrap().len();
    assert_eq!(judged, stored_claims, "claims judged, against claims stored");

    let points = command::json(folder, &["compare", name, name]);
    let compared: u64 = points.iter().map(|point| point["repeats"][0].as_u64().unwrap()).sum();
    assert_eq!(compared, records.len() as u64, "trials compared, against lines stored");
}

/// Reading may add to the end of two fields: flags that the release did not know, and options
/// that make `replay` repeat the trial although a default has changed.
fn drop_additions(stored: &Value, again: &mut Value) {
    if let (Some(Value::Array(old)), Some(Value::Array(new))) =
        (stored.get("flags"), again.get_mut("flags"))
    {
        new.truncate(old.len());
    }
    if let (Some(Value::String(old)), Some(Value::String(new))) =
        (stored.get("replay"), again.get_mut("replay"))
        && new.starts_with(&format!("{old} --"))
    {
        new.truncate(old.len());
    }
}

/// Everything in `stored` is in `again`, whose objects may have gained keys.
fn survives(place: &str, stored: &Value, again: &Value) {
    match (stored, again) {
        (Value::Object(stored), Value::Object(again)) => {
            for (key, value) in stored {
                let place = format!("{place}.{key}");
                survives(
                    &place,
                    value,
                    again.get(key).unwrap_or_else(|| panic!("{place} is lost")),
                );
            }
        }
        (Value::Array(stored), Value::Array(again)) if stored.len() == again.len() => {
            for (index, (stored, again)) in stored.iter().zip(again).enumerate() {
                survives(&format!("{place}[{index}]"), stored, again);
            }
        }
        _ => assert!(stored == again, "{place} was stored as {stored}, and is read as {again}"),
    }
}
