//! Silo: optimistic execution, and a commit that touches nothing but the transaction's own rows.
//!
//! A read notes the row's version and writes nothing shared. A committer latches the rows that it
//! wrote, checks that every row it read still has its version and is not latched by another, and
//! installs under a version above all that it has seen. It is serialized at the moment that it
//! holds all its latches. A scan keeps and re-checks every row that it met, which is the "local
//! read-set validation" of the range-validation literature: hence the alias `lrv`.
//!
//! Unlike `occ` and `bocc` it validates against rows, not against other transactions, so it has no
//! shared list or counter. Unlike `tictoc` it aborts whenever a row that it read has changed.
//!
//! Source: Tu, Zheng, Kohler, Liskov and Madden, "Speedy Transactions in Multicore In-Memory
//! Databases" (SOSP 2013). Departures:
//!
//! - There are no epochs. Silo needs them to order its per-core logs and to take snapshots; here
//!   every protocol shares one log, and read-only transactions validate like the others.
//! - The write set is sorted only when one of its latches is taken.

use lockbench_core::Abort;
use lockbench_core::protocol::{About, Context, OpenContext, Opened, ProtocolFactory, Row};
use lockbench_kernels::Platform;

use super::frame::buffered::{self, OVERWRITTEN, OccHooks, OccProtocol, READ_LOCKED};
use super::frame::version_word::{self, LATCHED, ONE_VERSION, VersionWord};
use super::frame::workspace::Workspace;

/// Opens `silo`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "silo",
        "Optimistic; a commit latches its writes and re-checks each row it read",
    )
    .with_aliases(&["lrv"])
    .with_params(buffered::PARAMS);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        buffered::open::<P>(Silo, open_cx)
    }
}

type SiloWorkspace<'a, P> = Workspace<'a, P, VersionWord<P>>;

struct Silo;

impl<P: Platform> OccProtocol<P> for Silo {
    type Header = VersionWord<P>;
    type OccHooks<'a> = SiloTxn<'a, P>;

    fn hooks(&self, _: usize) -> SiloTxn<'_, P> {
        SiloTxn::new()
    }
}

pub(super) struct SiloTxn<'a, P: Platform> {
    /// The read set: each row, with the version that was read.
    reads: Vec<(Row<'a, VersionWord<P>>, u64)>,
    /// The newest version that this client has read or written.
    newest: u64,
}

impl<'a, P: Platform> SiloTxn<'a, P> {
    pub(super) fn new() -> Self {
        Self { reads: Vec::new(), newest: 0 }
    }

    /// Validates the read set. The caller has latched the written rows.
    #[inline]
    pub(super) fn check_reads(&self, workspace: &mut SiloWorkspace<'a, P>) -> Result<(), Abort> {
        /// How many rows ahead to prefetch. After a long scan, the first rows have left the nearest
        /// caches.
        const AHEAD: usize = 16;
        for (at, &(row, seen)) in self.reads.iter().enumerate() {
            if let Some((later, _)) = self.reads.get(at + AHEAD) {
                P::prefetch(std::ptr::from_ref(later.header).cast());
            }
            workspace.validated += 1;
            match row.header.load() ^ seen {
                0 => {}
                LATCHED if workspace.writes.contains(row.id) => {}
                LATCHED => return Err(READ_LOCKED),
                _ => return Err(OVERWRITTEN),
            }
        }
        Ok(())
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for SiloTxn<'a, P> {
    type Header = VersionWord<P>;

    #[inline(always)]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        workspace: &mut SiloWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        let seen = version_word::copy(row, image, &mut workspace.waiter);
        self.newest = self.newest.max(seen);
        self.reads.push((row, seen));
        Ok(())
    }

    #[inline]
    fn validate(&mut self, workspace: &mut SiloWorkspace<'a, P>) -> Result<(), Abort> {
        workspace.latch();
        self.check_reads(workspace)
    }

    #[inline]
    fn install(&mut self, workspace: &mut SiloWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        let replaced = workspace.writes.rows().map(|row| row.header.load() & !LATCHED);
        self.newest = replaced.fold(self.newest, u64::max) + ONE_VERSION;
        workspace.install(cx, |_| self.newest);
    }

    #[inline]
    fn end(&mut self, _: &mut SiloWorkspace<'a, P>, _: &mut Context<'_, P>) {
        self.reads.clear();
    }
}
