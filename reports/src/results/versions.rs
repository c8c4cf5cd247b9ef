//! Which version of its subject's inputs each trial read, and what to call the versions.

use std::collections::{BTreeMap, BTreeSet};

use lockbench_harness::record::{Inputs, Record, TRANSACTIONS};

use crate::unit::listed;

/// The versions of every subject's inputs, in order of appearance. A subject has only one, unless its
/// `.tx` file or one of the user's events changed between two runs.
#[derive(Debug, Default)]
pub(crate) struct Versions<'a> {
    all: Vec<(&'a str, Inputs<'a>)>,
    by_subject: BTreeMap<&'a str, Vec<VersionId>>,
}

/// One version of one subject's inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct VersionId(usize);

impl<'a> Versions<'a> {
    /// The version that `record` read, and how many of its subject's came before it.
    pub(super) fn register(&mut self, record: &'a Record) -> (VersionId, usize) {
        let (inputs, known) = (Inputs::of(record), self.by_subject.entry(&record.subject));
        let known = known.or_default();
        let agrees = |id: &VersionId| self.all[id.0].1.conflicts(&inputs).next().is_none();
        let rank = known.iter().position(agrees).unwrap_or(known.len());
        if rank == known.len() {
            known.push(VersionId(self.all.len()));
            self.all.push((&record.subject, Inputs::default()));
        }
        self.all[known[rank].0].1.join(inputs);
        (known[rank], rank)
    }

    /// What tells a version from the others of its subject, if there are others.
    pub(super) fn name(&self, id: VersionId) -> Option<String> {
        let (subject, own) = &self.all[id.0];
        let others = self.by_subject[subject].iter().map(|other| &self.all[other.0].1);
        let differing: BTreeSet<_> = others.flat_map(|other| own.conflicts(other)).collect();
        let phrase = |name| {
            let noun = if name == TRANSACTIONS { "content" } else { name };
            Some(format!("{noun} {}", own.get(name)?))
        };
        differing.into_iter().filter_map(phrase).reduce(|a, b| format!("{a}, {b}"))
    }

    /// A warning for each subject that has several versions.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let warning = |(subject, ids): (&&str, &Vec<VersionId>)| {
            let names: Vec<_> = ids.iter().filter_map(|&id| self.name(id)).collect();
            let unknown = ids.iter().any(|id| self.all[id.0].1.is_unrecorded());
            let verb = if unknown { "may have changed" } else { "changed" };
            (ids.len() > 1).then(|| {
                format!(
                    "The input of {subject} {verb} between these runs: {}. Each version has curves \
                     of its own, and they are not pooled. To judge the change, use `lockbench compare`.",
                    listed(&Vec::from_iter(names.iter().map(String::as_str)))
                )
            })
        };
        self.by_subject.iter().filter_map(warning).collect()
    }

    /// The versions that `records` read.
    pub(crate) fn of(records: impl IntoIterator<Item = &'a Record>) -> Self {
        let mut versions = Self::default();
        records.into_iter().for_each(|record| _ = versions.register(record));
        versions
    }
}
