//! Global write-set validation: a scan is validated against every transaction that has written
//! anything since it began.
//!
//! All committers register with one list, once each, and a scan keeps one predicate. So a scan of
//! any length is cheap on a quiet database, and every writer needs the same cache line. Single rows
//! are handled as in `silo`, so that it differs from `rocc` in its one list alone.
//!
//! Source: the baseline of Wang and others (ICDE 2018), section II.B, which stands for HyPer's
//! validation. Departures:
//!
//! - The list is lock-free unless `writer-list=mutex`, and a place in it is the commit timestamp.
//! - It is read from the start of the first scan, not of the transaction.
//! - It wraps when it is full, and fails the scans that needed it.

use lockbench_core::locks;
use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;

use super::frame::buffered::{self, TIME_VALIDATION};
use super::ranges::REGISTRATION;
use super::ranges::validation::{ListScope, RING, RangeValidation, RegistryLayout, WRITER_LIST};

/// Opens `gwv`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("gwv", "As silo, with scans checked against one list of all recent writers")
            .with_params(&[
                locks::SPIN.spec(),
                TIME_VALIDATION.spec(),
                REGISTRATION.spec(),
                RING.spec(),
                WRITER_LIST.spec(),
            ])
            .with_in_force(super::ranges::validation::in_force)
            .with_needs(|open_cx| Ok(RegistryLayout::new(ListScope::One, open_cx)?.bytes()));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open::<P>(
            RangeValidation::new::<P>(RegistryLayout::new(ListScope::One, open_cx)?),
            open_cx,
        )
    }
}
