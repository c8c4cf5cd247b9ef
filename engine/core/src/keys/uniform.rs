//! The random generator, and exactly uniform numbers from it.

use rand::Rng;

/// The generator behind every workload. Its output is fixed by its seed, on every machine.
pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// An exactly uniform number, by Lemire's method. It takes half the instructions of `random_range`.
#[inline(always)]
pub(super) fn below(bound: u64, random: &mut Random) -> u64 {
    loop {
        let (number, fraction) = split(random.next_u64(), bound);
        if fraction >= bound || fraction >= bound.wrapping_neg() % bound {
            return number;
        }
    }
}

/// Splits 64 random bits into a number below `bound` and a fraction that is independent of it.
#[inline]
pub(super) fn split(bits: u64, bound: u64) -> (u64, u64) {
    let product = u128::from(bits) * u128::from(bound);
    ((product >> 64) as u64, product as u64)
}
