//! TXSQL's group locking: the writers of a hot row update it one after another, without waiting
//! for each other's commits.
//!
//! Unlike `queue`, it lets a whole group share one log flush. The price is that a rollback takes
//! every later updater with it. Ordinary rows are locked as under `detect`, until the commit is
//! durable. See [`Strategy::Group`].

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;

use super::frame;

/// Opens `group`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("group", "A hot row's writers update in turn under one lock, and share a flush")
            .with_params(frame::PARAMS)
            .with_in_force(|open_cx, values| frame::in_force(open_cx, Strategy::Group, values));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Group, |_| ())
    }
}
