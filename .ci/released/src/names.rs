//! Checks that the names which a release's command line took are still taken.
//!
//! A line of the list is `KIND [OWNERS]: NAME...`, and holds for each of its owners.

use std::path::Path;

use lockbench::catalogue::{self, About};
use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::Experiment;
use lockbench_profiles::machine::Machine;

use crate::command;

pub fn check(list: &str) {
    let folder = tempfile::tempdir().unwrap();
    let subjects: Vec<_> = catalogue::built_in().into_iter().map(|entry| entry.about).collect();
    let experiments = Experiment::built_in().unwrap();
    let papers = Paper::built_in(&experiments).unwrap();
    let subject = |name: &str| subjects.iter().find(|about| about.name == name);

    // The probe reads an error message, so make sure that it still can.
    assert!(!takes_flag(folder.path(), "run", "--no-such-flag="), "an unknown flag goes unseen");
    assert!(!takes_flag(folder.path(), "run", "--verify="), "an unwanted value goes unseen");

    let exists = |kind: &str, owner: &str, name: &str| match kind {
        "commands" => command::attempt(folder.path(), &[name, "--help"]).status.success(),
        "flags" => takes_flag(folder.path(), owner, name),
        "subjects" => subject(name).is_some(),
        "variants" => subject(owner).is_some_and(|about| about.variant(name).is_ok()),
        "aliases" => subject(owner).is_some_and(|about| has_alias(about, name)),
        "parameters" => subject(owner).is_some_and(|about| takes_parameter(about, name)),
        "experiments" => experiments.iter().any(|experiment| experiment.name == name),
        "papers" => papers.iter().any(|paper| paper.name == name),
        "machines" => Machine::find(name).is_ok(),
        _ => panic!("`{kind}` is no kind of name"),
    };

    let mut lost = Vec::new();
    for line in command::lines(list) {
        let (head, names) = line.split_once(": ").unwrap_or_else(|| panic!("no colon in `{line}`"));
        let (kind, owners) = head.split_once(' ').unwrap_or((head, ""));
        for owner in owners.split(',') {
            let owners = if owner == "WORKLOADS" { workloads(list) } else { vec![owner] };
            for owner in owners {
                let gone = names.split(' ').filter(|name| !exists(kind, owner, name));
                lost.extend(gone.map(|name| format!("{kind} {owner}: {name}")));
            }
        }
    }
    assert!(lost.is_empty(), "these are no longer taken:\n{}", lost.join("\n"));
}

/// The release's workloads. A later one need not take what they did.
fn workloads(list: &str) -> Vec<&str> {
    let names = list.lines().find_map(|line| line.strip_prefix("subjects workload: "));
    names.expect("the list names its workloads").split(' ').collect()
}

/// Asks the parser rather than the help, since a flag may live on as a hidden alias. A flag that
/// ends in `=` takes a value. With `--help` after it, the command itself never runs.
fn takes_flag(folder: &Path, command: &str, flag: &str) -> bool {
    let takes_value = flag.ends_with('=');
    let flag = if takes_value { format!("{flag}1") } else { flag.to_owned() };
    let args: Vec<_> = [command, &flag, "--help"].into_iter().filter(|it| !it.is_empty()).collect();
    let output = command::attempt(folder, &args);
    output.status.success() || (takes_value && output.stderr.starts_with(b"error: invalid value"))
}

/// Whether the two sides of `ALIAS=VARIANT` name the same variant.
fn has_alias(about: &About, pair: &str) -> bool {
    let (alias, name) = pair.split_once('=').unwrap();
    matches!((about.variant(alias), about.variant(name)), (Ok(a), Ok(b)) if a.name == b.name)
}

/// Whether the parameter in `NAME=V1,V2` takes each of those values.
fn takes_parameter(about: &About, setting: &str) -> bool {
    let (name, values) = setting.split_once('=').unwrap();
    let spec = about.params.iter().find(|spec| spec.name == name);
    spec.is_some_and(|spec| values.split(',').all(|value| spec.parse(value).is_ok()))
}
