//! Notes how the binary was built, to be stored with its results.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

/// The libraries that are measured, or that do the measuring.
const NOTED: [&str; 9] = [
    "crossbeam-deque",
    "crossbeam-epoch",
    "dashmap",
    "hdrhistogram",
    "papaya",
    "parking_lot",
    "perf-event",
    "rand",
    "scc",
];

fn main() {
    let var = |name| env::var(name).unwrap_or_default();
    let rustc = Command::new(var("RUSTC")).arg("--version").output().map(|output| output.stdout);
    let facts = [
        ("RUSTC", String::from_utf8_lossy(&rustc.unwrap_or_default()).trim().to_owned()),
        ("TARGET", var("TARGET")),
        ("PROFILE", var("PROFILE")),
        ("RUSTFLAGS", var("CARGO_ENCODED_RUSTFLAGS").replace('\x1f', " ")),
        ("DEPENDENCIES", dependencies().unwrap_or_default()),
    ];
    println!("cargo::rerun-if-changed=build.rs");
    for (name, value) in facts {
        println!("cargo::rustc-env=LOCKBENCH_{name}={value}");
    }
}

/// `name=version` pairs, from the packaged crate's lock file or else the workspace's.
fn dependencies() -> Option<String> {
    let path = ["Cargo.lock", "../Cargo.lock"].into_iter().find(|path| Path::new(path).exists())?;
    println!("cargo::rerun-if-changed={path}");
    let lock = fs::read_to_string(path).ok()?;
    let noted = |package: &str| {
        let field =
            |key| package.lines().find_map(|line| line.strip_prefix(key)?.split('"').nth(1));
        let name = field("name = ").filter(|name| NOTED.contains(name))?;
        Some(format!("{name}={}", field("version = ")?))
    };
    Some(lock.split("[[package]]").filter_map(noted).collect::<Vec<_>>().join(" "))
}
