//! One client thread: draws transactions, and retries each with the same inputs until it commits.

use lockbench_checker::recorded::ClientLog;
use lockbench_kernels::lock_table::Age;
use lockbench_kernels::platform::{Moment, Nanos, Platform};

use crate::Abort;
use crate::control::{Attempt, Control};
use crate::engine::Recording;
use crate::figures::part;
use crate::procedure::{Call, Procedure, Program};
use crate::retry::Retrier;
use crate::settings::pause;
use crate::worker::Worker;

/// Bits of an [`Age`] that hold the client's number, which makes ages unique.
const CLIENT_BITS: u32 = 15;

/// Hears what a transaction went through.
pub trait Observer {
    /// A transaction of the procedure at this place in the workload's list starts.
    fn started(&mut self, procedure: usize);

    /// An attempt aborted, having spent `wasted` on its own work.
    fn aborted(&mut self, cause: &'static str, wasted: Nanos);

    /// Time went on something other than the transaction's own work.
    fn spent(&mut self, part: &'static str, span: Nanos);

    /// The commit's answer follows this long after its thread has moved on to another connection.
    fn answered_after(&mut self, _span: Nanos) {}

    /// Adds to a sum behind one of the database's figures.
    fn tally(&mut self, name: &'static str, amount: u64);

    /// Whether to give a transaction up rather than retry it.
    fn stopping(&self) -> bool;
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It committed, durably.
    Committed,
    /// It rolled itself back, as the workload intended.
    RolledBack,
    /// It aborted, and the observer was stopping.
    GivenUp,
}

/// One client's connection to a [`Database`](crate::Database).
pub trait Client {
    /// Draws a transaction and runs it to its end.
    fn run_next(&mut self, observer: &mut dyn Observer) -> Outcome;
}

pub(crate) struct Session<'a, P: Platform, C: Control<'a, P>> {
    pub(crate) id: usize,
    pub(crate) worker: Worker<'a, P, C>,
    pub(crate) procedures: &'a [Procedure],
    pub(crate) program: Box<dyn Program + 'a>,
    pub(crate) recording: &'a Recording,
    pub(crate) opened: Moment,
    pub(crate) retrier: Retrier<'a, P>,
}

/// Sits out a pause of the retry policy, and fetches the rows again. Returns the time.
#[cold]
fn back_off<'a, P: Platform, C: Control<'a, P>>(
    span: Nanos,
    worker: &mut Worker<'a, P, C>,
    call: &mut Call<'_>,
    observer: &mut dyn Observer,
) -> Moment {
    observer.spent(part::BACK_OFF, pause::<P>(span));
    worker.prefetch(call);
    P::now()
}

impl<'a, P: Platform, C: Control<'a, P>> Client for Session<'a, P, C> {
    fn run_next(&mut self, observer: &mut dyn Observer) -> Outcome {
        let Self { worker, retrier, .. } = self;
        if let Some(history) = &worker.cx.history {
            self.recording.pace::<P>(history);
        }
        let place = self.program.draw();
        observer.started(place);
        let procedure = &self.procedures[place];
        let mut call = Call { place, procedure, program: &mut *self.program };
        worker.prefetch(&mut call);

        let mut start = P::now();
        let attempt = Attempt { age: Age((start - self.opened).0 << CLIENT_BITS | self.id as u64) };
        let mut pause = retrier.before_first_attempt(start);
        let mut aborts = 0u32;
        loop {
            if let Some(span) = pause {
                start = back_off(span, worker, &mut call, observer);
                retrier.begin_turn(start);
                if aborts > 0 && observer.stopping() {
                    return Outcome::GivenUp;
                }
            }
            let latch_waits = P::latch_waits();
            let result = worker.attempt(attempt, &mut call);
            let latched = P::latch_waits() - latch_waits;
            let waited = latched + worker.cx.waited();
            let abort = match result {
                Ok(()) => {
                    if aborts > 0 {
                        retrier.retry_took(P::now() - start - waited);
                    }
                    retrier.committed(waited, std::mem::take(&mut worker.cx.passed_over));
                    break;
                }
                Err(Abort::USER) => {
                    worker.cx.await_durable_writers();
                    worker.cx.report(observer);
                    return Outcome::RolledBack;
                }
                Err(abort) => abort,
            };
            let all = P::now() - start;
            let accounted = worker.cx.report(observer);
            observer.aborted(abort.cause(), all - latched - accounted);
            if observer.stopping() {
                return Outcome::GivenUp;
            }
            aborts = aborts.saturating_add(1);
            pause = Some(retrier.after_abort(aborts, all, waited));
        }
        worker.cx.acknowledge();
        worker.cx.report(observer);

        self.program.committed();
        Outcome::Committed
    }
}

impl<'a, P: Platform, C: Control<'a, P>> Drop for Session<'a, P, C> {
    fn drop(&mut self) {
        let history: Option<ClientLog> = self.worker.cx.history.take();
        history.into_iter().for_each(|history| self.recording.hand_in(history));
    }
}
