//! TicToc: optimistic execution, with a commit timestamp worked out from the rows themselves.
//!
//! Each row carries a lease in logical time. A committer latches the rows that it wrote, and picks
//! the earliest time that is after their leases and not before any image that it read. It then
//! extends the leases of its reads to that time, and aborts if one has been replaced or is latched.
//!
//! Unlike `silo`, it can commit after a row that it read was overwritten, by taking a time before
//! the overwrite. It pays by writing to rows that it only read, and its serial order need not agree
//! with real time. Unlike `sundial` it locks nothing until it commits.
//!
//! Source: Yu, Pavlo, Sanchez and Devadas, "TicToc: Time Traveling Optimistic Concurrency Control"
//! (SIGMOD 2016), with its no-wait latching and its preemptive aborts. Departures:
//!
//! - After a few tries at its latches a committer waits for them in order, so that it cannot starve.
//! - The preemptive check runs only after a latch was found taken, when it can save a wait.
//! - There is no timestamp history, from which the paper measured no gain.

use lockbench_kernels::platform::{LatchBackoff, Platform};

use super::About;
use super::shared::buffered::{self, OVERWRITTEN, Rules, Scheme};
use super::shared::lease::{Lease, Leases};
use super::shared::version::{self, VersionWord};
use super::shared::workspace::Workspace;
use crate::Abort;
use crate::context::Context;
use crate::engine::{Blueprint, Opened};
use crate::storage::Row;

pub(super) const ABOUT: About = About {
    real_time: false,
    params: buffered::PARAMS,
    ..About::new("tictoc", "Optimistic; a commit picks a logical time at which its reads all held")
};

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    buffered::open::<P>(TicToc, plan)
}

const NO_WAIT_TRIES: usize = 4;

type Space<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct TicToc;

impl<P: Platform> Scheme<P> for TicToc {
    type Header = VersionWord<P>;
    type Rules<'a> = Client<'a, P>;

    fn rules(&self, _: usize) -> Client<'_, P> {
        Client { leases: Leases::default(), time: 0 }
    }
}

struct Client<'a, P: Platform> {
    leases: Leases<'a, P>,
    /// The commit time, once validated.
    time: u64,
}

impl<'a, P: Platform> Client<'a, P> {
    /// Latches the written rows. It holds none while it waits, since that would abort their readers.
    #[inline]
    fn latch(&self, space: &mut Space<'a, P>) -> Result<(), Abort> {
        let mut backoff = LatchBackoff::default();
        for _ in 0..NO_WAIT_TRIES {
            let Err(taken) = space.try_latch() else { return Ok(()) };
            P::wait_for_latch(|| backoff.pause::<P>());
            version::unlatched(taken, &mut space.waiter);
            if self.leases.any_lost(self.leases.commit_time(space.writes.rows())) {
                return Err(OVERWRITTEN);
            }
        }
        space.latch();
        Ok(())
    }
}

impl<'a, P: Platform> Rules<'a, P> for Client<'a, P> {
    type Header = VersionWord<P>;

    #[inline(always)]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        space: &mut Space<'a, P>,
    ) -> Result<(), Abort> {
        self.leases.read(row, image, &mut space.waiter);
        Ok(())
    }

    #[inline]
    fn validate(&mut self, space: &mut Space<'a, P>) -> Result<(), Abort> {
        self.latch(space)?;
        self.time = self.leases.commit_time(space.writes.rows());
        let replaces = |row| space.writes.contains(row);
        self.leases.extend(self.time, &mut space.validated, replaces, |_| false)
    }

    #[inline]
    fn install(&mut self, space: &mut Space<'a, P>, cx: &mut Context<'_, P>) {
        space.install(cx, |_| Lease::at(self.time).0);
    }

    #[inline]
    fn end(&mut self, _: &mut Space<'a, P>, _: &mut Context<'_, P>) {
        self.leases.clear();
    }
}
