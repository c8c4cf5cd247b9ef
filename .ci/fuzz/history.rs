//! Any text is a recorded history or is refused. A history can be judged, and gets the same verdict
//! after it has been saved and read again.

#![no_main]

use lockbench_checker::recorded::History;
use lockbench_checker::{Guarantees, Level};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(history) = History::parse(text) else { return };
    let mut saved = Vec::new();
    history.save(&mut saved).unwrap();
    let again = History::parse(str::from_utf8(&saved).unwrap()).unwrap();
    for level in [Level::Serializable, Level::Snapshot, Level::ReadCommitted] {
        let all = Guarantees::new(level).own_commits().real_time().durability().snapshot_reads();
        history.check_guarantees(all).to_string();
        assert_eq!(history.check(level).is_valid(), again.check(level).is_valid());
    }
});
