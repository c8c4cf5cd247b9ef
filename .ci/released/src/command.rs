//! Runs the `lockbench` command, which this binary stands in for, in a child process.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

pub const NAME: &str = "lockbench";

/// Runs `lockbench ARGS` in `folder`.
pub fn attempt(folder: &Path, args: &[&str]) -> Output {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.arg(NAME).args(args).current_dir(folder).stdin(Stdio::null()).output().unwrap()
}

/// As [`attempt`], but it must exit 0. Returns its standard output.
pub fn run(folder: &Path, args: &[&str]) -> String {
    let Output { status, stdout, stderr } = attempt(folder, args);
    let stderr = String::from_utf8_lossy(&stderr);
    assert!(status.success(), "`{NAME} {}` ended with {status}:\n{stderr}", args.join(" "));
    String::from_utf8(stdout).unwrap()
}

/// As [`run`], with `--json`. Returns a value for each line.
pub fn json(folder: &Path, args: &[&str]) -> Vec<Value> {
    let lines = run(folder, &[args, &["--json"]].concat());
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Runs a whole command line. No shell reads it, so it may hold nothing that would need one.
pub fn run_line(folder: &Path, line: &str) {
    let special = |c| "'\"\\$`|&;<>()*?~#".contains(c);
    assert!(!line.contains(special), "`{line}` needs a shell; write it as plain words");
    match line.split_whitespace().collect::<Vec<_>>().split_first() {
        Some((&NAME, args)) => run(folder, args),
        _ => panic!("`{line}` does not start with `{NAME}`"),
    };
}

/// The lines of `text` that are neither blank nor comments.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
}
