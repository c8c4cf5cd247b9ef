//! The seeded random numbers behind every choice that the simulator makes.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::time::Picos;

/// A seeded source of small random choices.
pub(super) struct SeededRng(Xoshiro256PlusPlus);

impl SeededRng {
    pub(super) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// A uniform number below `bound`, or 0 if `bound` is 0.
    #[inline]
    pub(super) fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.0.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    #[inline]
    pub(super) fn up_to(&mut self, span: Picos) -> Picos {
        Picos(self.below(span.0))
    }

    /// `span`, give or take an eighth. Exact costs would let threads fall into lockstep.
    #[inline]
    pub(super) fn jitter(&mut self, span: Picos) -> Picos {
        Picos(span.0 - span.0 / 8 + self.below(span.0 / 4))
    }
}
