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

use lockbench_kernels::platform::Platform;

use super::About;
use super::shared::buffered::{self, Rules, Scheme};
use super::shared::recent::{self, ReadSet, RecentWrites};
use super::shared::version::{self, ONE_VERSION, VersionWord};
use super::shared::workspace::Workspace;
use crate::Abort;
use crate::context::Context;
use crate::control::Attempt;
use crate::engine::{Blueprint, Opened};
use crate::storage::Row;

pub(super) const ABOUT: About = About {
    params: recent::PARAMS,
    ..About::new(
        "bocc",
        "Optimistic; checks its reads against recent commits, one writer at a time",
    )
};

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    buffered::open(Bocc::<P>(RecentWrites::new(&plan.setup)), plan)
}

type Space<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct Bocc<P: Platform>(RecentWrites<P>);

impl<P: Platform> Scheme<P> for Bocc<P> {
    type Header = VersionWord<P>;
    type Rules<'a> = Client<'a, P>;

    fn rules(&self, client: usize) -> Client<'_, P> {
        Client { reads: self.0.read_set(client) }
    }
}

struct Client<'a, P: Platform> {
    reads: ReadSet<'a, P>,
}

impl<'a, P: Platform> Rules<'a, P> for Client<'a, P> {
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
        space: &mut Space<'a, P>,
    ) -> Result<(), Abort> {
        self.reads.add(row.id);
        version::copy(row, image, &mut space.waiter);
        Ok(())
    }

    #[inline]
    fn validate(&mut self, space: &mut Space<'a, P>) -> Result<(), Abort> {
        self.reads.catch_up(&mut space.validated)?;
        if space.writes.is_empty() {
            return Ok(());
        }
        space.latch();
        self.reads.catch_up(&mut space.validated)?;
        self.reads.enter_caught_up(&mut space.validated)?.list(space.writes.ids());
        Ok(())
    }

    #[inline]
    fn install(&mut self, space: &mut Space<'a, P>, cx: &mut Context<'_, P>) {
        space.install(cx, |word| word + ONE_VERSION);
    }

    #[inline]
    fn end(&mut self, _: &mut Space<'a, P>, _: &mut Context<'_, P>) {}
}
