//! Hang detection. The coordinator does all its waiting through a [`Watchdog`], which polls the
//! clients' heartbeats and gives up when they have not changed for the plan's timeout.
//!
//! A slow trial is not a hung one. A thousand queued clients may take minutes to drain, and that is
//! fine for as long as one of them ends now and then.

use std::fmt;
use std::sync::atomic::Ordering::Acquire;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Moment, Nanos, Parker};

use super::state::SharedState;

/// How many times progress is polled within one timeout.
const POLLS_PER_TIMEOUT: u64 = 20;
/// After a panic the watchdog gives up sooner, because the other threads are probably waiting for a
/// lock that will never be released.
const POLLS_AFTER_A_FAULT: u64 = 2;
const CLIENTS_NAMED: usize = 16;

/// A trial that stopped making progress.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hang(String);

impl Hang {
    /// A hang that a runner found by itself, such as a simulator with nothing left to run.
    pub fn new(description: String) -> Self {
        Self(description)
    }

    /// Appends the subject's description of which threads wait for what.
    #[must_use]
    pub(crate) fn with_waits(self, waits: &str) -> Self {
        match waits.trim_end() {
            "" => self,
            waits => Self(format!("{}\n{waits}", self.0)),
        }
    }
}

impl fmt::Display for Hang {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub(super) struct Watchdog<'a, P: Platform> {
    state: &'a SharedState<P>,
    interval: Nanos,
    next_poll: Moment,
    progress: u64,
    /// Consecutive polls that saw no progress. Polls are counted instead of time, so that a process
    /// that was suspended does not seem hung.
    idle_polls: u64,
}

impl<'a, P: Platform> Watchdog<'a, P> {
    pub(super) fn new(state: &'a SharedState<P>, timeout: Nanos) -> Self {
        let interval = Nanos((timeout.0 / POLLS_PER_TIMEOUT).max(1));
        Self { state, interval, next_poll: P::now() + interval, progress: 0, idle_polls: 0 }
    }

    /// Waits until `done` returns true. Whichever thread makes it true must then wake the
    /// coordinator.
    pub(super) fn wait_until(&mut self, when: &str, done: impl Fn() -> bool) -> Result<(), Hang> {
        while !done() {
            self.park_and_poll(when, self.next_poll)?;
        }
        self.idle_polls = 0;
        Ok(())
    }

    /// Waits until `deadline`, or until the trial is abandoned.
    pub(super) fn sleep_until(&mut self, when: &str, deadline: Moment) -> Result<(), Hang> {
        while P::now() < deadline && !self.state.abandoned() {
            self.park_and_poll(when, deadline.min(self.next_poll))?;
        }
        Ok(())
    }

    fn park_and_poll(&mut self, when: &str, deadline: Moment) -> Result<(), Hang> {
        self.state.signals.coordinator.park_until(deadline);
        let now = P::now();
        if now < self.next_poll {
            return Ok(());
        }
        self.next_poll = now + self.interval;
        let progress = self.state.signals.progress();
        self.idle_polls = if progress == self.progress { self.idle_polls + 1 } else { 0 };
        self.progress = progress;
        let allowed = if self.state.abandoned() { POLLS_AFTER_A_FAULT } else { POLLS_PER_TIMEOUT };
        if self.idle_polls < allowed { Ok(()) } else { Err(self.hang(when)) }
    }

    fn hang(&self, when: &str) -> Hang {
        let clients = self.state.signals.running();
        let mut running: Vec<_> =
            clients.iter().take(CLIENTS_NAMED).map(|id| format!("client {id}")).collect();
        if clients.len() > CLIENTS_NAMED {
            running.push(format!("{} more clients", clients.len() - CLIENTS_NAMED));
        }
        let background = self.state.background.iter().filter(|(_, ended)| !ended.load(Acquire));
        running.extend(background.map(|(name, _)| format!("the {name} thread")));
        let idle = Nanos(self.interval.0 * self.idle_polls);
        Hang(format!("hung {when}: no progress for {idle}. Still running: {}", running.join(", ")))
    }
}
