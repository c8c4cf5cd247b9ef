//! Sundial: writers lock as they go, and readers hold logical leases.
//!
//! A write takes the row's lock under wait-die and freezes its lease, but keeps the new image
//! private, so readers go on reading the old one. A committer picks the earliest time that is after
//! the frozen leases and not before any image that it read, and extends the leases of its reads to
//! that time. It aborts if one has been replaced, or frozen by another.
//!
//! The leases are those of `tictoc`. The difference is that two writers of a row are put in order
//! when the second arrives, by a wait if it is the older, rather than by an abort at commit.
//!
//! Source: Yu, Xia, Pavlo, Sanchez, Rudolph and Devadas, "Sundial: Harmonizing Concurrency Control
//! and Caching in a Distributed OLTP Database Management System" (VLDB 2018). There is one machine
//! here, so there is no cache of remote rows.

use std::sync::atomic::Ordering::SeqCst;

use lockbench_core::figures::part;
use lockbench_core::protocol::{
    About, Attempt, Context, Header, OpenContext, Opened, ProtocolFactory, Row, RowMap,
};
use lockbench_core::waiting::WAITS;
use lockbench_core::{Abort, locks};
use lockbench_input::params::Spec;
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{LockTable, LockWord, Locker, Mode, Resource};
use lockbench_kernels::platform::AtomicInt;

use super::frame::buffered::{self, OccHooks, OccProtocol, TIME_VALIDATION};
use super::frame::lease::{FROZEN, Lease, Leases};
use super::frame::version_word::{HasVersionWord, VersionWord};
use super::frame::workspace::Workspace;
use crate::locking::wait_die;

const PARAMS: &[Spec] =
    &[locks::CELLS.spec(), locks::TIMEOUT.spec(), locks::SPIN.spec(), TIME_VALIDATION.spec()];

/// Opens `sundial`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("sundial", "Writers lock under wait-die; readers hold leases in logical time")
            .without_real_time()
            .with_params(PARAMS)
            .with_row_overhead_bytes(16);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let mut table =
            locks::table_config(open_cx.setup.params, open_cx.setup.clients, open_cx.setup.cpus);
        wait_die::configure(&mut table);
        buffered::open(Sundial::<P>(LockTable::new(table)), open_cx)
    }
}

#[repr(C)]
struct LockedLease<P: Platform> {
    lease: VersionWord<P>,
    lock: LockWord<P>,
}

// SAFETY: both of its words are headers.
unsafe impl<P: Platform> Header for LockedLease<P> {}

impl<P: Platform> HasVersionWord<P> for LockedLease<P> {
    #[inline]
    fn version(&self) -> &VersionWord<P> {
        &self.lease
    }
}

type SundialWorkspace<'a, P> = Workspace<'a, P, LockedLease<P>>;

struct Sundial<P: Platform>(LockTable<P>);

impl<P: Platform> OccProtocol<P> for Sundial<P> {
    type Header = LockedLease<P>;
    type OccHooks<'a> = SundialTxn<'a, P>;

    fn hooks(&self, client: usize) -> SundialTxn<'_, P> {
        let locker = self.0.locker(client);
        SundialTxn { locker, frozen: RowMap::default(), leases: Leases::default(), time: 0 }
    }

    fn waits(&self) -> String {
        self.0.describe_waits()
    }

    fn check(&self) -> Result<(), String> {
        match self.0.entries() {
            0 => Ok(()),
            left => Err(format!("{left} rows still have a queue after every transaction ended")),
        }
    }
}

struct SundialTxn<'a, P: Platform> {
    locker: Locker<'a, P>,
    /// The rows that the attempt has locked, and whose leases it has frozen.
    frozen: RowMap<&'a VersionWord<P>>,
    leases: Leases<'a, P>,
    /// The commit time, once validated.
    time: u64,
}

impl<'a, P: Platform> OccHooks<'a, P> for SundialTxn<'a, P> {
    type Header = LockedLease<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt) {
        self.locker.set_age(attempt.age);
    }

    #[inline]
    fn claim(
        &mut self,
        row: Row<'a, LockedLease<P>>,
        _: &mut SundialWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        let LockedLease { lease, lock } = row.header;
        self.locker.acquire(Resource::embedded(row.id.into(), lock), Mode::Exclusive)?;
        lease.0.fetch_or(FROZEN, SeqCst);
        self.frozen.get_or_insert(row.id, lease);
        Ok(())
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, LockedLease<P>>,
        image: &mut [u64],
        workspace: &mut SundialWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.leases.read(row, image, &mut workspace.waiter);
        Ok(())
    }

    #[inline]
    fn validate(&mut self, workspace: &mut SundialWorkspace<'a, P>) -> Result<(), Abort> {
        self.time = self.leases.commit_time(workspace.writes.rows());
        let (replaces, holds) =
            (|row| workspace.writes.contains(row), |row| self.frozen.contains(row));
        self.leases.extend(self.time, &mut workspace.validated, replaces, holds)
    }

    #[inline]
    fn install(&mut self, workspace: &mut SundialWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.latch_uncontended();
        workspace.install(cx, |_| Lease::at(self.time).0);
    }

    #[inline]
    fn end(&mut self, _: &mut SundialWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        for (_, lease) in self.frozen.entries() {
            // Installing a row has already cleared its `FROZEN` bit, and others may now be
            // extending its lease.
            if lease.load() & FROZEN != 0 {
                lease.release(|word| word & !FROZEN);
            }
        }
        self.frozen.clear();
        self.leases.clear();
        self.locker.release_all();
        let waits = self.locker.take_waits();
        cx.tally(WAITS, waits.count);
        cx.spent(part::WAITING, waits.time);
    }
}
