//! Any text is a list of small histories or is refused. Each can be classified, and prints as text
//! that reads back.

#![no_main]

use lockbench_checker::small::{History, classify, parse};

libfuzzer_sys::fuzz_target!(|text: &str| {
    for history in parse(text).into_iter().flatten() {
        classify(&history);
        let again: History = history.to_string().parse().unwrap();
        assert_eq!(again.to_string(), history.to_string());
    }
});
