//! Two-phase locking in which only an older transaction may wait for a younger one.
//!
//! A younger requester aborts ("dies") instead, so no cycle of waits can form and there is no
//! detector. It keeps its age, so it becomes the oldest in the end and, unlike under `no-wait`,
//! cannot lose for ever. Unlike `wound-wait` it never disturbs a holder, but a transaction may die
//! many times at one lock.
//!
//! Source: Rosenkrantz, Stearns and Lewis, "System Level Concurrency Control for Distributed
//! Database Systems" (TODS 1978). Locks are granted in order of arrival, whatever `grant` says, and
//! a requester must also be older than the conflicting waiters ahead of it.

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::{Age, Config, GrantOrder, OnConflict, Verdict};

use super::frame;

/// Opens `wait-die`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("wait-die", "Two-phase locking; an older requester waits, a younger one aborts")
            .with_params(frame::PARAMS)
            .with_in_force(frame::own_order_in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Plain, configure)
    }
}

/// Makes a lock table follow wait-die.
pub(crate) fn configure(table: &mut Config) {
    let rule = |own: Age, other: Age| if own < other { Verdict::Wait } else { Verdict::Die };
    table.on_conflict = OnConflict::ByAge(rule);
    table.order = GrantOrder::Fifo;
}
