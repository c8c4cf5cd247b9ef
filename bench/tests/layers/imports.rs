//! Which modules of a crate name which others, and the cycles among them.
//!
//! A module *imports* another if it has a path that starts at `crate`, `super`, `self` or a child
//! module and ends in that module. A path through a re-export counts as a path to the module that
//! defines the item, and a module may re-export from its own children without importing them. Comments
//! and test modules are left out, and so are calls of methods, which name no module.

use std::collections::{BTreeMap, BTreeSet};

/// A module, or an item, as the names that lead to it from the crate's root.
pub(crate) type Path = Vec<String>;

#[derive(Default)]
struct Module {
    paths: Vec<Path>,
    /// What each name that a `use` brings in stands for.
    aliases: BTreeMap<String, Path>,
}

/// The import cycles among these source files, each as the modules on it.
pub(crate) fn cycles(sources: &BTreeMap<Path, String>) -> Vec<String> {
    let modules: BTreeMap<_, _> = sources.iter().map(|(at, text)| (at, parse(text))).collect();
    let mut edges = BTreeMap::<Path, BTreeSet<Path>>::new();
    for (&from, module) in &modules {
        for path in &module.paths {
            let Some(to) = resolve(&modules, from, path).filter(|to| to != from) else { continue };
            // Sibling folders must not import each other either, whichever files do it.
            let common = from.iter().zip(&to).take_while(|(left, right)| left == right).count();
            if common < from.len().min(to.len()) {
                let folder = |path: &Path| [&path[..=common], &["*".to_owned()]].concat();
                edges.entry(folder(from)).or_default().insert(folder(&to));
            }
            edges.entry(from.clone()).or_default().insert(to);
        }
    }
    let reach: BTreeMap<_, _> = edges.keys().map(|from| (from, reachable(&edges, from))).collect();
    let cycle_through = |(&from, reached): (&&Path, &BTreeSet<&Path>)| {
        let returns = |to: &&&Path| reach.get(**to).is_some_and(|back| back.contains(from));
        let name = |path: &&Path| if path.is_empty() { "crate".into() } else { path.join("::") };
        reached.iter().filter(returns).map(name).collect::<Vec<_>>().join(", ")
    };
    let found: BTreeSet<_> = reach.iter().map(cycle_through).collect();
    found.into_iter().filter(|cycle| !cycle.is_empty()).collect()
}

fn reachable<'a>(edges: &'a BTreeMap<Path, BTreeSet<Path>>, from: &'a Path) -> BTreeSet<&'a Path> {
    let (mut reached, mut open) = (BTreeSet::new(), vec![from]);
    while let Some(next) = open.pop() {
        open.extend(edges.get(next).into_iter().flatten().filter(|&to| reached.insert(to)));
    }
    reached
}

/// The module that defines what `path` names, or `None` if it leads out of the crate.
fn resolve(modules: &BTreeMap<&Path, Module>, from: &Path, path: &[String]) -> Option<Path> {
    let mut at = from.clone();
    for (place, name) in path.iter().enumerate() {
        let child = [&at[..], std::slice::from_ref(name)].concat();
        match name.as_str() {
            "crate" => at.clear(),
            "super" => _ = at.pop(),
            "self" => {}
            _ if modules.contains_key(&child) => at = child,
            _ => {
                return match modules[&at].aliases.get(name).filter(|full| full[0] != *name) {
                    Some(full) => resolve(modules, &at, &[full, &path[place + 1..]].concat()),
                    None => (place > 0).then_some(at),
                };
            }
        }
    }
    Some(at)
}

fn parse(text: &str) -> Module {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    let lines = code.lines().map(|line| line.split("//").next().unwrap_or_default());
    let words: Vec<_> = lines.flat_map(words_of).collect();
    let (mut module, mut at) = (Module::default(), 0);
    while at < words.len() {
        let before = |back: usize| at.checked_sub(back).map_or("", |place| words[place]);
        if words[at] == "use" {
            let re_export = before(1) == "pub" || before(4) == "pub";
            at += 1;
            for path in tree(&words, &mut at) {
                module.aliases.insert(path[path.len() - 1].clone(), path.clone());
                let of_a_child = re_export && !["crate", "super"].contains(&&*path[0]);
                module.paths.extend(Some(path).filter(|_| !of_a_child));
            }
        } else if words.get(at + 1) == Some(&"::") && is_name(words[at]) {
            module.paths.extend(tree(&words, &mut at));
        } else {
            // A name that this module re-exports is imported after all if its own code uses it.
            if !["::", ".", "fn", "mod"].contains(&before(1)) {
                module.paths.extend(module.aliases.get(words[at]).cloned());
            }
            at += 1;
        }
    }
    module
}

/// Reads `a::b::{c, d::e}` as the paths that it stands for.
fn tree(words: &[&str], at: &mut usize) -> Vec<Path> {
    let first = words[*at];
    *at += 1;
    let mut paths = Vec::new();
    if first == "{" {
        while words[*at] != "}" {
            paths.extend(tree(words, at));
            while ![",", "}"].contains(&words[*at]) {
                *at += 1;
            }
            *at += usize::from(words[*at] == ",");
        }
        *at += 1;
    } else if words.get(*at) == Some(&"::") {
        *at += 1;
        let rests =
            tree(words, at).into_iter().map(|rest| rest.into_iter().filter(|it| it != "self"));
        paths.extend(rests.map(|rest| [first.to_owned()].into_iter().chain(rest).collect()));
    } else {
        paths.push(vec![first.to_owned()]);
    }
    paths
}

fn is_name(word: &str) -> bool {
    word.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
}

/// Names, `::`, and single marks.
fn words_of(mut line: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        line = line.trim_start();
        let name = line.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
        let length = match name.unwrap_or(line.len()) {
            0 if line.starts_with("::") => 2,
            0 => line.chars().next()?.len_utf8(),
            length => length,
        };
        let word;
        (word, line) = line.split_at(length);
        Some(word)
    })
}
