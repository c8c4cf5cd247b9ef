//! Kung and Robinson's optimistic method, with parallel validation.
//!
//! A committer first joins the *active* set of those who are committing. It aborts if it read a row
//! committed since it began, or if it read or wrote a row that another active committer wrote. It
//! checks all that beside the others, and enters a critical section only to add its rows to the
//! list of recent writes. It is serialized when it joins.
//!
//! Unlike under `bocc`, validations overlap. The price is that it aborts on a committer that may
//! itself go on to abort, and on two blind writes. Unlike `silo` it compares no versions, so it also
//! aborts on a commit that came before it read the row.
//!
//! Source: Kung and Robinson, "On Optimistic Methods for Concurrency Control" (TODS 1981), section 5.
//! Departures:
//!
//! - The active write sets are indexed by row: a committer joins by latching the rows that it wrote.
//!   So nobody copies the set, and joining needs no critical section.
//! - A reader waits for a latched row, so a read-only attempt need only check the recent writes.
//! - A starving transaction is not given the critical section for a whole run.

use lockbench_kernels::platform::Platform;

use super::About;
use super::shared::buffered::{self, Rules, Scheme};
use super::shared::recent::{self, ReadSet, RecentWrites};
use super::shared::version::{self, LATCHED, ONE_VERSION, VersionWord};
use super::shared::workspace::Workspace;
use crate::Abort;
use crate::context::Context;
use crate::control::Attempt;
use crate::engine::{Blueprint, Opened};
use crate::storage::Row;

pub(super) const ABOUT: About = About {
    params: recent::PARAMS,
    ..About::new("occ", "Optimistic; checks against recent and concurrent commits, in parallel")
};

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    buffered::open(Occ::<P>(RecentWrites::new(&plan.setup)), plan)
}

/// A row that it read or wrote is in the write set of a transaction that is committing.
const COMMITTING: Abort = Abort::because("concurrent-commit");

type Space<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct Occ<P: Platform>(RecentWrites<P>);

impl<P: Platform> Scheme<P> for Occ<P> {
    type Header = VersionWord<P>;
    type Rules<'a> = Client<'a, P>;

    fn rules(&self, client: usize) -> Client<'_, P> {
        Client { reads: self.0.read_set(client), rows: Vec::new() }
    }
}

struct Client<'a, P: Platform> {
    reads: ReadSet<'a, P>,
    /// The rows of `reads`.
    rows: Vec<Row<'a, VersionWord<P>>>,
}

impl<'a, P: Platform> Rules<'a, P> for Client<'a, P> {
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
        space: &mut Space<'a, P>,
    ) -> Result<(), Abort> {
        self.reads.add(row.id);
        self.rows.push(row);
        version::copy(row, image, &mut space.waiter);
        Ok(())
    }

    fn validate(&mut self, space: &mut Space<'a, P>) -> Result<(), Abort> {
        // One that is doomed already must not join, where it would abort others.
        self.reads.catch_up(&mut space.validated)?;
        if space.writes.is_empty() {
            return Ok(());
        }
        space.try_latch().map_err(|_| COMMITTING)?;
        for row in &self.rows {
            space.validated += 1;
            if row.header.load() & LATCHED != 0 && !space.writes.contains(row.id) {
                return Err(COMMITTING);
            }
        }
        // A committer that has left the active set since the last look was listed first.
        self.reads.catch_up(&mut space.validated)?;
        self.reads.enter().list(space.writes.ids());
        Ok(())
    }

    #[inline]
    fn install(&mut self, space: &mut Space<'a, P>, cx: &mut Context<'_, P>) {
        space.install(cx, |word| word + ONE_VERSION);
    }

    #[inline]
    fn end(&mut self, _: &mut Space<'a, P>, _: &mut Context<'_, P>) {}
}
