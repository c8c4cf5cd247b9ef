//! The arrival schedule of an open loop, in which operations are due at a fixed rate however long
//! earlier ones take.
//!
//! Each client issues an equal share of the operations, at even intervals, and the clients' start
//! times are staggered. The schedule never slips: a client that is late starts at once, and the
//! lateness counts in the operation's latency. That avoids coordinated omission.

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos};

/// A sleep overshoots by up to this much, so a client with a CPU of its own spins through it.
const SPIN: Nanos = Nanos::from_micros(150);
/// A waiting client checks the phase at least this often.
const LONGEST_SLEEP: Nanos = Nanos::from_millis(5);

/// The load of an open loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    /// Operations a second, over all clients. It is not zero.
    pub per_second: u64,
    /// Whether each client has a CPU, and so may spin to start on time.
    pub spin: bool,
}

pub(super) struct Pacer {
    rate: Rate,
    clients: u64,
    /// The number of this client's next operation, among those of all clients.
    next_operation: u64,
}

impl Pacer {
    pub(super) fn new(rate: Rate, id: usize, clients: usize) -> Self {
        Self { rate, clients: clients as u64, next_operation: id as u64 }
    }

    /// When the next operation should begin, in a trial that began at `start`.
    pub(super) fn due(&self, start: Moment) -> Moment {
        let after = u128::from(self.next_operation) * 1_000_000_000
            / u128::from(self.rate.per_second.max(1));
        start + Nanos(u64::try_from(after).unwrap_or(u64::MAX))
    }

    /// Advances the schedule past a call that reported `completed` operations. A call that
    /// completed none still uses up one place in the schedule.
    pub(super) fn advance(&mut self, completed: u64) {
        self.next_operation += completed.max(1) * self.clients;
    }

    /// Sleeps or spins for at most `left`, returning early enough for the caller to check the
    /// phase.
    pub(super) fn wait_briefly<P: Platform>(&self, left: Nanos) {
        match self.rate.spin {
            true if left <= SPIN => P::busy(left),
            true => P::sleep((left - SPIN).min(LONGEST_SLEEP)),
            false => P::sleep(left.min(LONGEST_SLEEP)),
        }
    }
}
