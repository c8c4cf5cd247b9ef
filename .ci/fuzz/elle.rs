//! Any text is one of Elle's histories, in EDN or JSON, or is refused. A history can be judged.

#![no_main]

use lockbench_checker::Level;
use lockbench_checker::elle::History;

libfuzzer_sys::fuzz_target!(|text: &str| {
    for history in [History::from_edn(text), History::from_json(text)].into_iter().flatten() {
        for level in [Level::Serializable, Level::Snapshot, Level::ReadCommitted] {
            history.check(level).to_string();
        }
    }
});
