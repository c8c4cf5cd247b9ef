//! How long a trial will take, before one like it has run.

use std::time::Duration;

use super::point::Point;

/// The wall time that a simulated step adds, on two host cores.
const STEP_NS: u64 = 60;

/// The wall time that a trial of `point` adds to a run, beyond a real warm-up and window.
pub(super) fn overhead(point: &Point<'_>) -> Duration {
    // Starting a thread takes about 100 µs, and touching new memory about 1 ns a byte.
    Duration::from_micros(2_000 + 100 * point.threads as u64)
        + Duration::from_nanos(point.loaded_bytes)
        + Duration::from_nanos(
            point.how.effort.map_or(0, |effort| effort.first).saturating_mul(STEP_NS),
        )
}
