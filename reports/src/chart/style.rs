//! One colour, dash and marker for each variant, throughout a page.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

/// The colours themselves are in the stylesheet, once for each theme.
const COLOURS: usize = 8;
const DASHES: [&str; 5] = ["none", "16 9", "3 9", "22 8 3 8", "8 8"];
/// There are nine shapes and eight colours, so no pair of them recurs within 72 variants. Variants
/// that share a dash never share a shape, so colour is never the only difference.
const MARKERS: [&str; 9] = [
    "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0z",
    "M-6-6h12v12h-12z",
    "M0-8 8 6H-8z",
    "M0-9 8 0 0 9-8 0z",
    "M0 8 8-6H-8z",
    "M-3-8h6v5h5v6h-5v5h-6v-5h-5v-6h5z",
    "M8 0-6 8V-8z",
    "M-7-7H7L-7 7H7z",
    "M-8 0 6 8V-8z",
];

/// How one series is drawn. It shows as its CSS class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Style {
    slot: usize,
    /// Which of several overlaid machines, builds or settings. Only the dash tells those apart.
    overlay: usize,
}

impl Style {
    pub(crate) fn colour(&self) -> usize {
        self.slot % COLOURS
    }

    pub(crate) fn dash(&self) -> &'static str {
        DASHES[(self.slot / COLOURS + self.overlay) % DASHES.len()]
    }

    pub(crate) fn marker(&self) -> &'static str {
        MARKERS[self.slot % MARKERS.len()]
    }
}

impl fmt::Display for Style {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.slot)?;
        if self.overlay > 0 { write!(f, "-{}", self.overlay) } else { Ok(()) }
    }
}

/// The styles of a page's variants.
#[derive(Debug)]
pub(crate) struct Styles {
    slots: BTreeMap<String, usize>,
    overlays: usize,
}

impl Styles {
    /// Assigns styles by greedy graph colouring. Each of `groups` is a set of names that may be
    /// drawn together, and so get different styles. Names that share no group may share a style,
    /// which keeps most charts to the clearest ones. Colours must recur within a large group, so
    /// the smallest groups have priority for distinct colours.
    pub(crate) fn assign(groups: &[BTreeSet<&str>], overlays: usize) -> Self {
        let mut groups: Vec<_> = groups.iter().collect();
        groups.sort_by_key(|group| group.len());
        let mut slots = BTreeMap::<String, usize>::new();
        for &name in groups.iter().copied().flatten() {
            if slots.contains_key(name) {
                continue;
            }
            let (mut taken, mut clashes) = (BTreeSet::new(), [0.0; COLOURS]);
            for group in groups.iter().filter(|group| group.contains(name)) {
                for &slot in group.iter().filter_map(|&other| slots.get(other)) {
                    taken.insert(slot);
                    clashes[slot % COLOURS] += (group.len() as f64).powi(-3);
                }
            }
            let free = (0..taken.len() + COLOURS).filter(|slot| !taken.contains(slot));
            let best = free.min_by(|a, b| clashes[a % COLOURS].total_cmp(&clashes[b % COLOURS]));
            slots.insert(name.to_owned(), best.unwrap_or_default());
        }
        Self { slots, overlays }
    }

    pub(crate) fn of(&self, name: &str, overlay: usize) -> Style {
        Style { slot: self.slots.get(name).copied().unwrap_or_default(), overlay }
    }

    /// Makes sure that [`all`](Self::all) has `style`.
    pub(crate) fn include(&mut self, style: Style) {
        self.overlays = self.overlays.max(style.overlay + 1);
    }

    /// Every style that the page may use.
    pub(crate) fn all(&self) -> Vec<Style> {
        let slots = self.slots.values().max().map_or(0, |last| last + 1);
        (0..slots)
            .flat_map(|slot| (0..self.overlays.max(1)).map(move |overlay| Style { slot, overlay }))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rivals_never_share_a_style() {
        let styles = Styles::assign(&[["a", "b"].into(), ["c"].into(), ["a", "c"].into()], 1);
        assert_eq!(["a", "b", "c"].map(|name| styles.of(name, 0).slot), [1, 0, 0]);
    }

    #[test]
    fn a_small_chart_has_distinct_colours_though_its_variants_are_among_many() {
        let names: Vec<_> = (10..40).map(|at| at.to_string()).collect();
        let all: BTreeSet<_> = names.iter().map(String::as_str).collect();
        let few: BTreeSet<_> = all.iter().copied().step_by(COLOURS).collect();
        let styles = Styles::assign(&[all.clone(), few.clone()], 1);
        let colours: BTreeSet<_> = few.iter().map(|name| styles.of(name, 0).colour()).collect();
        let looks = all.iter().map(|name| styles.of(name, 0)).map(|s| (s.dash(), s.marker()));
        assert_eq!((colours.len(), looks.collect::<BTreeSet<_>>().len()), (few.len(), all.len()));
    }

    #[test]
    fn two_dozen_variants_differ_without_colour_and_across_machines() {
        let names: Vec<_> = (0..24).map(|at| at.to_string()).collect();
        let all = Styles::assign(&[names.iter().map(String::as_str).collect()], 3).all();
        let looks: BTreeSet<_> = all.iter().map(|s| (s.colour(), s.dash(), s.marker())).collect();
        assert_eq!(looks.len(), 72);
        let first = all.iter().filter(|style| style.overlay == 0);
        assert_eq!(first.map(|s| (s.dash(), s.marker())).collect::<BTreeSet<_>>().len(), 24);
    }
}
