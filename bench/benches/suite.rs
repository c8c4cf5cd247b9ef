//! `cargo bench`: runs the default experiments and writes the report.

use std::path::Path;
use std::process::ExitCode;

use lockbench::{Console, suite};

fn main() -> ExitCode {
    // Cargo starts us in the package's folder, but people think of paths from the workspace's.
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    if workspace.join("Cargo.toml").exists() {
        std::env::set_current_dir(workspace).expect("the workspace is a folder");
    }
    suite::main(std::env::args_os(), &mut Console::standard()).into()
}
