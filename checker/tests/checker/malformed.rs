//! Bad input is refused with its place, and never causes a panic.

use lockbench_checker::small::{self, Judge};
use lockbench_checker::{Guarantees, HistoryFile, Level, ParseError};
use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};

use crate::brute_force::cases;
use crate::elle::{JEPSEN, JSON};
use crate::recorded::saved;

#[track_caller]
fn assert_refused<T>(parsed: Result<T, ParseError>, place: (usize, usize), words: &str) {
    let error = parsed.err().unwrap_or_else(|| panic!("accepted; expected `{words}`"));
    assert!(
        (error.line(), error.column()) == place && error.to_string().contains(words),
        "{error}"
    );
}

#[test]
fn small_histories() {
    let many: String = (0..65).map(|txn| format!("R{txn:02}aC{txn:02}")).collect();
    for (text, place, words) in [
        ("R0a C0\n\n R0a X1a", (3, 6), "found `X1a`"),
        ("R0a Wa C0", (1, 6), "transaction's number"),
        ("R0 C0", (1, 3), "expected an item"),
        ("R0é C0", (1, 3), "expected an item"),
        ("R0xy C0", (1, 4), "one letter"),
        ("R0a C0 W0a", (1, 8), "already ended"),
        ("R0a C0 A0", (1, 8), "already ended"),
        ("R0a C0 C1", (1, 8), "before it starts"),
        ("R0a W1a C0", (1, 5), "add `C1` or `A1`"),
        ("R99999999999999999999a", (1, 2), "19 digits"),
        ("# nothing\n", (1, 1), "no history"),
        (&many, (1, 449), "more than 64 transactions"),
        (&"R0a".repeat(1025), (1, 3073), "more than 1024"),
    ] {
        assert_refused(small::parse(text), place, words);
    }
}

#[test]
fn history_files() {
    let op = |value: &str| format!("\n {{:type :ok :process 0 :value {value}}}");
    let cases: &[(&str, _, _)] = &[
        (" \n", (1, 1), "empty"),
        ("hello", (1, 1), "no history that we know"),
        ("# mine\nR0a C0", (2, 1), "lockbench anomalies"),
        ("lockbench-history 2\nend 0", (1, 19), "format 1"),
        ("lockbench-history 1\nread 0:1 loaded", (2, 1), "`committed` or `aborted`"),
        ("lockbench-history 1\ncommitted T0.1\nend 1", (2, 11), "expected T0.0"),
        ("lockbench-history 1\ncommitted T0.0\nend 2", (3, 5), "may be missing"),
        ("lockbench-history 1\ncommitted T0.0\n", (2, 15), "cut short"),
        ("lockbench-history 1\nend 0\nend 0", (3, 1), "one history"),
        (&saved(&["read 0:x loaded"]), (4, 6), "like 0:42"),
        (&saved(&["row 1 loaded"]), (4, 1), "`scan` line"),
        ("lockbench-history 1\ndurable 5", (2, 1), "`committed` or `aborted`"),
        (&saved(&["durable"]), (4, 8), "ends early"),
        (&saved(&["durable -1"]), (4, 9), "a clock reading, or `never`"),
        (&saved(&["durable 5 6"]), (4, 11), "the end of the line"),
        (&saved(&["durable 5;durable 6"]), (5, 1), "only one `durable` line for T0.0"),
        (&saved(&["read-for-update 0:1"]), (4, 20), "expected a version"),
        ("[]", (1, 1), "no list-append transaction"),
        ("[{\"type\": \"ok\", \"value\": []},\n {\"type\" 1}]", (2, 10), "not JSON"),
        ("[{\"type\": \"ok\", \"value\": []}", (1, 29), "cut short"),
        ("{:type :okay}", (1, 1), "invoke, ok, fail or info"),
        ("{:type :ok :value}", (1, 1), "without a value"),
        (&op("[[:w 1 2]]"), (2, 2), "only list-append"),
        (&op("[[:r 1 2]]"), (2, 2), "only list-append"),
        (&op("[[:append 1]]"), (2, 2), "list of three"),
        (&op("[[:append 1 2.5]]"), (2, 2), "whole number"),
        (&op("[[:append 1 2] [:append 1 2]]"), (2, 2), "must be unique"),
        (&op("[[:append 1 2]"), (2, 45), "expected `]`"),
        (&"[".repeat(100_000), (1, 103), "nest"),
        (&"#_".repeat(100_000), (1, 203), "nest"),
        (&"{\"a\":".repeat(100_000), (1, 636), "nest"),
    ];
    for &(text, place, words) in cases {
        assert_refused(HistoryFile::parse(text), place, words);
    }
}

fn recorded_sample() -> String {
    saved(&[
        "read 0:1 loaded; write 0:1 loaded; write 0:2 !loaded",
        "-write 0:1 T0.0.1",
        "durable 1; scan 0:0 9; row 1 T0.0.1; read-for-update 0:2 T0.0.2; delete 0:2 T0.0.2",
        "scan 0:2 5; write 0:1 loaded T0.0.1; write 0:2 !T2.0.1",
    ])
}

#[test]
fn a_file_cut_short_is_never_judged() {
    for whole in [&recorded_sample(), JEPSEN, JSON] {
        for (end, _) in whole.trim_end().char_indices() {
            assert!(HistoryFile::parse(&whole[..end]).is_err(), "{}", &whole[..end]);
        }
    }
}

#[test]
fn no_mutation_panics() {
    let schedules = "R0a W1a C1 R0a C0 # note\nw10xw2xr3xa10c2c3\nW1a R2a W2b R1b C1 A2";
    let lists = "{:type :ok :value [[:append 1 1] [:append 1 2] [:r 2 [3]]]}\n\
                 {:type :ok :value [[:r 1 [1 2]] [:append 2 3] [:append 1 0]]}\n\
                 {:type :info :value [[:append 1 3]]} {:type :ok :value [[:r 1 [1 2 3]]]}";
    let strange: Vec<char> = "0123 \n!#_\\\"[]{}é\u{a0}\u{2028}\0".chars().collect();
    let mut rng = Rng::seed_from_u64(1);
    for sample in [&recorded_sample(), JEPSEN, JSON, lists, schedules] {
        let mut judged = 0;
        for _ in 0..cases(6000) {
            let mut letters: Vec<char> = sample.chars().collect();
            for _ in 0..rng.random_range(1..=3) {
                let at = rng.random_range(0..letters.len());
                let other = letters[rng.random_range(0..letters.len())];
                match rng.random_range(0..8) {
                    0 => drop(letters.remove(at)),
                    1 => letters[at] = other,
                    2 => letters.insert(at, strange[rng.random_range(0..strange.len())]),
                    3 => letters.truncate(at.max(4)),
                    _ => {
                        let digit = letters[at..].iter_mut().find(|letter| letter.is_ascii_digit());
                        digit
                            .into_iter()
                            .for_each(|digit| *digit = strange[rng.random_range(0..4)]);
                    }
                }
            }
            let text = String::from_iter(letters);
            if let Ok(history) = HistoryFile::parse(&text) {
                judged += Level::ALL.map(|level| history.check(level).to_string()).len();
                if let HistoryFile::Recorded(history) = history {
                    for level in Level::ALL.map(Guarantees::new) {
                        let all = level.snapshot_reads().own_commits().real_time().durability();
                        assert!(!history.check_guarantees(all).to_string().is_empty());
                    }
                }
            }
            for history in small::parse(&text).unwrap_or_default() {
                assert_eq!(small::classify(&history).is_none(), Judge::Dli.rule(&history).accepts);
                judged += 1;
            }
        }
        assert!(judged > 100, "mutants of this sample seldom reach a judge: {sample}");
    }
}
