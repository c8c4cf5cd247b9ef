//! What the harness needs from the thing that it measures.

use std::collections::BTreeMap;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

use crate::meter::{Edge, Meter};
use crate::record::{Delay, Statistic};

/// One variant of a kernel or workload, set up for one trial.
///
/// ```
/// use std::sync::atomic::Ordering::Relaxed;
///
/// use lockbench_harness::{Findings, Meter, Subject, Totals};
/// use lockbench_kernels::Platform;
/// use lockbench_kernels::platform::{Atomic, AtomicInt};
///
/// struct Counter<P: Platform>(P::AtomicU64);
///
/// impl<P: Platform> Subject<P> for Counter<P> {
///     fn client(&self, meter: &mut Meter<'_, P>) {
///         meter.drive(|op| {
///             self.0.fetch_add(1, Relaxed);
///             op.complete(1);
///         });
///     }
///
///     fn finish(&self, totals: &Totals) -> Findings {
///         let (counted, added) = (self.0.load(Relaxed), totals.completed_ever());
///         let lost = || format!("{added} additions left the counter at {counted}");
///         Findings::new(if counted == added { Ok(()) } else { Err(lost()) })
///     }
/// }
/// ```
pub trait Subject<P: Platform>: Send + Sync {
    /// The whole body of a client thread: make the thread's worker values, then call
    /// [`Meter::drive`] once.
    fn client(&self, meter: &mut Meter<'_, P>);

    /// Clients to run on top of the trial's threads, such as long readers. Their ids follow the
    /// others', and their results are [reported separately](Meter::set_apart).
    fn extra_clients(&self) -> usize {
        0
    }

    /// The names of the transaction types that [`Op::set_type`](crate::Op::set_type) indexes.
    fn transaction_types(&self) -> Vec<String> {
        Vec::new()
    }

    /// The name of each background thread.
    fn background_threads(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// The whole body of the background thread at `index` in that list.
    fn background(&self, _index: usize) {}

    /// Makes every [`background`](Self::background) return. It is called once, after the last
    /// client has ended.
    fn stop_background(&self) {}

    /// Called just after the window opens and closes, so that figures which no client sees (log
    /// flushes, say) can cover the same window. It must not wait for anything.
    fn window(&self, _edge: Edge) {}

    /// Describes which threads wait for what, a line for each, when the trial hangs. It may block:
    /// the watchdog will not wait long for it.
    fn waits(&self) -> String {
        String::new()
    }

    /// Checks the invariants, once every thread has ended.
    fn finish(&self, totals: &Totals) -> Findings;
}

/// What the clients counted, for [`Subject::finish`].
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub(crate) window: Nanos,
    pub(crate) completed: u64,
    pub(crate) completed_ever: u64,
    pub(crate) tallies: BTreeMap<&'static str, u64>,
    /// The part of the tallies that came from operations which began before the window.
    pub(crate) carried_in: BTreeMap<&'static str, u64>,
}

impl Totals {
    /// The length of the window.
    pub fn window(&self) -> Nanos {
        self.window
    }

    /// The record's `completed`.
    pub fn completed(&self) -> u64 {
        self.completed
    }

    /// How many operations were completed in the whole trial. This includes the warm-up, the time
    /// after the window closed, and the clients that are [reported separately](Meter::set_apart).
    pub fn completed_ever(&self) -> u64 {
        self.completed_ever
    }

    /// The sum of all clients' [tallies](crate::Op::tally) of this name inside the window.
    pub fn tally(&self, name: &str) -> u64 {
        self.tallies.get(name).copied().unwrap_or(0)
    }

    /// The total time of a modelled delay and how often it happened, from the tallies of these
    /// names. Operations that began before the window are left out, unless no other had the delay:
    /// their time is not the window's, and includes the interruption in which the window opened.
    #[doc(hidden)]
    pub fn delay(&self, total_ns: &str, times: &str) -> (Nanos, u64) {
        let inside = |name| self.tally(name) - self.carried_in.get(name).copied().unwrap_or(0);
        match inside(times) {
            0 => (Nanos(self.tally(total_ns)), self.tally(times)),
            count => (Nanos(inside(total_ns)), count),
        }
    }

    /// The tally of this name divided by the number of completed operations. `None` if none
    /// completed.
    pub fn per_operation(&self, name: &str) -> Option<f64> {
        (self.completed > 0).then(|| self.tally(name) as f64 / self.completed as f64)
    }

    /// The tally `above` divided by the tally `below`. `None` if the second is zero.
    pub fn ratio(&self, above: &str, below: &str) -> Option<f64> {
        (self.tally(below) > 0).then(|| self.tally(above) as f64 / self.tally(below) as f64)
    }
}

/// Says which file a trial could not write, and why. That is the disk's fault, not the subject's.
#[doc(hidden)]
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unwritten(pub String);

/// A subject's verdict on its invariants after a trial, and any statistics of its own.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Findings {
    pub(crate) check: Result<(), String>,
    pub(crate) unwritten: bool,
    pub(crate) completed: Option<u64>,
    pub(crate) stats: BTreeMap<String, Statistic>,
    pub(crate) delays: BTreeMap<String, Delay>,
}

impl Findings {
    /// The verdict of the invariant check, with what was violated.
    pub fn new(check: Result<(), String>) -> Self {
        Self {
            check,
            unwritten: false,
            completed: None,
            stats: BTreeMap::new(),
            delays: BTreeMap::new(),
        }
    }

    /// The invariants hold, but the trial is void, since a file of its own could not be written.
    #[doc(hidden)]
    pub fn unwritten(problem: Unwritten) -> Self {
        Self { unwritten: true, ..Self::new(Err(problem.0)) }
    }

    /// Replaces the clients' count, for a subject whose clients only start the operations that its
    /// background threads end. This many ended inside the window.
    pub fn completed(self, completed: u64) -> Self {
        Self { completed: Some(completed), ..self }
    }

    /// Adds a statistic. One that is `None` or not finite is left out.
    pub fn stat(mut self, name: &str, value: impl Into<Option<f64>>, unit: &str) -> Self {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            self.stats.insert(name.to_owned(), Statistic { value, unit: unit.to_owned() });
        }
        self
    }

    /// Adds a modelled delay, such as a log flush, that was meant to last `asked`, happened `times`
    /// times and took `total` in all. It is left out if `asked` is zero.
    pub fn delay(mut self, name: &str, asked: Nanos, total: Nanos, times: u64) -> Self {
        if asked > Nanos::ZERO {
            let delay = Delay { asked_ns: asked.0, achieved_ns: total.0.checked_div(times) };
            self.delays.insert(name.to_owned(), delay);
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delay_leaves_out_operations_that_began_before_the_window_unless_there_are_no_others() {
        let totals = |total_ns, times| Totals {
            tallies: [("ns", total_ns), ("times", times)].into(),
            carried_in: [("ns", 9_000), ("times", 1)].into(),
            ..Totals::default()
        };
        assert_eq!(totals(9_030, 4).delay("ns", "times"), (Nanos(30), 3));
        assert_eq!(totals(9_000, 1).delay("ns", "times"), (Nanos(9_000), 1));
    }
}
