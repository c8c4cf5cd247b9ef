//! What `cargo bench` and `cargo test --benches` run.

use std::ffi::OsString;

use lockbench_command::{Console, Exit, suite};

use crate::Catalogue;

/// Runs the suite. `args` is what Cargo passed, after the program's name.
pub fn main(
    args: impl IntoIterator<Item = impl Into<OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    match Catalogue::built_in().invocation(None) {
        Ok(invocation) => suite::main(&invocation, args, console),
        Err(fault) => console.refuse(fault),
    }
}
