//! A busy wait that takes as long as it was asked to.
//!
//! Polling the clock until a deadline overshoots by one and a half readings, which is a fifth of a
//! 200 ns delay. Counting loop turns drifts with the CPU's frequency. So the clock covers all that
//! it can, its own cost is allowed for, and a calibrated loop covers the last few nanoseconds.

use std::hint::black_box;
use std::sync::LazyLock;
use std::time::Instant;

use super::{Nanos, clock};

struct Calibration {
    /// One reading of the clock.
    reading: Nanos,
    turns_per_micro: u64,
}

static CALIBRATION: LazyLock<Calibration> = LazyLock::new(|| {
    const READINGS: u64 = 64;
    const TURNS: u64 = 2_048;
    let readings = quickest(|| (0..READINGS).for_each(|_| _ = black_box(clock::now())));
    let turns = quickest(|| turn(TURNS)).saturating_sub(readings / READINGS);
    Calibration {
        reading: Nanos(readings / READINGS),
        turns_per_micro: TURNS * 1_000 / turns.max(1),
    }
});

/// The least of several timings in nanoseconds, since any may be interrupted.
fn quickest(work: impl Fn()) -> u64 {
    let time = |_| {
        let began = Instant::now();
        work();
        Nanos::from(began.elapsed()).0
    };
    (0..16).map(time).min().unwrap_or(0)
}

/// A chain of dependent steps, which a CPU cannot overlap.
#[inline(never)]
fn turn(turns: u64) {
    black_box((0..turns).fold(black_box(3u64), |value, _| value.wrapping_mul(value) ^ 5));
}

/// Returns how far past its end the last reading of the clock was, if it took any.
pub(super) fn wait(span: Nanos) -> Nanos {
    let Calibration { reading, turns_per_micro } = *CALIBRATION;
    let (mut left, mut overrun) = (span, Nanos::ZERO);
    if span >= reading + reading {
        // Between them, the first and last readings spend one reading outside what they measure.
        let end = clock::now() + (span - reading);
        left = span - reading;
        while left >= reading.max(Nanos(1)) {
            let now = clock::now();
            (left, overrun) = (end - now, now - end);
        }
    }
    turn(left.0 * turns_per_micro / 1_000);
    overrun
}
