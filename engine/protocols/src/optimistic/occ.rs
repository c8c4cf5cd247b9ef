//! Kung and Robinson's optimistic method, with parallel validation.
//!
//! A committer first joins the *active* set of those who are committing. It aborts if it read a row
//! committed since it began, or if it read or wrote a row that another active committer wrote. It
//! checks all that beside the others, and enters a critical section only to add its rows to the
//! list of recent writes. It is serialized when it joins.
//!
//! Unlike under `bocc`, validations overlap. The price is that it aborts on a committer that may
//! itself go on to abort, and on two blind writes. Unlike `silo` it compares no versions, so it
//! also aborts on a commit that came before it read the row.
//!
//! Source: Kung and Robinson, "On Optimistic Methods for Concurrency Control" (TODS 1981), section
//! 5. Departures:
//!
//! - The active write sets are indexed by row: a committer joins by latching the rows that it
//!   wrote. So nobody copies the set, and joining needs no critical section.
//! - A reader waits for a latched row, so a read-only attempt need only check the recent writes.
//! - A starving transaction is not given the critical section for a whole run.

use lockbench_core::Abort;
use lockbench_core::protocol::{
    About, Attempt, Context, OpenContext, Opened, ProtocolFactory, Row,
};
use lockbench_kernels::Platform;

use super::frame::buffered::{self, OccHooks, OccProtocol};
use super::frame::recent_writes::{self, ReadSet, RecentWrites};
use super::frame::version_word::{self, LATCHED, ONE_VERSION, VersionWord};
use super::frame::workspace::Workspace;

/// Opens `occ`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("occ", "Optimistic; checks against recent and concurrent commits, in parallel")
            .with_params(recent_writes::PARAMS)
            .with_in_force(recent_writes::in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open(Occ::<P>(RecentWrites::new(&open_cx.setup)), open_cx)
    }
}

/// A row that this transaction read or wrote is in the write set of one that is committing.
const COMMITTING: Abort = Abort::because("concurrent-commit");

type OccWorkspace<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct Occ<P: Platform>(RecentWrites<P>);

impl<P: Platform> OccProtocol<P> for Occ<P> {
    type Header = VersionWord<P>;
    type OccHooks<'a> = OccTxn<'a, P>;

    fn hooks(&self, client: usize) -> OccTxn<'_, P> {
        OccTxn { reads: self.0.read_set(client), rows: Vec::new() }
    }
}

struct OccTxn<'a, P: Platform> {
    reads: ReadSet<'a, P>,
    /// The rows of `reads`.
    rows: Vec<Row<'a, VersionWord<P>>>,
}

impl<'a, P: Platform> OccHooks<'a, P> for OccTxn<'a, P> {
    type Header = VersionWord<P>;

    #[inline]
    fn begin(&mut self, _: Attempt) {
        self.reads.begin();
        self.rows.clear();
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        workspace: &mut OccWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.reads.add(row.id);
        self.rows.push(row);
        version_word::copy(row, image, &mut workspace.waiter);
        Ok(())
    }

    fn validate(&mut self, workspace: &mut OccWorkspace<'a, P>) -> Result<(), Abort> {
        // Check this first, so that an attempt that must abort anyway does not join the active set
        // and abort others.
        self.reads.catch_up(&mut workspace.validated)?;
        if workspace.writes.is_empty() {
            return Ok(());
        }
        workspace.try_latch().map_err(|_| COMMITTING)?;
        for row in &self.rows {
            workspace.validated += 1;
            if row.header.load() & LATCHED != 0 && !workspace.writes.contains(row.id) {
                return Err(COMMITTING);
            }
        }
        // A committer that has left the active set since the last check added its rows to the
        // recent writes first, so look again.
        self.reads.catch_up(&mut workspace.validated)?;
        self.reads.enter().append(workspace.writes.ids());
        Ok(())
    }

    #[inline]
    fn install(&mut self, workspace: &mut OccWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.install(cx, |word| word + ONE_VERSION);
    }

    #[inline]
    fn end(&mut self, _: &mut OccWorkspace<'a, P>, _: &mut Context<'_, P>) {}
}
