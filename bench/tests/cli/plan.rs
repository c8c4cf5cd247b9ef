//! `lockbench plan`, and `lockbench run FILE.tx`.

use std::fs;

use lockbench::{Console, Exit, catalogue};
use serde_json::{Value, json};

const MOVE: &str = "table Account rows=1000
table Branch rows=10

Transaction Move(from, to):
  a = Read(Account, from)
  Write(Branch, a.branch)     // this key depends on the read above
  Write(Account, to)
  Insert(Journal)
";

struct Output {
    exit: Exit,
    out: String,
    err: String,
    page: String,
}

impl Output {
    fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// Runs a command on a file with these bytes.
fn run(command: &str, options: &str, file: impl AsRef<[u8]>) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let (path, results) = (folder.path().join("<my> work.tx"), folder.path().join("out"));
    fs::write(&path, file).unwrap();
    let words = ["lockbench", command, path.to_str().unwrap(), "--out", results.to_str().unwrap()];
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let words = words.into_iter().chain(options.split_whitespace());
    let exit =
        crate::command::main(&catalogue::built_in(), words, &mut Console::new(&mut out, &mut err));
    let [out, err] = [out, err].map(|bytes| String::from_utf8(bytes).unwrap());
    Output {
        exit,
        out,
        err,
        page: fs::read_to_string(results.join("plan.html")).unwrap_or_default(),
    }
}

#[test]
fn a_plan_is_shown_as_text_json_and_a_page() {
    let text = run("plan", "", MOVE);
    assert_eq!(text.exit, Exit::Fine, "{}", text.err);
    let wait =
        "another Move holds Account (shared, line 5) and waits for Account (exclusive, line 7)";
    assert!(text.out.contains(wait) && text.page.contains(wait), "{}", text.out);
    assert_eq!(text.page.matches("<svg class=\"graph\"").count(), 2);
    assert!(!text.page.contains("<my>"));

    let utf16 = format!("\u{FEFF}{}", MOVE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let [line] = &run("plan", "--json", utf16).json()[..] else { panic!("not one line") };
    assert_eq!((&line["deadlock_possible"], &line["proven_best"]), (&json!(true), &json!(true)));
    let planned = &line["transactions"][0];
    assert_eq!((&planned["name"], &planned["static"]), (&json!("Move"), &json!(true)));
    assert_eq!(planned["lock_order"], json!(["Account", "Branch", "Journal"]));
    assert_eq!(planned["early_releases"], json!(["Branch", "Account"]));
}

#[test]
fn a_dynamic_transaction_has_its_reason_and_a_near_name_its_warning() {
    let output = run("plan", "--json", "Walk(k):\n n = Read(Node, k)\n Write(Nodes, n.next)");
    assert!(output.err.contains("line 3, column 8: `Nodes` and `Node` differ"), "{}", output.err);
    let planned = &output.json()[0]["transactions"][0];
    assert_eq!(planned["static"], false);
    assert!(planned["reason"].as_str().unwrap().contains("other rows of Nodes"));
}

#[test]
fn bad_files_are_refused_before_anything_is_written() {
    let nested = "T(l):\n for a in l: for b in l: Write(A, a, b)";
    for (command, options, file, words) in [
        ("plan", "--json", "T(k):\n Wirte(A, k)", "line 2, column 2: unknown statement"),
        ("run", "--json", "T(k):\n Wirte(A, k)", "line 2, column 2: unknown statement"),
        ("run", "--set list=1k", nested, "more than 10000 operations"),
        ("run", "", "table A rows=1000G\nT(k):\n Write(A, k)", "memory"),
    ] {
        let output = run(command, options, file);
        assert_eq!((output.exit, &*output.out, &*output.page), (Exit::BadInput, "", ""));
        assert!(output.err.contains(words), "{}", output.err);
    }
}

#[test]
fn a_file_runs_under_every_protocol_and_a_lost_update_fails_it() {
    let walk =
        "Walk(k, l):\n n = Read(Branch, k)\n for i in l:\n  n = Write(Branch, n.next)\n  Abort";
    let file = format!("{}{walk}", MOVE.replace("1000", "5"));
    let options = "--json --perturb --threads 3 --repeats 1 --seed 1 --set list=2 --set rekey=0.5";
    let output = run("run", &format!("{options} --verify"), &file);
    assert_eq!(output.exit, Exit::Fine, "{}", output.err);
    let records = output.json();
    assert!(records.len() > 20 && records.iter().all(|it| it["completed"].as_u64() > Some(0)));
    assert!(records[0]["replay"].as_str().unwrap().contains("<my> work.tx' --variant"));

    let unprotected = run("run", &format!("{options} --protocol none"), &file);
    assert!(unprotected.err.contains("do not hold the changes"), "{}", unprotected.err);

    let kept = run("run", &format!("{options} --protocol silo --verify --keep-history"), &file);
    assert_eq!(kept.exit, Exit::Fine, "{}", kept.err);
    assert!(kept.json()[0]["history"].as_str().unwrap().starts_with("histories/-my--work-silo-3-"));
}
