//! A hierarchical bit set, which finds its least member at or above any number in logarithmic time.

/// The first level has a bit for each number. Each further level has a bit for each word of the
/// level below, which is set if that word is not zero.
pub(super) struct BitSet {
    levels: Vec<Vec<u64>>,
}

impl BitSet {
    /// An empty set of numbers below `bound`.
    pub(super) fn new(bound: usize) -> Self {
        let above = |&words: &usize| (words > 1).then(|| words.div_ceil(64));
        let sizes = std::iter::successors(Some(bound.div_ceil(64)), above);
        Self { levels: sizes.map(|words| vec![0; words]).collect() }
    }

    pub(super) fn set(&mut self, mut number: usize, mut member: bool) {
        for level in &mut self.levels {
            let word = &mut level[number / 64];
            *word = *word & !(1 << (number % 64)) | u64::from(member) << (number % 64);
            (number, member) = (number / 64, *word != 0);
        }
    }

    /// The least member that is `number` or greater.
    pub(super) fn first_from(&self, mut number: usize) -> Option<usize> {
        for (height, level) in self.levels.iter().enumerate() {
            let rest = level.get(number / 64)? >> (number % 64);
            if rest != 0 {
                let descend =
                    |at: usize, level: &Vec<u64>| 64 * at + level[at].trailing_zeros() as usize;
                let found = number + rest.trailing_zeros() as usize;
                return Some(self.levels[..height].iter().rfold(found, descend));
            }
            number = number / 64 + 1;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_tree() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        for bound in [1, 64, 65, 4096, 300_000] {
            let (mut bits, mut tree) = (BitSet::new(bound), BTreeSet::new());
            for _ in 0..2000 {
                let number = rng.random_range(0..bound);
                let next = tree.range(number..).next().copied();
                assert_eq!(bits.first_from(number), next);
                match next.filter(|_| rng.random_range(0..4) > 0) {
                    Some(member) => bits.set(member, !tree.remove(&member)),
                    None => bits.set(number, tree.insert(number) || next == Some(number)),
                }
            }
        }
    }
}
