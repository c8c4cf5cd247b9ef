//! One client thread: it draws transactions, and retries each with the same inputs until it commits.

use lockbench_checker::recorded::ClientLog;
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Age;
use lockbench_kernels::platform::{Moment, Nanos};

use crate::Abort;
use crate::client::{Client, Observer, Outcome};
use crate::execution::retry::Retrier;
use crate::figures::part;
use crate::procedure::{Call, Procedure, Program};
use crate::protocol::{Attempt, TxnManager, Worker};
use crate::recording::Recording;
use crate::settings::pause;

/// Bits of an [`Age`] that hold the client's number, which makes ages unique.
const CLIENT_BITS: u32 = 15;

pub(crate) struct Session<'a, P: Platform, C: TxnManager<'a, P>> {
    pub(crate) id: usize,
    pub(crate) worker: Worker<'a, P, C>,
    pub(crate) procedures: &'a [Procedure],
    pub(crate) program: Box<dyn Program + 'a>,
    pub(crate) recording: &'a Recording,
    pub(crate) opened: Moment,
    pub(crate) retrier: Retrier<'a, P>,
}

/// Waits out a back-off, and prefetches the rows again. Returns the time at which that ended.
#[cold]
fn back_off<'a, P: Platform, C: TxnManager<'a, P>>(
    span: Nanos,
    worker: &mut Worker<'a, P, C>,
    call: &mut Call<'_>,
    observer: &mut dyn Observer,
) -> Moment {
    observer.spent(part::BACK_OFF, pause::<P>(span));
    worker.prefetch(call, false);
    P::now()
}

impl<'a, P: Platform, C: TxnManager<'a, P>> Client for Session<'a, P, C> {
    fn run_next(&mut self, observer: &mut dyn Observer) -> Outcome {
        let Self { worker, retrier, .. } = self;
        if let Some(history) = &worker.cx.history {
            self.recording.pace::<P>(history);
        }
        let place = self.program.draw();
        observer.started(place);
        let procedure = &self.procedures[place];
        let mut call = Call { place, procedure, program: &mut *self.program };
        worker.prefetch(&mut call, true);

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

impl<'a, P: Platform, C: TxnManager<'a, P>> Drop for Session<'a, P, C> {
    fn drop(&mut self) {
        let history: Option<ClientLog> = self.worker.cx.history.take();
        history.into_iter().for_each(|history| self.recording.submit(history));
    }
}
