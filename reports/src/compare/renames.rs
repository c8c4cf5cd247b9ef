//! Pairs the user's files across two runs, where a name alone would not.
//!
//! A `.tx` file is named by its path, which differs between two checkouts. A machine profile is named
//! after its constants, which an edit changes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use lockbench_harness::record::{Folder, Inputs, Record, TRANSACTIONS, profile_name};

/// The name in the new run of each file that the old run calls otherwise.
pub(super) struct Renames<'a> {
    subjects: BTreeMap<&'a str, &'a str>,
    machines: BTreeMap<&'a str, &'a str>,
}

impl<'a> Renames<'a> {
    pub(super) fn between(folders: [&'a Folder; 2]) -> Self {
        let file_name = |record: &'a Record| {
            Inputs::of(record).get(TRANSACTIONS)?;
            Some((&*record.subject, Path::new(&record.subject).file_name()?.to_str()?))
        };
        let content = |it: &'a Record| Some((&*it.subject, &**it.inputs.get(TRANSACTIONS)?));
        let profile = |record: &'a Record| {
            let id = record.simulated_machine.as_deref()?;
            Some((id, profile_name(id)?))
        };
        let mut subjects = matches(folders, file_name);
        subjects.extend(matches(folders, content));
        Self { subjects, machines: matches(folders, profile) }
    }

    pub(super) fn subject(&self, name: &'a str) -> &'a str {
        self.subjects.get(name).unwrap_or(&name)
    }

    pub(super) fn machine(&self, id: &'a str) -> &'a str {
        self.machines.get(id).unwrap_or(&id)
    }

    /// A warning for each profile that was edited.
    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.machines.iter().map(|(old, new)| {
            format!(
                "the machine profile changed: it was {old} and is now {new}; to judge a build, \
                 give both runs the same file"
            )
        })
    }
}

/// Matches the names that only one run has, where just one on each side has the same key. `keyed`
/// gives a record's name and its key.
fn matches<'a>(
    folders: [&'a Folder; 2],
    keyed: impl Fn(&'a Record) -> Option<(&'a str, &'a str)>,
) -> BTreeMap<&'a str, &'a str> {
    let sides = folders.map(|folder| BTreeMap::from_iter(folder.records.iter().filter_map(&keyed)));
    let mut by_key = BTreeMap::<_, [BTreeSet<_>; 2]>::new();
    for (at, side) in sides.iter().enumerate() {
        for (&name, &key) in side.iter().filter(|(name, _)| !sides[1 - at].contains_key(*name)) {
            by_key.entry(key).or_default()[at].insert(name);
        }
    }
    let only = |names: &BTreeSet<&'a str>| names.first().copied().filter(|_| names.len() == 1);
    by_key.values().filter_map(|[old, new]| only(old).zip(only(new))).collect()
}
