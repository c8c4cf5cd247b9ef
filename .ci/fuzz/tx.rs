//! Any text is a `.tx` file or is refused, and a file's plan passes its own check.

#![no_main]

use lockbench_planner::plan::{AsWritten, Plan};
use lockbench_planner::tx::TxFile;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(file) = TxFile::parse(text) else { return };
    let (tables, procedures) = (file.tables(), file.procedures());
    AsWritten::new(tables, procedures);
    assert_eq!(Plan::new(tables, procedures).check(tables, procedures), Ok(()));
});
