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
//! - After a few tries at its latches a committer waits for them in order, so that it cannot
//!   starve.
//! - The preemptive check runs only after a latch was found taken, when it can save a wait.
//! - There is no timestamp history, from which the paper measured no gain.

use lockbench_core::Abort;
use lockbench_core::protocol::{About, Context, OpenContext, Opened, ProtocolFactory, Row};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::LatchBackoff;

use super::frame::buffered::{self, OVERWRITTEN, OccHooks, OccProtocol};
use super::frame::lease::{Lease, Leases};
use super::frame::version_word::{self, VersionWord};
use super::frame::workspace::Workspace;

/// Opens `tictoc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "tictoc",
        "Optimistic; a commit picks a logical time at which its reads all held",
    )
    .without_real_time()
    .with_params(buffered::PARAMS);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open::<P>(TicToc, open_cx)
    }
}

const NO_WAIT_TRIES: usize = 4;

type TicTocWorkspace<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct TicToc;

impl<P: Platform> OccProtocol<P> for TicToc {
    type Header = VersionWord<P>;
    type OccHooks<'a> = TicTocTxn<'a, P>;

    fn hooks(&self, _: usize) -> TicTocTxn<'_, P> {
        TicTocTxn { leases: Leases::default(), time: 0 }
    }
}

struct TicTocTxn<'a, P: Platform> {
    leases: Leases<'a, P>,
    /// The commit time, once validated.
    time: u64,
}

impl<'a, P: Platform> TicTocTxn<'a, P> {
    /// Latches the written rows. It holds none while it waits, since that would abort their
    /// readers.
    #[inline]
    fn latch(&self, workspace: &mut TicTocWorkspace<'a, P>) -> Result<(), Abort> {
        let mut backoff = LatchBackoff::default();
        for _ in 0..NO_WAIT_TRIES {
            let Err(taken) = workspace.try_latch() else { return Ok(()) };
            P::wait_for_latch(|| backoff.pause::<P>());
            version_word::unlatched(taken, &mut workspace.waiter);
            if self.leases.any_expired(self.leases.commit_time(workspace.writes.rows())) {
                return Err(OVERWRITTEN);
            }
        }
        workspace.latch();
        Ok(())
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for TicTocTxn<'a, P> {
    type Header = VersionWord<P>;

    #[inline(always)]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        workspace: &mut TicTocWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.leases.read(row, image, &mut workspace.waiter);
        Ok(())
    }

    #[inline]
    fn validate(&mut self, workspace: &mut TicTocWorkspace<'a, P>) -> Result<(), Abort> {
        self.latch(workspace)?;
        self.time = self.leases.commit_time(workspace.writes.rows());
        let replaces = |row| workspace.writes.contains(row);
        self.leases.extend(self.time, &mut workspace.validated, replaces, |_| false)
    }

    #[inline]
    fn install(&mut self, workspace: &mut TicTocWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.install(cx, |_| Lease::at(self.time).0);
    }

    #[inline]
    fn end(&mut self, _: &mut TicTocWorkspace<'a, P>, _: &mut Context<'_, P>) {
        self.leases.clear();
    }
}
