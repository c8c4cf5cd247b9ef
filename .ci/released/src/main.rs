//! Holds lockbench to what its releases documented and stored. The script `check` runs it.
//!
//! With `lockbench` as its first argument it is that command, which saves a second build.

#![allow(deprecated, reason = "a deprecated item must still work")]

#[macro_use]
mod pin;

mod be3daa3;
mod command;
mod names;
mod samples;

use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use lockbench::{Console, catalogue, cli};

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    match &args[..] {
        [name, ..] if name == command::NAME => {
            cli::main(&catalogue::built_in(), args, &mut Console::standard()).into()
        }
        [samples] => check(Path::new(samples)),
        _ => {
            eprintln!("usage: lockbench-released SAMPLES_FOLDER");
            ExitCode::from(2)
        }
    }
}

fn check(samples: &Path) -> ExitCode {
    let mut checks = Checks::default();
    be3daa3::check(&mut checks);
    samples::check(samples, &[be3daa3::NAME], &mut checks);

    println!("{} passed, {} failed", checks.passed, checks.failed.len());
    for name in &checks.failed {
        println!("FAILED {name}");
    }
    if checks.failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Runs checks on the main thread, which a test harness would not. A check fails by panicking.
#[derive(Default)]
struct Checks {
    passed: usize,
    failed: Vec<String>,
}

impl Checks {
    fn run(&mut self, name: &str, check: impl FnOnce()) {
        let start = Instant::now();
        if panic::catch_unwind(AssertUnwindSafe(check)).is_ok() {
            println!("ok     {name} ({:.1} s)", start.elapsed().as_secs_f64());
            self.passed += 1;
        } else {
            println!("FAILED {name}");
            self.failed.push(name.to_owned());
        }
    }
}
