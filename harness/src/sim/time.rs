//! Virtual time. It is kept in picoseconds, since the cheapest operations take under a nanosecond.

use std::ops::{Add, AddAssign, Sub};

use lockbench_kernels::platform::Nanos;

/// A span, or a time since the simulation began, in picoseconds. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Picos(pub(super) u64);

impl Picos {
    pub(super) const ZERO: Self = Self(0);
    /// Later than any event. All times past 213 days saturate to this.
    pub(super) const NEVER: Self = Self(u64::MAX);

    pub(super) const fn from_nanos(nanos: u64) -> Self {
        Self(nanos.saturating_mul(1_000))
    }

    /// Converts a cost from a machine profile, which gives it in nanoseconds.
    pub(super) fn of(nanos: f64) -> Self {
        Self((nanos * 1e3).round() as u64)
    }

    pub(super) fn nanos(self) -> Nanos {
        Nanos(self.0 / 1_000)
    }

    #[inline]
    pub(super) fn scaled(self, factor: Factor) -> Self {
        Self(((u128::from(self.0) * u128::from(factor.0)) >> Factor::FRACTION_BITS) as u64)
    }

    #[inline]
    pub(super) fn times(self, count: u64) -> Self {
        Self(self.0.saturating_mul(count))
    }
}

/// A multiplier of short spans. It is in fixed point, since every miss applies some.
#[derive(Clone, Copy)]
pub(super) struct Factor(u64);

impl Factor {
    const FRACTION_BITS: u32 = 32;

    pub(super) fn of(factor: f64) -> Self {
        Self((factor * (1u64 << Self::FRACTION_BITS) as f64) as u64)
    }
}

impl Add for Picos {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Picos {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Picos {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}
