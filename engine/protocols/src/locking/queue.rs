//! TXSQL's queue locking: `detect`, with the writers of a hot row asleep in a queue of their own.
//!
//! The row's lock queue stays short, so granting and detection stay cheap however many wait. A hot
//! row still gets one commit for each flush. See [`Strategy::Queue`].

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;

use super::frame;

/// Opens `queue`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "queue",
        "As detect, with a hot row's writers queued in front of the lock table",
    )
    .with_params(frame::PARAMS)
    .with_in_force(|open_cx, values| frame::in_force(open_cx, Strategy::Queue, values));

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        frame::open::<P>(open_cx, Strategy::Queue, |_| ())
    }
}
