use lockbench_harness::record::{Flag, Folder, FolderError, ParamValue, RECORDS_FILE, RUN_FILE};

use crate::put;

/// The least that a record holds, with a field and a flag from some later version.
const LINE: &str = r#"{"format":1,"subject":"µ","variant":"v","threads":2,"params":{"keys":10,"theta":0.0,"commit":"1ms"},"source":"measured","seconds":0.5,"completed":5,"throughput":10.0,"check":"passed","flags":["oversubscribed","haunted"],"later":{}}"#;

fn read(records: impl AsRef<[u8]>) -> Result<Folder, FolderError> {
    let root = tempfile::tempdir().unwrap();
    put(root.path(), RECORDS_FILE, records);
    put(root.path(), RUN_FILE, r#"{"format":1,"later":3}"#);
    Folder::read(root.path())
}

#[test]
fn unknown_fields_are_ignored_and_missing_ones_defaulted() {
    let folder = read(LINE).unwrap();
    let record = &folder.records[0];
    assert_eq!(record.flags, [Flag::Oversubscribed, Flag::Unknown]);
    assert_eq!((record.latency_ns, &record.params["theta"]), (None, &ParamValue::Number(0.0)));
    assert_eq!(read(serde_json::to_string(record).unwrap()).unwrap(), folder);
}

#[test]
fn a_file_saved_on_windows_reads_alike() {
    let text = format!("\u{FEFF}{LINE}\r\n\r\n{LINE}\r\n");
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let clean = read(format!("{LINE}\n{LINE}\n")).unwrap();
    assert_eq!(clean.records.len(), 2);
    assert_eq!([read(text).unwrap(), read(utf16).unwrap()], [clean.clone(), clean]);
}

#[test]
fn a_last_line_torn_at_any_byte_is_skipped_with_a_warning() {
    for end in 1..LINE.len() {
        let folder = read([LINE.as_bytes(), b"\n", &LINE.as_bytes()[..end]].concat()).unwrap();
        assert_eq!((folder.records.len(), folder.warnings.len()), (1, 1), "torn at {end}");
    }
}

#[test]
fn any_other_bad_line_is_an_error_with_its_place() {
    let newer = r#"{"format":2,"subject":[]}"#;
    let nested = format!(r#"{{"format":1,"params":{{"a":{}"#, "[".repeat(100_000));
    for (text, expected) in [
        (format!("{LINE}\n{}\n{LINE}", &LINE[..40]), "results.jsonl:2: not a record"),
        (format!("{LINE}\n{}", LINE.replace("\"threads\":2,", "")), "missing field `threads`"),
        (format!("{LINE}\n{LINE},"), "results.jsonl:2: not a record (trailing"),
        (format!("{LINE}\n{newer}"), "results.jsonl:2: this is format 2"),
        (format!("{nested}\n{LINE}"), "results.jsonl:1: not a record"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn records_without_their_description_still_open() {
    let root = tempfile::tempdir().unwrap();
    put(root.path(), RECORDS_FILE, LINE);
    let folder = Folder::read(&root.path().join(RECORDS_FILE)).unwrap();
    assert!(folder.records.len() == 1 && folder.warnings[0].contains("run.json is missing"));
}

#[test]
fn a_block_of_zeros_anywhere_loses_only_the_lines_that_it_touches() {
    let (text, width) = (format!("{LINE}\n").repeat(4), LINE.len() + 1);
    for length in [2, width, 4 * width] {
        for start in 0..width + 2 {
            let (mut bytes, end) = (text.clone().into_bytes(), text.len().min(start + length));
            bytes[start..end].fill(0);
            let is_whole = |line: &usize| end <= line * width || line * width + LINE.len() <= start;
            let folder = read(bytes).unwrap_or_else(|error| panic!("{start}..{end}: {error}"));
            assert_eq!(folder.records.len(), (0..4).filter(is_whole).count(), "{start}..{end}");
            assert!(matches!(&folder.warnings[..], [only] if only.contains("--resume")));
        }
    }
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes);
    assert_eq!(read(Vec::from_iter(utf16.chain([0; 7]))).unwrap().records.len(), 4);
}
