//! Backward optimistic validation, one committer at a time.
//!
//! An attempt aborts if it read a row that anyone has committed since it began, even if it read the
//! new image. Writers validate inside one critical section, whose order is the serial
//! order. Most of the checking is done before entering, and a read-only attempt never enters.
//!
//! Unlike `occ` it never aborts on a transaction that is still undecided, but its validations do
//! not overlap. Unlike `focc` it looks at finished writers, not running readers, so reads are
//! invisible.
//!
//! Sources: the serial validation of Kung and Robinson, "On Optimistic Methods for Concurrency
//! Control" (TODS 1981), section 4, which Härder named in "Observations on Optimistic Concurrency
//! Control Schemes" (1984). Departures:
//!
//! - A writer latches its rows before it enters, and installs after it has left. So the section is
//!   short, and is not held through a two-phase commit or a log flush.
//! - A starving transaction is not given the critical section for a whole run. It only backs off.

use lockbench_core::Abort;
use lockbench_core::protocol::{
    About, Attempt, Context, OpenContext, Opened, ProtocolFactory, Row,
};
use lockbench_kernels::Platform;

use super::frame::buffered::{self, OccHooks, OccProtocol};
use super::frame::recent_writes::{self, ReadSet, RecentWrites};
use super::frame::version_word::{self, ONE_VERSION, VersionWord};
use super::frame::workspace::Workspace;

/// Opens `bocc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "bocc",
        "Optimistic; checks its reads against recent commits, one writer at a time",
    )
    .with_params(recent_writes::PARAMS)
    .with_in_force(recent_writes::in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open(Bocc::<P>(RecentWrites::new(&open_cx.setup)), open_cx)
    }
}

type BoccWorkspace<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct Bocc<P: Platform>(RecentWrites<P>);

impl<P: Platform> OccProtocol<P> for Bocc<P> {
    type Header = VersionWord<P>;
    type OccHooks<'a> = BoccTxn<'a, P>;

    fn hooks(&self, client: usize) -> BoccTxn<'_, P> {
        BoccTxn { reads: self.0.read_set(client) }
    }
}

struct BoccTxn<'a, P: Platform> {
    reads: ReadSet<'a, P>,
}

impl<'a, P: Platform> OccHooks<'a, P> for BoccTxn<'a, P> {
    type Header = VersionWord<P>;

    #[inline]
    fn begin(&mut self, _: Attempt) {
        self.reads.begin();
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        workspace: &mut BoccWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.reads.add(row.id);
        version_word::copy(row, image, &mut workspace.waiter);
        Ok(())
    }

    #[inline]
    fn validate(&mut self, workspace: &mut BoccWorkspace<'a, P>) -> Result<(), Abort> {
        self.reads.catch_up(&mut workspace.validated)?;
        if workspace.writes.is_empty() {
            return Ok(());
        }
        workspace.latch();
        self.reads.catch_up(&mut workspace.validated)?;
        self.reads.enter_caught_up(&mut workspace.validated)?.append(workspace.writes.ids());
        Ok(())
    }

    #[inline]
    fn install(&mut self, workspace: &mut BoccWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.install(cx, |word| word + ONE_VERSION);
    }

    #[inline]
    fn end(&mut self, _: &mut BoccWorkspace<'a, P>, _: &mut Context<'_, P>) {}
}
