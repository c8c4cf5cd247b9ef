//! The ids that links within a page point at.

use std::collections::BTreeSet;

/// Hands out readable ids that are unique within a page.
#[derive(Debug, Default)]
pub(crate) struct Anchors(BTreeSet<String>);

impl Anchors {
    /// An allocator that never gives out `ids`, which the page uses for itself.
    pub(crate) fn reserving(ids: &[&str]) -> Self {
        Self(ids.iter().map(|&id| id.to_owned()).collect())
    }

    /// A new id, made from the first words of `name` and, if that is taken, a number.
    pub(crate) fn allocate(&mut self, name: &str) -> String {
        let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|w| !w.is_empty());
        let mut stem = words.take(8).collect::<Vec<_>>().join("-").to_ascii_lowercase();
        if stem.is_empty() {
            stem.push_str("section");
        }
        let mut id = stem.clone();
        for number in 2.. {
            if self.0.insert(id.clone()) {
                break;
            }
            id = format!("{stem}-{number}");
        }
        id
    }
}
