//! The `lockbench` command.

use std::process::ExitCode;

use lockbench::{Catalogue, cli};

fn main() -> ExitCode {
    cli::run(&Catalogue::built_in())
}
