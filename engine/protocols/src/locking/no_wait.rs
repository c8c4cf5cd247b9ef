//! Two-phase locking in which a request that finds its lock taken aborts at once.
//!
//! Nobody waits, so there are no deadlocks, no queues and no detector. It differs from `detect` in
//! paying for contention with aborts and back-off rather than with waits, and it promises no
//! fairness: a transaction can lose any number of times.

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::OnConflict;

use super::frame;

/// Opens `no-wait`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("no-wait", "Two-phase locking; a conflict aborts the requester")
            .with_params(frame::PARAMS);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Plain, |table| table.on_conflict = OnConflict::Refuse)
    }
}
