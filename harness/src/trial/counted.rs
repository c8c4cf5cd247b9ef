//! A run of a fixed number of operations on one client, so that what they take can be counted.
//!
//! With one seed, a real and a virtual client run the same operations. Instructions are counted on
//! the first and [work](crate::sim::WorkDone) on the second, and prices relate the two.

use std::thread;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Native};

use super::{Plan, Quota, Trial};
use crate::{Edge, Subject};

impl<P: Platform> Trial<P> {
    /// A trial of one client that needs no coordinator. Extra clients do not run.
    pub(crate) fn counted(subject: Box<dyn Subject<P>>, quota: Quota) -> Self {
        let never = Nanos::ZERO;
        let plan = Plan {
            threads: 1,
            seed: 1,
            warmup: never,
            duration: never,
            patience: never,
            rate: None,
        };
        Self { quota: Some(quota), ..Self::new(subject, plan) }
    }

    /// The body of that client. It then stops the background threads.
    pub(crate) fn counted_client(&self, on_edge: &mut dyn FnMut(Edge)) {
        self.state.signals.release();
        self.client(0, 0, on_edge);
        self.subject.stop_background();
    }

    /// What went wrong with any of its threads.
    pub(crate) fn fault(&self) -> Option<String> {
        self.state.results().faults.first().cloned()
    }
}

impl Quota {
    /// Runs the operations on the calling thread, beside the subject's background threads.
    pub fn run(
        self,
        subject: Box<dyn Subject<Native>>,
        on_edge: &mut dyn FnMut(Edge),
    ) -> Result<(), String> {
        let trial = &Trial::counted(subject, self);
        thread::scope(|scope| {
            for index in 0..trial.background_threads().len() {
                scope.spawn(move || trial.background(index));
            }
            trial.counted_client(on_edge);
        });
        trial.fault().map_or(Ok(()), Err)
    }
}
