//! Loading tables in parallel, with contents that follow from the seed alone.

use std::ops::Range;

use lockbench_core::keys::Random;
use lockbench_core::workload::Rows;
use rand::{Rng, SeedableRng};

use crate::fingerprint::fingerprint;

/// The random number generator for one part of a load.
pub(super) fn part_random(seed: u64, part: u64) -> Random {
    Random::seed_from_u64(seed.wrapping_add(fingerprint(part)))
}

/// Fills fields with random words, which stand in for a row's text.
#[inline]
pub(super) fn fill(fields: &mut [u64], random: &mut Random) {
    fields.fill_with(|| random.next_u64());
}

/// Cuts `0..count` into the same parts however many threads there are, and runs them in parallel.
pub(super) fn in_parts(rows: &dyn Rows, count: u64, job: impl Fn(Range<u64>) + Sync) {
    const PART: u64 = 1 << 15;
    rows.in_parallel(count.div_ceil(PART), &|part| job(part * PART..count.min((part + 1) * PART)));
}
