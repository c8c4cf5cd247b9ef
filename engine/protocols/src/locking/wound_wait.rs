//! Two-phase locking in which an older requester aborts ("wounds") the younger holders in its way.
//!
//! A younger requester waits. So every lasting wait is for an older transaction, no cycle can form
//! and there is no detector. Where `wait-die` aborts the requester, again and again, this aborts
//! the holder once: its retry keeps its age, and waits for the transaction that wounded it.
//!
//! Source: Rosenkrantz, Stearns and Lewis, "System Level Concurrency Control for Distributed
//! Database Systems" (TODS 1978). A wound takes effect at the victim's next request or in its
//! current wait, and not once it is committing. Locks go to the oldest waiter, whatever `grant`
//! says, so waiters need not be wounded to be passed.

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::{Age, GrantOrder, OnConflict, Verdict};

use super::frame;

/// Opens `wound-wait`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("wound-wait", "Two-phase locking; an older requester aborts the younger holder")
            .with_params(frame::PARAMS)
            .with_in_force(frame::own_order_in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let rule = |own: Age, other: Age| if own < other { Verdict::Wound } else { Verdict::Wait };
        frame::open::<P>(open_cx, Strategy::Plain, |table| {
            table.on_conflict = OnConflict::ByHolderAge(rule);
            table.order = GrantOrder::Oldest;
        })
    }
}
