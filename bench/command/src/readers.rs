//! Which variants of a subject read a parameter, in words.

use lockbench_input::in_force::InForce;
use lockbench_subjects::definition::{Entry, Setup};

use crate::text::listed;

/// What each of a subject's variants makes of one set of parameters.
pub(crate) struct Readers(Vec<(&'static str, InForce)>);

impl Readers {
    /// Asks every variant about `setup`, whichever variant that names.
    pub(crate) fn of(entry: &Entry, setup: Setup<'_>) -> Self {
        let ask = |variant| {
            let mut setup = setup;
            setup.variant = variant;
            (variant, entry.resolve(&setup))
        };
        Self(entry.about.variants.iter().map(|variant| ask(variant.name)).collect())
    }

    /// What this variant makes of them.
    pub(crate) fn variant(&self, name: &str) -> Option<&InForce> {
        self.0.iter().find(|(variant, _)| *variant == name).map(|(_, values)| values)
    }

    /// The variants that can read the parameter, with the conditions under which they do. It is
    /// empty if all of them always do.
    pub(crate) fn describe(&self, name: &str) -> String {
        let groups = self.groups(name, |_| true);
        match &groups[..] {
            [(when, all)] if all.len() == self.0.len() && when.is_empty() => String::new(),
            [(when, all)] if all.len() == self.0.len() => format!("read only with {when}"),
            _ => self.phrase(&groups),
        }
    }

    /// The same, leaving out the conditions that already hold.
    pub(crate) fn describe_here(&self, name: &str) -> String {
        self.phrase(&self.groups(name, |holds| !holds))
    }

    fn phrase(&self, groups: &[(String, Vec<&str>)]) -> String {
        let clauses = groups.iter().map(|(when, names)| {
            let all = self.0.iter().map(|&(variant, _)| variant);
            let others = Vec::from_iter(all.filter(|variant| !names.contains(variant)));
            let who = match others.len() {
                few @ 1.. if 4 * few < names.len() => format!("all but {}", listed(&others, "and")),
                _ => listed(names, "and"),
            };
            if when.is_empty() { who } else { format!("{who} (with {when})") }
        });
        match Vec::from_iter(clauses).join(", and by ") {
            nobody if nobody.is_empty() => "read by no variant".to_owned(),
            who => format!("read by {who}"),
        }
    }

    /// The variants that can read the parameter, grouped by those of their conditions that `keep`.
    fn groups(&self, name: &str, keep: fn(bool) -> bool) -> Vec<(String, Vec<&'static str>)> {
        let mut groups: Vec<(String, Vec<_>)> = Vec::new();
        for (variant, values) in self.0.iter().filter(|(_, values)| !values.ignores(name)) {
            let when = conditions(values, name, keep);
            match groups.iter_mut().find(|(other, _)| *other == when) {
                Some((_, variants)) => variants.push(*variant),
                None => groups.push((when, vec![*variant])),
            }
        }
        groups.sort_by_key(|(when, _)| when.len());
        groups
    }
}

/// The conditions on a parameter, joined. `keep` is told whether each holds.
pub(crate) fn conditions(values: &InForce, name: &str, keep: fn(bool) -> bool) -> String {
    let kept = values.conditions(name).filter(|&(_, holds)| keep(holds));
    Vec::from_iter(kept.map(|(text, _)| text)).join(" and ")
}
