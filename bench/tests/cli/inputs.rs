//! The user's files: where they are found, how they are read, and what an edit to one means.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use lockbench_harness::record::{Folder, Record};
use serde_json::Value;
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_lockbench");
const ONE_ROW: &str = "table Seats rows=1\nTransaction Buy(s):\n  Write(Seats, s)\n";
const MANY_ROWS: &str =
    "table Seats rows=1000\nTransaction Buy(s, l):\n  for x in l:\n    Write(Seats, x)\n";
const QUICK: &str = "--protocol detect --threads 1 --effort 5k";
const CLAIMS: &str = "source = 's'\nconditions = 'c'\n[[claim]]\nname = 'n'\nsays = 's'\n\
    published = 3.5\nexperiment = 'bamboo'\nsweep = 'hotspot'\n\
    at = { threads = 32, cold-writes = 3 }\nof = { variant = 'bamboo' }\n\
    against = { variant = 'wait-die' }\n";

/// A working directory for the real binary.
pub(crate) struct Home(TempDir);

impl Home {
    pub(crate) fn with(files: &[(&str, &str)]) -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| home.put(name, text));
        home
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn records(&self, name: &str) -> Vec<Record> {
        Folder::read(&self.path(name)).unwrap().records
    }

    /// Runs a line of shell, and asserts its status and that it printed `words`. Returns its standard
    /// output and then its standard error.
    #[track_caller]
    pub(crate) fn shell(&self, line: &str, status: i32, words: &str) -> String {
        let script = format!("lockbench() {{ \"$0\" \"$@\"; }}; {line}");
        let mut command = Command::new("bash");
        let output = command.args(["-c", &script, BINARY]).current_dir(&self.0).output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(
            output.status.code() == Some(status) && said.contains(words),
            "{line}: {}\n{said}",
            output.status
        );
        said
    }

    /// The same for the arguments of one command.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &str, status: i32, words: &str) -> String {
        self.shell(&format!("lockbench {arguments}"), status, words)
    }
}

fn shop(options: &str) -> String {
    format!("run shop.tx {QUICK} --simulate xeon-6230 {options}")
}

#[test]
fn an_edited_file_of_transactions_is_another_input() {
    let home = Home::with(&[("shop.tx", ONE_ROW)]);
    home.run(&shop("--repeats 3 --out before"), 0, "");
    home.put("shop.tx", MANY_ROWS);
    home.run(&shop("--repeats 6 --out before --resume"), 2, "the file shop.tx changed");
    assert_eq!(home.records("before").len(), 3);

    home.run(&shop("--repeats 3 --out after"), 0, "");
    home.run("report before after --out both", 0, "input of shop.tx changed");
    assert_eq!(home.text("both/points.csv").lines().count(), 1 + 2);
    let digest = &home.records("after")[0].inputs["transactions"];
    assert!(home.text("both/index.html").contains(&format!("detect (content {digest})")));
    let said = home.run("compare before after", 1, "SLOWER");
    assert!(said.contains("shop.tx changed") && said.contains(digest), "{said}");

    // A side that holds both versions is compared by the one that the other side has.
    home.run("report before after --pack --out packed", 0, "");
    home.run("compare packed after", 0, "1 point. unchanged: 1");
}

#[test]
fn a_file_that_says_the_same_is_the_same_input() {
    let home = Home::with(&[("shop.tx", ONE_ROW), ("elsewhere/copy.tx", ONE_ROW)]);
    home.run(&shop("--repeats 1 --out r"), 0, "");
    // Records store the digest, so no release may change it.
    assert_eq!(home.records("r")[0].inputs["transactions"], "c76e51e1");
    let windows = format!("\u{FEFF}{}", ONE_ROW.replace('\n', "\r\n"));
    let retyped =
        b"# caf\xE9\nTABLE Seats rows = 1\n\nTransaction Buy(s): // new\n\twrite(Seats,s);";
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (repeats, bytes) in (2..).zip([utf16, windows.into_bytes(), retyped.to_vec()]) {
        home.put("shop.tx", bytes);
        home.run(&shop(&format!("--repeats {repeats} --out r --resume")), 0, "");
    }
    home.run(&shop("--repeats 4 --out copy").replace("shop.tx", "elsewhere/copy.tx"), 0, "");
    assert!(!home.run("compare r copy --strict", 0, "unchanged: 1").contains("warning"));
}

#[test]
fn a_record_without_a_digest_is_not_pooled_with_one_that_has_it() {
    let home = Home::with(&[("shop.tx", ONE_ROW)]);
    home.run(&shop("--repeats 2 --out new"), 0, "");
    let forget = |line: &str| {
        let mut record: Value = serde_json::from_str(line).unwrap();
        record.as_object_mut().unwrap().remove("inputs").unwrap();
        format!("{record}\n")
    };
    home.put(
        "old/results.jsonl",
        String::from_iter(home.text("new/results.jsonl").lines().map(forget)),
    );
    home.put("old/run.json", home.text("new/run.json"));
    assert!(!home.run("report old", 0, "").contains("warning"));
    home.run("report old new --out both", 0, "may have changed");
    assert_eq!(home.text("both/points.csv").lines().count(), 1 + 2);
    home.run("compare old new", 0, "may have changed");
}

#[test]
fn an_edited_machine_or_event_is_another_input() {
    let machine = |ns| format!("base = 'xeon-6230'\natomic-ns = {ns}");
    let event = |config| format!("[[event]]\nname = 'mine'\ntype = 'software'\nconfig = {config}");
    let latch = "run latch --variant ttas --threads 1 --repeats 2";
    let simulated = format!("{latch} --effort 5k --simulate m.toml");
    let counted = format!("{latch} --duration 2ms --counters c.toml");
    let home = Home::with(&[("m.toml", &machine(7)), ("c.toml", &event(2))]);
    home.run(&format!("{simulated} --out m1"), 0, "");
    home.run(&format!("{counted} --out c1"), 0, "");
    home.put("m.toml", machine(700));
    home.put("c.toml", event(3));
    home.run(&format!("{simulated} --out m1 --resume"), 2, "the machine profile `m` changed");
    home.run(&format!("{counted} --out c1 --resume"), 2, "the counter mine changed");
    home.run(&format!("{simulated} --out m2"), 0, "");
    home.run(&format!("{counted} --out c2"), 0, "");
    home.run("compare m1 m2", 1, "the machine profile changed");
    home.run("report c1 c2 --out both", 0, "counter mine 1:0x0002 and counter mine 1:0x0003");
}

#[test]
fn paths_are_found_beside_an_experiment_and_replay() {
    let experiment =
        "[[sweep]]\nsubject = 'my.tx'\nsimulate = 'lab/m.toml'\ncounters = 'basic,c.toml'";
    let home = Home::with(&[
        ("a project/e.toml", experiment),
        ("a project/my.tx", ONE_ROW),
        ("a project/lab/m.toml", "base = 'ours.toml'"),
        ("a project/lab/ours.toml", "base = 'xeon-6230'"),
        ("a project/c.toml", "[[event]]\nname = 'mine'\ntype = 'software'\nconfig = 2"),
    ]);
    let command = format!("run 'a project/e.toml' {QUICK} --repeats 1");
    home.run(&format!("{command} --out r"), 0, "");
    let first = &home.records("r")[0];
    home.shell(&format!("{} --out again", first.replay), 0, "");
    assert_eq!(home.records("again")[0].completed, first.completed);

    home.put("my.tx", MANY_ROWS);
    home.run(&format!("{command} --out here"), 0, "using my.tx of the working directory");
    assert_ne!(home.records("here")[0].inputs, first.inputs);
    home.shell("rm my.tx */my.tx", 0, "");
    home.run(&command, 2, "a project/e.toml:2: my.tx: cannot read it");
}

#[test]
fn a_file_of_the_wrong_kind_is_told_what_takes_it() {
    let home = Home::with(&[
        ("claims.toml", CLAIMS),
        ("m.toml", "base = 'xeon-6230'"),
        ("c.toml", "[[event]]\nname = 'e'"),
        ("e.toml", "[[sweep]]\nsubject = 'latch'"),
        ("t.tx", ONE_ROW),
    ]);
    for (command, advice) in [
        ("run claims.toml", "`run reproduce:claims.toml`"),
        ("run m.toml", "--simulate m.toml"),
        ("run c.toml", "--counters c.toml"),
        ("run reproduce:e.toml", "`run e.toml`"),
        ("run latch --simulate t.tx", "`plan t.tx`"),
        ("run latch --counters m.toml", "--simulate m.toml"),
        ("plan e.toml", "`run e.toml`"),
    ] {
        home.run(command, 2, advice);
    }
}

#[test]
fn a_chain_of_bases_must_end() {
    let home = Home::with(&[("a.toml", "base = 'b.toml'"), ("b.toml", "\nbase = './a.toml'")]);
    home.run("run latch --simulate a.toml", 2, "leads back to the same file");
    home.put("b.toml", "\nbase = 'absent.toml'");
    home.run("run latch --simulate a.toml", 2, "b.toml:2: `base`: absent.toml: cannot read it");
    (0..40).for_each(|at| home.put(&format!("{at}.toml"), format!("base = '{}.toml'", at + 1)));
    home.run("run latch --simulate 0.toml", 2, "a chain of over 16 files");
}

#[test]
fn a_published_figure_may_have_its_unit() {
    let home = Home::with(&[]);
    home.run("run latch --variant ttas --threads 1 --duration 1ms --repeats 1 --out r", 0, "");
    let judge = |claims: &str, published: &str, status, words| {
        home.put("c.toml", claims.replace("3.5", published));
        home.run("report r --claims c.toml", status, words)
    };
    for typed in ["'3.5x'", "'3.5 ×'", "'3.5 Times'"] {
        assert_eq!(judge(CLAIMS, typed, 0, "3.5"), judge(CLAIMS, "3.5", 0, ""));
    }
    assert_eq!(judge(CLAIMS, "'at least 2x'", 0, ""), judge(CLAIMS, "'at least 2'", 0, ""));
    let latency = CLAIMS.replace("against = { variant = 'wait-die' }", "figure = 'p50'");
    assert_eq!(judge(&latency, "'1.5us'", 0, ""), judge(&latency, "1500", 0, ""));
    judge(&latency, "'2x'", 2, "c.toml:6: `published`: this is a ratio; add `against`");
    judge(CLAIMS, "'2ms'", 2, "this is a time");
}

#[test]
fn a_code_page_and_a_no_break_space_are_read() {
    let home = Home::with(&[]);
    home.put("e.toml", b"# \x96\ntitle\xA0= 'Caf\xE9'\n[[sweep]]\nsubject = 'latch'");
    home.run("run e.toml --variant ttas --threads 1 --duration 1ms --repeats 1 --out r", 0, "");
    assert!(home.text("r/index.html").contains("Café"));
    home.put("e.toml", "title = “Skew”");
    home.run("run e.toml", 2, "straight quotes");
}
