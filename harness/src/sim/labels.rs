//! The names that code gives to ranges of memory with `Platform::label`. Reports of contended lines
//! and of deadlocks show these instead of addresses.

use std::collections::BTreeMap;
use std::ops::Range;

/// Maps the start of each range to its end and name. The ranges are disjoint: a new label replaces
/// the parts of older ones that it overlaps.
#[derive(Default)]
pub(super) struct Labels(BTreeMap<usize, (usize, &'static str)>);

impl Labels {
    pub(super) const fn new() -> Self {
        Self(BTreeMap::new())
    }

    pub(super) fn insert(&mut self, bytes: Range<usize>, name: &'static str) {
        if !bytes.is_empty() {
            self.remove(bytes.clone());
            self.0.insert(bytes.start, (bytes.end, name));
        }
    }

    pub(super) fn remove(&mut self, bytes: Range<usize>) {
        while let Some((start, end, name)) = self.last_overlap(&bytes) {
            if start < bytes.start {
                self.0.insert(start, (bytes.start, name));
            } else {
                self.0.remove(&start);
            }
            if end > bytes.end {
                self.0.insert(bytes.end, (end, name));
            }
        }
    }

    /// The name of the last labelled range that overlaps `bytes`.
    pub(super) fn find(&self, bytes: Range<usize>) -> Option<&'static str> {
        self.last_overlap(&bytes).map(|(_, _, name)| name)
    }

    /// The labelled range that holds `address`.
    pub(super) fn range_at(&self, address: usize) -> Option<Range<usize>> {
        self.last_overlap(&(address..address + 1)).map(|(start, end, _)| start..end)
    }

    fn last_overlap(&self, bytes: &Range<usize>) -> Option<(usize, usize, &'static str)> {
        let (&start, &(end, name)) = self.0.range(..bytes.end).next_back()?;
        (end > bytes.start && !bytes.is_empty()).then_some((start, end, name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inner_name_splits_an_outer_one() {
        let mut labels = Labels::new();
        labels.insert(0..100, "table");
        labels.insert(40..50, "latch");
        labels.remove(90..200);
        let names = [39, 40, 49, 50, 89, 90].map(|byte| labels.find(byte..byte + 1).unwrap_or("-"));
        assert_eq!(names, ["table", "latch", "latch", "table", "table", "-"]);
    }
}
