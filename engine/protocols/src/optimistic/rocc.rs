//! Range optimistic concurrency control: a scan is validated against the recent writers of the
//! logical ranges that it read, and of no others.
//!
//! Each range has a circular array, with which a committer registers once if it wrote there. A scan
//! keeps a predicate for each range: its exact keys, and the array's version. So validating it
//! costs as much as its ranges were written, however many rows it read (unlike `silo`) and however
//! busy the rest of the database was (unlike `gwv`). Writers pay for that, whether or not anyone
//! scans. Single rows are handled as in `silo`. `validation` has the commit, and the
//! `range-registry` kernel the arrays.
//!
//! Source: Wang, Cai, Guo, Qian and Zhou, "Range Optimistic Concurrency Control for a Composite
//! OLTP and Bulk Processing Workload" (ICDE 2018), Algorithm 1. Departures:
//!
//! - A full array wraps, and fails the scans that needed it. The paper blocks writers.
//! - A predicate that covers its range spans all the range's keys, in place of a flag. It passes at
//!   once if the version is unchanged, and fails at the first other writer that has not aborted.
//! - A reader waits for a latched row, where the paper's aborts.
//! - There is no commit timestamp, since nothing would read it.

use lockbench_core::locks;
use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;

use super::frame::buffered::{self, TIME_VALIDATION};
use super::ranges::validation::{self, ListScope, RangeValidation, RegistryLayout};
use super::ranges::{RANGES, REGISTRATION};

/// Opens `rocc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "rocc",
        "As silo, with scans checked against the recent writers of their ranges",
    )
    .with_params(&[
        locks::SPIN.spec(),
        TIME_VALIDATION.spec(),
        RANGES.spec(),
        REGISTRATION.spec(),
        validation::RING.spec(),
        validation::WRITER_LIST.spec(),
    ])
    .with_in_force(|open_cx, values| {
        super::ranges::in_force(open_cx, values);
        validation::in_force(open_cx, values);
    })
    .with_needs(|open_cx| Ok(RegistryLayout::new(ListScope::ByRange, open_cx)?.bytes()));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open::<P>(
            RangeValidation::new::<P>(RegistryLayout::new(ListScope::ByRange, open_cx)?),
            open_cx,
        )
    }
}
