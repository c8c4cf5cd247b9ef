//! A window that is a number of operations long, for a client that runs alone.

use lockbench_kernels::Platform;

use super::edge::Edge;
use super::signals::{MEASURING, STOPPING, Signals, WARMING_UP};

/// The length of a counted run. None of its operations is timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    /// The operations before the window. At least 1.
    pub warm_up: u32,
    /// The operations inside it. At least 1.
    pub counted: u32,
}

impl Quota {
    /// Ends the `phase` whose operations have all run. Returns how many the next has.
    pub(super) fn next_batch<P: Platform>(
        self,
        signals: &Signals<P>,
        phase: &mut u32,
        on_edge: &mut dyn FnMut(Edge),
    ) -> u32 {
        if *phase == WARMING_UP {
            signals.open();
            *phase = MEASURING;
            on_edge(Edge::Open);
            self.counted
        } else {
            on_edge(Edge::Close);
            signals.close();
            *phase = STOPPING;
            0
        }
    }
}
