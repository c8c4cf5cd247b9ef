//! Opens what each release stored, in a temporary copy, and checks that nothing is lost.

mod files;
mod results;

use std::fs;
use std::path::{Path, PathBuf};

use crate::{Checks, command};

const COMMANDS_FILE: &str = "commands.txt";

/// Checks each subfolder of `samples`. There must be one for each of `releases`.
pub fn check(samples: &Path, releases: &[&str], checks: &mut Checks) {
    checks.run("every release has samples", || {
        for release in releases {
            let path = samples.join(release).join(COMMANDS_FILE);
            assert!(path.is_file(), "{} is missing", path.display());
        }
    });
    for path in entries(samples) {
        match name_of(&path) {
            _ if path.is_dir() => release(&path, checks),
            "README.md" => {}
            name => checks.run(name, || panic!("{} is in no release's folder", path.display())),
        }
    }
}

fn release(original: &Path, checks: &mut Checks) {
    let release = name_of(original);
    // Commands write beside what they read, so each sample gets a fresh copy of the folder.
    let fresh = || {
        let folder = tempfile::tempdir().unwrap();
        copy(original, folder.path());
        folder
    };
    for path in entries(original) {
        let name = name_of(&path);
        if name == COMMANDS_FILE {
            let (folder, text) = (fresh(), fs::read_to_string(&path).unwrap());
            for line in command::lines(&text) {
                checks
                    .run(&format!("{release}: {line}"), || command::run_line(folder.path(), line));
            }
        } else {
            checks.run(&format!("{release}/{name}"), || open(fresh().path(), name));
        }
    }
}

/// Opens the sample `name` in `folder`. One of an unknown kind fails, so that none is skipped.
fn open(folder: &Path, name: &str) {
    let path = folder.join(name);
    if path.is_dir() {
        return results::open(folder, name);
    }
    let text = fs::read_to_string(&path).unwrap_or_else(|error| unknown(name, error));
    match path.extension().and_then(|it| it.to_str()) {
        Some("tx") => files::transactions(folder, name, &text),
        Some("toml") => files::profile(folder, name, &text),
        _ if text.starts_with("lockbench-history") => files::history(folder, name, &text),
        _ => unknown(name, "it is no history, profile or .tx file"),
    }
}

fn unknown(name: &str, why: impl std::fmt::Display) -> ! {
    panic!("{name} is of a kind that this check does not know ({why}); add it to src/samples")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let listing = fs::read_dir(folder).unwrap_or_else(|it| panic!("{}: {it}", folder.display()));
    let mut paths: Vec<_> = listing.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn name_of(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

/// Copies contents alone, so the copy is writable even if the samples are not.
fn copy(from: &Path, to: &Path) {
    for path in entries(from) {
        let target = to.join(name_of(&path));
        if path.is_dir() {
            fs::create_dir(&target).unwrap();
            copy(&path, &target);
        } else {
            fs::write(target, fs::read(path).unwrap()).unwrap();
        }
    }
}
