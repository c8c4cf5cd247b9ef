//! The defaults that each folder ran under, which may change from one release to the next.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Folder, ParamValue, Record};

use super::ResultSet;

/// The default of `subject`'s parameter `name` in the run that made `folder`.
pub(crate) fn default_in<'a>(
    folder: &'a Folder,
    subject: &str,
    name: &str,
) -> Option<&'a ParamValue> {
    folder.run.subjects.get(subject)?.defaults.get(name)
}

impl ResultSet<'_> {
    /// How many parameters of `record`, which is in this result set, are not at the defaults of its
    /// own run. If that run stored no defaults, those of another are used.
    pub(crate) fn changed_parameters(&self, record: &Record) -> usize {
        let holds_it = |f: &&Folder| f.records.as_ptr_range().contains(&std::ptr::from_ref(record));
        let own = self.folders.iter().find(holds_it);
        let about = own.and_then(|folder| folder.run.subjects.get(&record.subject));
        let about = about.or_else(|| self.subject(&record.subject));
        let default = |name| about.and_then(|about| about.defaults.get(name));
        record.params.iter().filter(|(name, value)| default(*name) != Some(value)).count()
    }

    /// A clause on each parameter whose default is not the same in all the folders.
    pub(crate) fn differing_defaults(&self) -> BTreeSet<String> {
        let mut defaults = BTreeMap::<_, BTreeMap<&str, String>>::new();
        for folder in self.folders {
            let Some(build) = self.setups.build_name(&folder.run.build.id) else { continue };
            for (subject, about) in &folder.run.subjects {
                for (name, value) in &about.defaults {
                    defaults.entry((subject, name)).or_default().insert(build, value.to_string());
                }
            }
        }
        defaults.retain(|_, by_build| BTreeSet::from_iter(by_build.values()).len() > 1);
        let clause = |((_, name), by_build): (_, BTreeMap<_, _>)| {
            let values = by_build.iter().map(|(build, value)| format!("{value} in {build}"));
            format!("{name} is {}", values.collect::<Vec<_>>().join(" and "))
        };
        defaults.into_iter().map(clause).collect()
    }
}
