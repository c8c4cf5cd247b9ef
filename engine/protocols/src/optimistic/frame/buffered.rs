//! The frame of every single-version protocol that keeps its writes private until it commits.
//!
//! The frame owns the write buffer, answers reads of the attempt's own writes, appends to the log
//! at the right moment and does the accounting. A protocol supplies [`OccHooks`]. Between
//! validation and installation an attempt holds its written rows and nothing else, so that is where
//! it waits for a two-phase commit and, under `release=durable`, for the log flush.

use std::ops::RangeInclusive;

use lockbench_core::protocol::{
    Attempt, Call, Change, Context, OpenContext, Opened, Protocol, Purpose, Release, Row, Storage,
    TxnManager, Worker,
};
use lockbench_core::waiting::{WAITS, Waiting};
use lockbench_core::{Abort, Figure, TableId, assemble, locks};
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;

use super::version_word::HasVersionWord;
use super::workspace::Workspace;

/// An attempt with this many reads has its validation timed. Reading the clock twice is then
/// negligible beside its own work.
const LONG_READS: usize = 64;

pub(crate) const TIME_VALIDATION: Param<&str> = Param::choice(
    "time-validation",
    &["long", "all"],
    "Whose validation is timed apart: attempts that scan or read 64 rows, or all, which slows them",
);

/// The parameters of a protocol that has none of its own.
pub(crate) const PARAMS: &[Spec] = &[locks::SPIN.spec(), TIME_VALIDATION.spec()];

/// A row that the attempt read has since been given a new image.
pub(crate) const OVERWRITTEN: Abort = Abort::because("overwritten");
/// A row that the attempt read is held by a writer that has yet to commit.
pub(crate) const READ_LOCKED: Abort = Abort::because("read-locked");

pub(crate) const VALIDATION: &str = "validation";
const VALIDATED: &str = "entries validated";
pub(crate) const SCANS_VALIDATED: &str = "scanning attempts validated";
pub(crate) const VALIDATED_FOR_SCANS: &str = "entries validated for scanning attempts";

pub(crate) const VALIDATED_PER_SCAN: Figure = Figure::ratio(
    "entries validated per scanning attempt",
    VALIDATED_FOR_SCANS,
    SCANS_VALIDATED,
    "entries",
);

/// What the clients of such a protocol share.
pub(crate) trait OccProtocol<P: Platform>: Send + Sync + 'static {
    type Header: HasVersionWord<P>;
    type OccHooks<'a>: OccHooks<'a, P, Header = Self::Header>;

    fn hooks(&self, client: usize) -> Self::OccHooks<'_>;

    /// As [`Protocol::background_threads`].
    fn background_threads(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn background(&self, _index: usize) {}

    fn stop_background(&self) {}

    /// The figures to report from the protocol's own counters.
    fn figures(&self) -> Vec<Figure> {
        Vec::new()
    }

    /// Who waits for what, other than through the workspace's waiter.
    fn waits(&self) -> String {
        String::new()
    }

    /// Checks that nothing is left behind. Every thread has ended.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

/// One client's side of such a protocol. An attempt is `begin`, any number of `claim` and `fetch`,
/// `validate`, `install` and `end`. After an error it goes straight to `end`.
pub(crate) trait OccHooks<'a, P: Platform>: Sized {
    type Header: HasVersionWord<P>;

    /// False if `validate` checks nothing, so that it is not timed.
    const VALIDATES: bool = true;

    /// As [`TxnManager::GUARDS_GAPS`].
    const GUARDS_GAPS: bool = true;

    #[inline]
    fn begin(&mut self, _attempt: Attempt) {}

    /// Called before the first step runs, for a protocol that needs to know the transaction's rows.
    #[inline]
    fn prepare(_: &mut Worker<'a, P, BufferedTxn<'a, P, Self>>, _: &mut Call<'_>) {}

    /// Called when a row that is not in the write buffer will probably be written.
    #[inline]
    fn claim(
        &mut self,
        _row: Row<'a, Self::Header>,
        _workspace: &mut Workspace<'a, P, Self::Header>,
    ) -> Result<(), Abort> {
        Ok(())
    }

    /// Copies a row that is not in the write buffer. A blind write fetches nothing.
    fn fetch(
        &mut self,
        row: Row<'a, Self::Header>,
        image: &mut [u64],
        workspace: &mut Workspace<'a, P, Self::Header>,
    ) -> Result<(), Abort>;

    /// As [`TxnManager::begin_scan`]. Every `fetch` until `end_scan` is for the scan.
    #[inline]
    fn begin_scan(&mut self, _table: TableId, keys: &RangeInclusive<u64>) -> u64 {
        *keys.end()
    }

    /// As [`TxnManager::end_scan`].
    #[inline]
    fn end_scan(&mut self, _table: TableId, _covered: &RangeInclusive<u64>) {}

    /// Decides whether the attempt commits. It must leave any critical section that all writers
    /// share before it returns.
    ///
    /// It is also called to check the reads of an attempt that rolls itself back. The write buffer
    /// is then empty, and `install` does not follow.
    fn validate(&mut self, workspace: &mut Workspace<'a, P, Self::Header>) -> Result<(), Abort>;

    /// Makes the writes visible. The attempt's commit record has been appended to the log.
    fn install(&mut self, workspace: &mut Workspace<'a, P, Self::Header>, cx: &mut Context<'_, P>);

    /// Releases whatever the protocol holds for the attempt. The frame has already unlatched the
    /// rows and emptied the write buffer.
    fn end(&mut self, workspace: &mut Workspace<'a, P, Self::Header>, cx: &mut Context<'_, P>);
}

/// Opens a database under `protocol`.
pub(crate) fn open<P: Platform>(
    protocol: impl OccProtocol<P>,
    open_cx: &OpenContext<'_>,
) -> Opened {
    assemble(OccFrame::new(protocol, open_cx), open_cx)
}

struct OccFrame<P: Platform, S> {
    protocol: S,
    waiting: Waiting<P>,
    /// An attempt with this many reads has its validation timed.
    timed_reads: usize,
}

impl<P: Platform, S> OccFrame<P, S> {
    fn new(protocol: S, OpenContext { setup, .. }: &OpenContext<'_>) -> Self {
        let timed_reads = if setup.params.get(TIME_VALIDATION) == "all" { 0 } else { LONG_READS };
        Self { protocol, waiting: Waiting::new(setup), timed_reads }
    }
}

impl<P: Platform, S: OccProtocol<P>> Protocol<P> for OccFrame<P, S> {
    type Header = S::Header;
    type TxnManager<'a> = BufferedTxn<'a, P, S::OccHooks<'a>>;
    const RELEASE: Release = Release::Append;

    fn txn_manager<'a>(&'a self, _: &'a Storage<S::Header>, client: usize) -> Self::TxnManager<'a> {
        BufferedTxn {
            hooks: self.protocol.hooks(client),
            workspace: Workspace::new(self.waiting.waiter(client)),
            timed_reads: self.timed_reads,
            reads: 0,
            scanned: false,
        }
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.protocol.background_threads()
    }

    fn background(&self, _: &Storage<S::Header>, index: usize) {
        self.protocol.background(index);
    }

    fn stop_background(&self) {
        self.protocol.stop_background();
    }

    fn waits(&self) -> String {
        self.waiting.describe() + &self.protocol.waits()
    }

    fn figures(&self) -> Vec<Figure> {
        let mut figures = vec![Figure::per_commit(WAITS)];
        if <S::OccHooks<'_>>::VALIDATES {
            figures.extend([Figure::per_commit(VALIDATED), VALIDATED_PER_SCAN]);
        }
        figures.extend(self.protocol.figures());
        figures
    }

    fn check(&self) -> Result<(), String> {
        self.protocol.check()
    }
}

/// The [`TxnManager`] that runs a client's [`OccHooks`].
pub(crate) struct BufferedTxn<'a, P: Platform, R: OccHooks<'a, P>> {
    pub(crate) hooks: R,
    pub(crate) workspace: Workspace<'a, P, R::Header>,
    timed_reads: usize,
    reads: usize,
    scanned: bool,
}

impl<'a, P: Platform, R: OccHooks<'a, P>> BufferedTxn<'a, P, R> {
    #[inline]
    fn validate(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        let timed = R::VALIDATES && (self.scanned || self.reads >= self.timed_reads);
        let start = timed.then(|| (P::now_less_latch_waits(), self.workspace.waiter.waited()));
        let verdict = self.hooks.validate(&mut self.workspace);
        if let Some((start, waited)) = start {
            let waited = self.workspace.waiter.waited() - waited;
            cx.spent(VALIDATION, P::now_less_latch_waits() - start - waited);
        }
        let validated = std::mem::take(&mut self.workspace.validated) as u64;
        cx.tally(VALIDATED, validated);
        if R::VALIDATES && self.scanned {
            cx.tally(SCANS_VALIDATED, 1);
            cx.tally(VALIDATED_FOR_SCANS, validated);
        }
        verdict
    }

    #[inline(always)]
    fn end(&mut self, cx: &mut Context<'_, P>) {
        self.workspace.discard();
        self.hooks.end(&mut self.workspace, cx);
        cx.add_waits(&mut self.workspace.waiter);
    }
}

impl<'a, P: Platform, R: OccHooks<'a, P>> TxnManager<'a, P> for BufferedTxn<'a, P, R> {
    type Header = R::Header;

    const GUARDS_GAPS: bool = R::GUARDS_GAPS;

    #[inline]
    fn begin(&mut self, attempt: Attempt, _: &mut Context<'_, P>) {
        (self.reads, self.scanned) = (0, false);
        self.hooks.begin(attempt);
    }

    #[inline]
    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        R::prepare(worker, call);
        call.run_in_order(worker)
    }

    #[inline(always)]
    fn read(
        &mut self,
        row: Row<'a, R::Header>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if self.workspace.writes.read(row.id, image) {
            return Ok(());
        }
        if purpose == Purpose::Update {
            self.hooks.claim(row, &mut self.workspace)?;
        }
        self.reads += 1;
        self.hooks.fetch(row, image, &mut self.workspace)
    }

    #[inline(always)]
    fn modify(
        &mut self,
        row: Row<'a, R::Header>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        if !matches!(change, Change::Write(_)) {
            self.read(row, Purpose::Update, image, cx)?;
        } else if !self.workspace.writes.contains(row.id) {
            self.hooks.claim(row, &mut self.workspace)?;
        }
        Ok(self.workspace.writes.apply(row, change, image, cx))
    }

    #[inline]
    fn begin_scan(
        &mut self,
        table: TableId,
        keys: &RangeInclusive<u64>,
        _: &mut Context<'_, P>,
    ) -> Result<u64, Abort> {
        self.scanned = true;
        Ok(self.hooks.begin_scan(table, keys))
    }

    #[inline]
    fn end_scan(
        &mut self,
        table: TableId,
        covered: &RangeInclusive<u64>,
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        self.hooks.end_scan(table, covered);
        Ok(())
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.validate(cx)?;
        cx.append();
        cx.await_release();
        self.hooks.install(&mut self.workspace, cx);
        self.end(cx);
        Ok(())
    }

    fn confirm_reads(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.workspace.discard();
        self.validate(cx)
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.end(cx);
    }
}
