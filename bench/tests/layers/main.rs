//! The picture of the layers in `docs/architecture.md` is true, and no crate has an import cycle.

mod imports;

use std::collections::BTreeMap;
use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Each crate's folder, with the folders of the crates that it imports.
fn crates() -> BTreeMap<String, Vec<String>> {
    let workspace = fs::read_to_string(root().join("Cargo.toml")).unwrap();
    let quoted = |line: &str| line.split('"').nth(1).map(str::to_owned);
    let folder_of = |line: &str| {
        let name = line.split(['.', ' ']).next().filter(|name| name.starts_with("lockbench"))?;
        let entry = workspace.lines().find(|entry| entry.starts_with(&format!("{name} = ")));
        entry.and_then(quoted).or_else(|| panic!("{name} is not in the workspace's dependencies"))
    };
    let members = workspace.lines().skip_while(|line| !line.starts_with("members"));
    let with_imports = |folder: String| {
        let manifest = fs::read_to_string(root().join(&folder).join("Cargo.toml")).unwrap();
        let lines = manifest.lines().skip_while(|line| *line != "[dependencies]").skip(1);
        (folder, lines.take_while(|line| !line.starts_with('[')).filter_map(folder_of).collect())
    };
    members.take_while(|line| *line != "]").filter_map(quoted).map(with_imports).collect()
}

/// The lines of the picture that lie inside the box of `name`.
fn box_of(picture: &[Vec<char>], name: &str) -> Option<RangeInclusive<usize>> {
    let label: Vec<_> = format!(" {name} ").chars().collect();
    let column_in = |line: &Vec<char>| line.windows(label.len()).position(|part| part == label);
    let (line, column) = (0..).zip(picture).find_map(|(at, line)| Some((at, column_in(line)?)))?;
    let is_edge = |at: &usize| "─┬┴┼".contains(picture[*at][column + 1]);
    Some((0..line).rev().find(is_edge)? + 1..=(line..picture.len()).find(is_edge)? - 1)
}

/// What the picture gets wrong.
fn faults(crates: &BTreeMap<String, Vec<String>>) -> Vec<String> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let lines = page.lines().skip_while(|line| !line.starts_with('┌'));
    let picture: Vec<Vec<char>> =
        lines.take_while(|line| *line != "```").map(|line| line.chars().collect()).collect();
    let mut faults = Vec::new();
    for (name, imports) in crates {
        let Some(own) = box_of(&picture, name) else {
            faults.push(format!("{name} has no box"));
            continue;
        };
        let is_below =
            |other: &&String| box_of(&picture, other).is_some_and(|it| it.start() > own.end());
        let upward = imports.iter().filter(|other| !is_below(other));
        faults.extend(upward.map(|other| format!("{name} imports {other}")));
    }
    faults
}

/// The source of each module under `folder`, tests aside.
fn read_modules(folder: &Path, module: &[String], sources: &mut BTreeMap<imports::Path, String>) {
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let own = match path.file_stem().unwrap().to_str().unwrap() {
            "tests" | "model" | "models" | "main" => continue,
            "lib" | "mod" => module.to_vec(),
            name => [module, &[name.to_owned()]].concat(),
        };
        if path.is_dir() {
            read_modules(&path, &own, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            sources.insert(own, fs::read_to_string(&path).unwrap());
        }
    }
}

#[test]
fn the_picture_of_the_layers_is_true() {
    let crates = crates();
    assert!(crates["bench"].contains(&"engine".to_owned()), "the manifests were not understood");
    assert_eq!(faults(&crates), [""; 0]);
}

#[test]
fn the_picture_catches_an_import_from_above_or_beside() {
    for (from, to) in [("engine/core", "engine/protocols"), ("bench/command", "engine/protocols")] {
        let seeded = BTreeMap::from([(from.to_owned(), vec![to.to_owned()])]);
        assert_eq!(faults(&seeded), [format!("{from} imports {to}")]);
    }
    assert_eq!(faults(&BTreeMap::from([("new".to_owned(), Vec::new())])), ["new has no box"]);
}

#[test]
fn no_crate_has_an_import_cycle() {
    for folder in crates().keys() {
        let mut sources = BTreeMap::new();
        read_modules(&root().join(folder).join("src"), &[], &mut sources);
        assert_eq!(imports::cycles(&sources), [""; 0], "in {folder}");
    }
}

#[test]
fn each_kind_of_cycle_is_caught() {
    let cycles = |files: &[(&str, &str)]| {
        let path = |name: &str| name.split_terminator("::").map(str::to_owned).collect();
        imports::cycles(&files.iter().map(|&(name, text)| (path(name), text.to_owned())).collect())
    };
    let (root, a) = (("", "pub use a::A;"), ("a", "use crate::b::{self, B};"));
    assert_eq!(cycles(&[root, a, ("b", "// use crate::A;")]), [""; 0]);
    for back in
        ["use crate::a::A;", "use super::A;", "pub use crate::a::A;", "fn f() { crate::a::g() }"]
    {
        assert!(cycles(&[root, a, ("b", back)]).contains(&"a, b".to_owned()), "{back}");
    }
    assert_eq!(cycles(&[("", "fn f() { a::g() }"), ("a", "use super::f;")]), ["crate, a"]);
    let across = [("a::x", "use crate::b::B;"), ("b", "use crate::a::y::Y;"), ("a::y", "")];
    assert_eq!(cycles(&[&[root, ("a", "")], &across[..]].concat()), ["a::*, b::*"]);
}
