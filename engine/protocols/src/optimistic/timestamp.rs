//! Basic timestamp ordering: the serial order is fixed when an attempt starts, and an access that
//! comes too late for it aborts.
//!
//! A row holds the timestamps of its last writer and of its youngest reader. A write *reserves* the
//! row (the paper's prewrite) and keeps its image private until the commit. Older transactions
//! still read the old image; younger ones wait, which cannot deadlock. A retry takes a new
//! timestamp.
//!
//! Unlike `mvcc` it keeps one image, so a reader aborts once a younger writer has committed. Unlike
//! `tictoc` and `maat` it cannot move a transaction in the order, and it has nothing to validate.
//!
//! Source: Bernstein and Goodman, "Concurrency Control in Distributed Database Systems" (ACM
//! Computing Surveys 1981), section 4.1. Departures:
//!
//! - A timestamp is the clock and the client's number, so there is no shared counter.
//! - A row has one reservation at a time, and it counts as a read. Waiters are not queued by age.
//! - There is no Thomas write rule: the log and the checker need every committed write installed.

use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use lockbench_core::protocol::{
    About, Attempt, Context, OpenContext, Opened, ProtocolFactory, Row,
};
use lockbench_core::{Abort, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Moment};

use super::frame::buffered::{self, OccHooks, OccProtocol};
use super::frame::version_word::{self, RowTimestamps};
use super::frame::workspace::Workspace;

/// Opens `timestamp`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("timestamp", "Timestamp ordering; an access that comes too late for it aborts")
            .with_params(&[locks::SPIN.spec()])
            .with_row_overhead_bytes(16);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let timestamps_per_ns = 2 * open_cx.setup.clients as u64;
        buffered::open::<P>(Clock { opened: P::now(), timestamps_per_ns }, open_cx)
    }
}

/// The lowest bit of a row's read timestamp: the transaction with that timestamp has reserved the
/// row. Timestamps are even, which leaves room for this and for the write timestamp's latch.
const RESERVED: u64 = 1;

/// A younger transaction has already written the row.
const LATE_READ: Abort = Abort::because("late-read");
/// A younger transaction has already read, reserved or written the row.
const LATE_WRITE: Abort = Abort::because("late-write");

type TimestampWorkspace<'a, P> = Workspace<'a, P, RowTimestamps<P>>;

/// The source of timestamps. They overflow after 104 days with 1,024 clients.
#[derive(Clone, Copy)]
struct Clock {
    opened: Moment,
    timestamps_per_ns: u64,
}

impl<P: Platform> OccProtocol<P> for Clock {
    type Header = RowTimestamps<P>;
    type OccHooks<'a> = TimestampTxn<'a, P>;

    fn hooks(&self, client: usize) -> TimestampTxn<'_, P> {
        let offset = 2 * client as u64;
        TimestampTxn { clock: *self, offset, timestamp: offset, reserved: Vec::new() }
    }
}

struct TimestampTxn<'a, P: Platform> {
    clock: Clock,
    /// Distinguishes this client's timestamps from those that others take in the same nanosecond.
    offset: u64,
    timestamp: u64,
    reserved: Vec<Row<'a, RowTimestamps<P>>>,
}

impl<'a, P: Platform> TimestampTxn<'a, P> {
    /// Raises a row's read timestamp to at least `least`, once no older transaction has it
    /// reserved. Returns what it held before.
    #[inline]
    fn raise(
        &self,
        row: Row<'a, RowTimestamps<P>>,
        least: u64,
        workspace: &mut TimestampWorkspace<'a, P>,
    ) -> u64 {
        let (word, timestamp) = (&row.header.read, self.timestamp);
        loop {
            let older_writer = |read: u64| read & RESERVED != 0 && read < timestamp;
            let read = workspace.waiter.wait_while(row.id, word, older_writer);
            if read >= least || word.compare_exchange(read, least, AcqRel, Relaxed).is_ok() {
                return read;
            }
        }
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for TimestampTxn<'a, P> {
    type Header = RowTimestamps<P>;

    const VALIDATES: bool = false;

    #[inline]
    fn begin(&mut self, _: Attempt) {
        let Clock { opened, timestamps_per_ns } = self.clock;
        let now = (P::now() - opened).0 * timestamps_per_ns + self.offset;
        self.timestamp = now.max(self.timestamp + timestamps_per_ns);
    }

    /// The read timestamp is never below the write timestamp, so it alone decides.
    #[inline]
    fn claim(
        &mut self,
        row: Row<'a, RowTimestamps<P>>,
        workspace: &mut TimestampWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        let reservation = self.timestamp | RESERVED;
        let before = self.raise(row, reservation, workspace);
        if before < reservation {
            self.reserved.push(row);
        }
        if before > reservation { Err(LATE_WRITE) } else { Ok(()) }
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, RowTimestamps<P>>,
        image: &mut [u64],
        workspace: &mut TimestampWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.raise(row, self.timestamp, workspace);
        let written = version_word::copy(row, image, &mut workspace.waiter);
        if written > self.timestamp { Err(LATE_READ) } else { Ok(()) }
    }

    #[inline]
    fn validate(&mut self, _: &mut TimestampWorkspace<'a, P>) -> Result<(), Abort> {
        Ok(())
    }

    #[inline]
    fn install(&mut self, workspace: &mut TimestampWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.latch_uncontended();
        workspace.install(cx, |_| self.timestamp);
    }

    #[inline]
    fn end(&mut self, workspace: &mut TimestampWorkspace<'a, P>, _: &mut Context<'_, P>) {
        if !self.reserved.is_empty() {
            self.reserved.iter().for_each(|row| row.header.read.store(self.timestamp, Release));
            workspace.waiter.wake(self.reserved.drain(..).map(|row| row.id));
        }
    }
}
