//! Two-phase locking in which a request that finds its lock taken aborts at once.
//!
//! Nobody waits, so there are no deadlocks, no queues and no detector. It differs from `detect` in
//! paying for contention with aborts and back-off rather than with waits, and it promises no
//! fairness: a transaction can lose any number of times.

use lockbench_core::locks;
use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::OnConflict;

use super::frame;
use crate::in_force::never_waits;

/// Opens `no-wait`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("no-wait", "Two-phase locking; a conflict aborts the requester")
            .with_params(frame::PARAMS)
            .with_in_force(|open_cx, values| {
                frame::own_order_in_force(open_cx, values);
                never_waits(open_cx, values);
                values.ignore(&[locks::TIMEOUT.spec()]);
            });

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Plain, |table| table.on_conflict = OnConflict::Refuse)
    }
}
