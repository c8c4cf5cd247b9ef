//! Seeded draws of keys, uniform or skewed.

mod uniform;
mod zipf;

pub use uniform::Random;

use uniform::below;
use zipf::Zipf;

/// Draws keys from `0..count`, the key of rank `r` with a weight of `1 / r^theta`.
///
/// The draw is exact for any `theta`, and set-up takes microseconds for any `count`. Ranks are spread over
/// the keys by a true permutation, so that hot keys are not neighbours and no two ranks merge.
#[derive(Clone, Debug)]
pub struct Keys {
    count: u64,
    /// `None` for uniform keys.
    skew: Option<Zipf>,
    /// Shares no factor with `count`, so multiplying by it permutes `0..count`.
    stride: u64,
    /// `stride / count` in units of 2^-64, which spares each draw a division.
    stride_share: u64,
}

impl Keys {
    /// A distribution over `count` keys. A `theta` of 0 is uniform.
    ///
    /// # Panics
    ///
    /// If `count` is 0 or above 2^63, or `theta` is negative or not a number.
    pub fn new(count: u64, theta: f64) -> Self {
        const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;
        assert!((1..=1 << 63).contains(&count) && theta >= 0.0, "{count} keys, theta {theta}");
        let mut stride = (count as f64 * GOLDEN_SECTION) as u64;
        while greatest_common_divisor(stride, count) != 1 {
            stride += 1;
        }
        let skew = (theta > 0.0).then(|| Zipf::new(count, theta));
        Self { count, skew, stride: 0, stride_share: 0 }.with_stride(stride)
    }

    /// The same, with each key equal to its rank, so that key 0 is the hottest.
    #[doc(hidden)]
    pub fn in_rank_order(self) -> Self {
        self.with_stride(1)
    }

    fn with_stride(self, stride: u64) -> Self {
        let stride = stride % self.count;
        let stride_share = ((u128::from(stride) << 64) / u128::from(self.count)) as u64;
        Self { stride, stride_share, ..self }
    }

    /// Draws one key.
    #[inline(always)]
    pub fn draw(&self, random: &mut Random) -> u64 {
        match &self.skew {
            None => below(self.count, random),
            Some(zipf) => self.key_of_rank(zipf.draw(random)),
        }
    }

    /// Replaces `keys` by `wanted` different keys, in the order drawn.
    ///
    /// A repeated key is drawn again. Under extreme skew that could go on for ever, so after many
    /// repeats the hottest unused key is taken instead.
    ///
    /// # Panics
    ///
    /// If there are fewer keys than wanted.
    #[inline(always)]
    pub fn draw_distinct(&self, random: &mut Random, wanted: usize, keys: &mut Vec<u64>) {
        const MOST_DRAWS: usize = 1_000;
        keys.clear();
        keys.resize(wanted, 0);
        // A copy of the generator stays in registers. A byte for each hash spares most searches.
        let (mut own, mut met) = (random.clone(), [false; 256]);
        for at in 0..wanted {
            let mut repeats = 0;
            keys[at] = loop {
                let key = match repeats {
                    MOST_DRAWS => self.hottest_outside(&keys[..at]),
                    _ => self.draw(&mut own),
                };
                let suspect = std::mem::replace(&mut met[usize::from(key as u8)], true);
                if !(suspect && keys[..at].contains(&key)) {
                    break key;
                }
                repeats += 1;
            };
        }
        *random = own;
    }

    #[cold]
    fn hottest_outside(&self, used: &[u64]) -> u64 {
        let mut by_rank = (0..self.count).map(|rank| self.key_of_rank(rank));
        by_rank.find(|key| !used.contains(key)).expect("no more keys wanted than exist")
    }

    /// Rank 0 is the hottest.
    #[inline]
    pub fn key_of_rank(&self, rank: u64) -> u64 {
        // The quotient of `rank * stride` by `count`, or one less.
        let quotient = ((u128::from(rank) * u128::from(self.stride_share)) >> 64) as u64;
        let key = rank.wrapping_mul(self.stride).wrapping_sub(quotient.wrapping_mul(self.count));
        key.min(key.wrapping_sub(self.count))
    }
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn frequencies_follow_the_formula() {
        const COUNT: u64 = 50;
        const DRAWS: u32 = 200_000;
        for theta in [0.0, 0.5, 0.99, 1.0, 1.04, 2.0] {
            let keys = Keys::new(COUNT, theta);
            let mut random = Random::seed_from_u64(7);
            let mut seen = [0u32; COUNT as usize];
            (0..DRAWS).for_each(|_| seen[keys.draw(&mut random) as usize] += 1);
            let weight = |rank: u64| ((rank + 1) as f64).powf(-theta);
            let total: f64 = (0..COUNT).map(weight).sum();
            for rank in 0..COUNT {
                let expected = f64::from(DRAWS) * weight(rank) / total;
                let actual = f64::from(seen[keys.key_of_rank(rank) as usize]);
                assert!(
                    (actual - expected).abs() < 4.5 * expected.sqrt(),
                    "theta {theta}, rank {rank}: {actual} draws, not {expected}"
                );
            }
        }
    }

    /// The sampler treats runs of ranks alike, then corrects for that: the correction shows here.
    #[test]
    fn neighbouring_ranks_differ_as_the_formula_says() {
        const COUNT: usize = 400;
        const DRAWS: u32 = 4_000_000;
        let keys = Keys::new(COUNT as u64, 0.9).in_rank_order();
        let (mut random, mut seen) = (Random::seed_from_u64(7), [0u32; COUNT]);
        (0..DRAWS).for_each(|_| seen[keys.draw(&mut random) as usize] += 1);
        let weights = (1..=COUNT).map(|rank| (rank as f64).powf(-0.9));
        let scale = f64::from(DRAWS) / weights.clone().sum::<f64>();
        let deviation = |(weight, seen): (f64, u32)| {
            (f64::from(seen) - weight * scale).powi(2) / (weight * scale)
        };
        let chi_square: f64 = weights.zip(seen).map(deviation).sum();
        assert!(chi_square < 500.0, "{chi_square} on 399 degrees of freedom");
    }

    #[test]
    fn ranks_permute_the_keys() {
        for count in 1..200 {
            let keys = Keys::new(count, 1.0);
            let mut all: Vec<_> = (0..count).map(|rank| keys.key_of_rank(rank)).collect();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..count), "{count} keys");
        }
    }

    #[test]
    fn a_huge_key_space_needs_no_table() {
        let count = 1 << 50;
        assert!(Keys::new(count, 0.9).draw(&mut Random::seed_from_u64(1)) < count);
    }

    #[test]
    fn distinct_draws_end_under_extreme_skew() {
        let mut drawn = Vec::new();
        Keys::new(20, 10.0).draw_distinct(&mut Random::seed_from_u64(1), 20, &mut drawn);
        drawn.sort_unstable();
        assert!(drawn.into_iter().eq(0..20));
    }
}
