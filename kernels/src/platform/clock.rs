//! The real monotonic clock.

use std::sync::LazyLock;
use std::time::Instant;

use super::{Moment, Nanos};

/// The instant that is moment 0.
pub(super) static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

#[inline]
pub(super) fn now() -> Moment {
    Moment(Nanos::from(ORIGIN.elapsed()).0)
}
