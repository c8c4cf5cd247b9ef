//! What the release be3daa3 documented.

mod items;
mod programs;

use crate::{Checks, command, names};

pub const NAME: &str = "be3daa3";

pub fn check(checks: &mut Checks) {
    for (name, program) in programs::ALL {
        checks.run(&format!("{NAME}: {name}"), program);
    }
    checks.run(&format!("{NAME}: names"), || names::check(include_str!("names.txt")));
    let folder = tempfile::tempdir().unwrap();
    for line in command::lines(include_str!("values.txt")) {
        checks.run(&format!("{NAME}: {line}"), || command::run_line(folder.path(), line));
    }
}
