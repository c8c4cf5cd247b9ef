//! `lockbench check` and `lockbench anomalies`.

use lockbench::{Console, Exit};
use serde_json::{Value, json};

struct Output {
    exit: Exit,
    out: String,
    err: String,
}

impl Output {
    fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// Runs a command, in which `FILE` stands for a file with these bytes.
fn run(command: &str, file: impl AsRef<[u8]>) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history");
    std::fs::write(&path, file).unwrap();
    let words =
        command.split(' ').map(|word| if word == "FILE" { path.to_str().unwrap() } else { word });
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let exit = crate::command::main(
        &[],
        ["lockbench"].into_iter().chain(words),
        &mut Console::new(&mut out, &mut err),
    );
    Output { exit, out: String::from_utf8(out).unwrap(), err: String::from_utf8(err).unwrap() }
}

const WRITE_SKEW: &str = "{:type :ok :process 0 :value [[:r :x nil] [:append :y 1]]}\n\
                          {:type :ok :process 1 :value [[:r :y nil] [:append :x 1]]}\n";

#[test]
fn check_exits_by_its_verdict() {
    let invalid = run("check FILE", WRITE_SKEW);
    assert_eq!(invalid.exit, Exit::Failed);
    assert!(invalid.out.contains("T0 read key :x and missed T1's append of 1"), "{}", invalid.out);
    assert_eq!(run("check FILE --level Snapshot", WRITE_SKEW).exit, Exit::Fine);

    let lines = run("check FILE --json", WRITE_SKEW).json();
    assert_eq!((lines.len(), &lines[0]["valid"]), (1, &json!(false)));
    assert_eq!(lines[0]["findings"][0]["anomaly"], "write skew (G2-item)");
    assert_eq!(lines[0]["findings"][0]["cycle"], json!(["T0", "T1"]));
}

/// Serializable, but the client misses its own commit, which was acknowledged before it was durable.
const STALE: &str = "lockbench-history 1\n\
                     committed T0.0 10 20\n durable 25\n write 0:1 loaded\n\
                     committed T0.1 30 40\n read 0:1 loaded\n\
                     end 2\n";

#[test]
fn check_judges_the_guarantees_that_it_is_asked_for() {
    assert_eq!(run("check FILE", STALE).exit, Exit::Fine);
    for (options, judged, anomalies) in [
        ("--own-commits", "serializable with own-commits", &["missed own commit"][..]),
        ("--level snapshot --real-time", "snapshot with real-time", &["stale read"]),
        ("--durability", "serializable with durability", &["early acknowledgement"]),
        (
            "--level strict-serializable",
            "strict-serializable",
            &["stale read", "missed own commit"],
        ),
    ] {
        let output = run(&format!("check FILE {options}"), STALE);
        assert_eq!(output.exit, Exit::Failed, "{options}");
        assert!(output.out.starts_with(&format!("invalid at level {judged}:")), "{}", output.out);
        assert!(output.err.contains(&anomalies.join(", ")), "{}", output.err);
    }
    let lines = run("check FILE --level strict-serializable --durability --json", STALE).json();
    assert_eq!(lines[0]["level"], "strict-serializable");
    assert_eq!(lines[0]["guarantees"], json!(["own-commits", "real-time", "durability"]));
}

#[test]
fn snapshot_reads_tell_a_locking_read_from_a_plain_one() {
    let exit = |level: &str, read: &str| {
        let history = format!(
            "lockbench-history 1\ncommitted T0.0\n write 0:1 loaded\n\
             committed T1.0\n {read} 0:1 loaded\n write 0:1 T0.0.1\nend 2\n"
        );
        run(&format!("check FILE --level {level}"), history).exit
    };
    assert_eq!(exit("snapshot-reads", "read"), Exit::Fine);
    assert_eq!(exit("snapshot-reads", "read-for-update"), Exit::Failed);
    assert_eq!(exit("read-committed", "read-for-update"), Exit::Fine);
}

#[test]
fn files_saved_on_windows_read_like_clean_ones() {
    for (command, text) in
        [("check FILE", WRITE_SKEW), ("anomalies FILE --json", "R0a C0\nW1b A1\n")]
    {
        let saved = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
        let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let clean = run(command, text).out;
        assert!(!clean.is_empty() && run(command, utf16).out == clean, "{command}");
    }
}

#[test]
fn bad_input_is_refused_before_anything_is_judged() {
    for (command, file, words) in [
        ("check FILE", &WRITE_SKEW[..90], "line 2, column"),
        ("check FILE --level snapshoot", WRITE_SKEW, "did you mean `snapshot`"),
        ("check FILE --level strict-serializable", WRITE_SKEW, "held to strict-serializable"),
        ("check FILE --level snapshot-reads", WRITE_SKEW, "held to snapshot-reads"),
        ("check FILE --own-commits", WRITE_SKEW, "held to serializable with own-commits"),
        ("check FILE --real-time", WRITE_SKEW, "held to serializable with real-time"),
        ("check FILE --durability", WRITE_SKEW, "held to serializable with durability"),
        ("check /no/such/file", "", "cannot read"),
        ("anomalies FILE --json", "R0a C0\nR0a X0\n", "line 2, column 5"),
        ("anomalies FILE --enumerate", "R0a C0", "cannot be used with"),
        ("anomalies FILE --txns 3", "R0a C0", "cannot be used with"),
        ("anomalies FILE --extend 3", "R0a C0", "no history holds an anomaly"),
        ("anomalies --extend 1G", "", "out of range"),
        ("anomalies --enumerate --random 5", "", "cannot be used with"),
        ("anomalies --txns 3", "", "required"),
        ("anomalies --random 0", "", "choose 1 to"),
        ("anomalies --random 1G --print", "", "too many"),
        ("anomalies --enumerate --txns 3 --ops 2", "", "each transaction needs an access"),
        ("anomalies --enumerate --txns 9 --items 9", "", "random sample"),
    ] {
        let output = run(command, file);
        assert_eq!((output.exit, output.out.as_str()), (Exit::BadInput, ""), "{command}");
        assert!(output.err.contains(words), "{command}: {}", output.err);
    }
}

#[test]
fn a_file_gets_a_line_for_each_history() {
    let file = "r0a w1a c1 r0a c0\n\nR0a C0 # fine\n";
    let lines = run("anomalies FILE --json", file).json();
    assert_eq!(lines[0]["history"], "R0a W1a C1 R0a C0");
    assert_eq!(lines[0]["anomaly"], "IAT SDA non-repeatable read, committed");
    assert_eq!(
        [&lines[0]["accepts"]["serial-si"], &lines[0]["accepts"]["serial-rc"]],
        [true, false]
    );
    assert_eq!((lines.len(), &lines[1]["anomaly"]), (2, &Value::Null));
    assert!(run("anomalies FILE", file).out.contains("no anomaly; accepted by every judge"));
}

#[test]
fn an_enumeration_gets_one_line_of_totals() {
    // The figures are 3TS's.
    let lines = run(
        "anomalies --enumerate --txns 2 --items 2 --ops 4 --endings anywhere --aborts --json",
        "",
    )
    .json();
    assert_eq!((lines.len(), &lines[0]["histories"]), (1, &json!(8832)));
    let ssi = &lines[0]["judges"]["ssi"];
    assert_eq!(
        [&ssi["rejected"], &ssi["true_rollbacks"], &ssi["false_rollbacks"]],
        [753, 198, 555]
    );
    assert_eq!(lines[0]["judges"]["dli"]["true_rollbacks"], Value::Null);
}

#[test]
fn printed_histories_follow_the_seed_and_read_back() {
    let random =
        |seed| run(&format!("anomalies --random 50 --txns 3 --seed {seed} --print"), "").out;
    assert!(random(1) == random(1) && random(1) != random(2));
    assert_eq!(run("anomalies FILE --json", random(1)).json().len(), 50);

    let longer = run("anomalies FILE --extend 7 --by 3 --print", "W0a R1a A0 C1\nR0a C0").out;
    let lines = run("anomalies FILE --json", longer).json();
    assert!(lines.len() == 7 && lines.iter().all(|line| line["anomaly"] == "RAT SDA dirty read"));
}
