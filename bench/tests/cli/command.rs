//! Runs the command inside the test's own process.

use lockbench::catalogue::{self, Entry};
use lockbench::{Console, Exit, cli};
use serde_json::Value;

/// Runs `args` over these subjects. Only this entry point forks beside the other tests' threads.
/// That is sound here, since no subject borrows from another thread.
#[expect(deprecated)]
pub(crate) fn main(
    subjects: &[Entry],
    args: impl IntoIterator<Item = impl Into<std::ffi::OsString>>,
    console: &mut Console<'_>,
) -> Exit {
    cli::main(subjects, args, console)
}

/// Runs a command, and returns how it ended, its lines of JSON and its messages.
pub(crate) fn lockbench(command: &str) -> (Exit, Vec<Value>, String) {
    let folder = tempfile::tempdir().unwrap();
    let out_dir = folder.path().join("out");
    let words = command
        .split_whitespace()
        .map(|it| if it == "DIR" { out_dir.to_str().unwrap() } else { it });
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let arguments = ["lockbench"].into_iter().chain(words).chain(["--json"]);
    let exit = main(&catalogue::built_in(), arguments, &mut Console::new(&mut out, &mut err));
    let lines =
        str::from_utf8(&out).unwrap().lines().map(|line| serde_json::from_str(line).unwrap());
    (exit, lines.collect(), String::from_utf8(err).unwrap())
}
