//! MaaT: each attempt has a range of possible commit timestamps, which its conflicts narrow.
//!
//! A read raises the attempt's lower bound past the row's writer, and leaves a *soft lock*, which
//! blocks nobody. A committer picks a timestamp after the committed readers and writers of the rows
//! that it wrote, and lowers the upper bound of their running readers to just before it. An attempt
//! aborts only when its range is empty.
//!
//! Unlike `focc`, a reader whose row is overwritten lives on. Unlike `tictoc`, whose writers cannot
//! see running readers, a writer leaves room for them below its own timestamp.
//!
//! Source: Mahmoud, Arora, Nawab, Agrawal and El Abbadi, "MaaT: Effective and Scalable Coordination
//! of Distributed Transactions in the Cloud" (VLDB 2014). Departures, for one machine:
//!
//! - A timestamp is fixed at validation, since there are no other servers' ranges to intersect.
//! - A committer latches its rows from validation to install, and looks for their readers then.
//!   That does the work of soft write locks, and lets validations run in parallel.
//!
//! # Invariant
//!
//! A committer bounds every running reader before it fixes its own timestamp, and goes after any
//! that has fixed one first. So of two that each wrote what the other read, at most one commits.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{
    About, Attempt, Context, OpenContext, Opened, ProtocolFactory, Row,
};
use lockbench_core::{Abort, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt};

use super::frame::buffered::{self, OccHooks, OccProtocol};
use super::frame::readers::{Reader, ReaderRegistry, WithReaders};
use super::frame::version_word::{LATCHED, ONE_VERSION as TICK, RowTimestamps};
use super::frame::workspace::Workspace;

/// Opens `maat`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("maat", "Optimistic; conflicts narrow each transaction's range of timestamps")
            .without_real_time()
            .with_params(&[
                locks::SPIN.spec(),
                buffered::TIME_VALIDATION.spec(),
                locks::READ_BIAS.spec(),
            ])
            .with_row_overhead_bytes(24);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let range =
            |_| CachePadded::new(TimestampRange { lower: Atomic::new(0), upper: Atomic::new(0) });
        let clients = open_cx.setup.clients;
        let maat = Maat::<P> {
            readers: ReaderRegistry::new(&open_cx.setup),
            ranges: (0..clients).map(range).collect(),
        };
        P::label(&*maat.ranges, "timestamp range");
        buffered::open(maat, open_cx)
    }
}

/// The lowest bit of an upper bound, set once that bound is the commit timestamp. Timestamps are
/// even, which leaves this bit free.
const FIXED: u64 = 1;
const UNBOUNDED: u64 = !FIXED;

/// No timestamp is left that agrees with all of its conflicts.
const EMPTY_RANGE: Abort = Abort::because("empty-range");

type Header<P> = WithReaders<P, RowTimestamps<P>>;
type MaatWorkspace<'a, P> = Workspace<'a, P, Header<P>>;

/// An entry of the paper's time table. Both bounds are inclusive.
struct TimestampRange<P: Platform> {
    /// Only its own transaction raises it. Others read it only as a hint of how much room to leave.
    lower: P::AtomicU64,
    /// Other transactions lower it, until its own transaction sets [`FIXED`].
    upper: P::AtomicU64,
}

impl<P: Platform> TimestampRange<P> {
    /// If this range's transaction is still running, lowers its upper bound to just before
    /// `timestamp`. Returns the earliest timestamp, from `timestamp` on, that is after that
    /// transaction.
    fn put_before(&self, timestamp: u64) -> u64 {
        let mut upper = self.upper.load(Acquire);
        while upper & FIXED == 0 && upper >= timestamp {
            match self.upper.compare_exchange(upper, timestamp - TICK, AcqRel, Acquire) {
                Ok(_) => return timestamp,
                Err(changed) => upper = changed,
            }
        }
        timestamp.max((upper & !FIXED) + TICK)
    }

    fn fix(&self, timestamp: u64) -> Result<(), Abort> {
        let mut upper = self.upper.load(Acquire);
        while upper >= timestamp {
            match self.upper.compare_exchange(upper, timestamp | FIXED, AcqRel, Acquire) {
                Ok(_) => return Ok(()),
                Err(changed) => upper = changed,
            }
        }
        Err(EMPTY_RANGE)
    }
}

struct Maat<P: Platform> {
    readers: ReaderRegistry<P>,
    ranges: Box<[CachePadded<TimestampRange<P>>]>,
}

impl<P: Platform> OccProtocol<P> for Maat<P> {
    type Header = Header<P>;
    type OccHooks<'a> = MaatTxn<'a, P>;

    fn hooks(&self, client: usize) -> MaatTxn<'_, P> {
        let reader = self.readers.reader(client);
        MaatTxn { ranges: &self.ranges, range: &self.ranges[client], reader, timestamp: 0 }
    }

    fn check(&self) -> Result<(), String> {
        self.readers.check()
    }
}

struct MaatTxn<'a, P: Platform> {
    ranges: &'a [CachePadded<TimestampRange<P>>],
    range: &'a TimestampRange<P>,
    reader: Reader<'a, P, RowTimestamps<P>>,
    /// The attempt's lower bound, which becomes its commit timestamp.
    timestamp: u64,
}

impl<'a, P: Platform> MaatTxn<'a, P> {
    /// Raises the lower bound to at least `timestamp`.
    #[inline]
    fn raise(&mut self, timestamp: u64) -> Result<(), Abort> {
        if timestamp > self.timestamp {
            self.timestamp = timestamp;
            self.range.lower.store(timestamp, Relaxed);
        }
        if self.timestamp > self.range.upper.load(Acquire) { Err(EMPTY_RANGE) } else { Ok(()) }
    }

    /// Raises the lower bound above the committed readers and writers of the latched rows.
    fn follow_committed(&mut self, workspace: &MaatWorkspace<'a, P>) -> Result<(), Abort> {
        let last = |row: Row<'_, Header<P>>| {
            row.header.read.load(Acquire).max(row.header.written.load() & !LATCHED)
        };
        self.raise(workspace.writes.rows().map(last).max().unwrap_or(0) + TICK)
    }

    /// Orders this attempt after the running readers of the latched rows, leaving their ranges as
    /// wide as it can.
    fn follow_running(&mut self, workspace: &mut MaatWorkspace<'a, P>) -> Result<(), Abort> {
        let (mut above_readers, mut met) = (self.timestamp, 0);
        self.reader.for_each_other_reader(workspace.writes.rows(), |other| {
            above_readers = above_readers.max(self.ranges[other].lower.load(Relaxed) + TICK);
            met += 1;
            Ok(())
        })?;
        workspace.validated += workspace.writes.ids().len() + met;
        if met == 0 {
            return Ok(());
        }
        self.raise(above_readers.min(self.range.upper.load(Acquire)))?;
        let mut timestamp = self.timestamp;
        self.reader.for_each_other_reader(workspace.writes.rows(), |other| {
            timestamp = self.ranges[other].put_before(timestamp);
            Ok(())
        })?;
        self.raise(timestamp)
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for MaatTxn<'a, P> {
    type Header = Header<P>;

    /// Others find this range only through the attempt's soft locks. It has none yet, so plain
    /// stores are safe.
    #[inline]
    fn begin(&mut self, _: Attempt) {
        self.timestamp = TICK;
        self.range.lower.store(TICK, Relaxed);
        self.range.upper.store(UNBOUNDED, Relaxed);
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, Header<P>>,
        image: &mut [u64],
        workspace: &mut MaatWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        let written = self.reader.read(row, image, &mut workspace.waiter);
        self.raise(written + TICK)
    }

    fn validate(&mut self, workspace: &mut MaatWorkspace<'a, P>) -> Result<(), Abort> {
        if !workspace.writes.is_empty() {
            workspace.latch();
            // Check this first, so that an attempt that must abort anyway does not narrow the
            // others' ranges.
            self.follow_committed(workspace)?;
            self.follow_running(workspace)?;
            // A reader that committed meanwhile raised its rows' read timestamps before it left, so
            // look again.
            self.follow_committed(workspace)?;
        }
        self.range.fix(self.timestamp)
    }

    #[inline]
    fn install(&mut self, workspace: &mut MaatWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.install(cx, |_| self.timestamp);
        for row in self.reader.rows() {
            if row.header.read.load(Relaxed) < self.timestamp && !workspace.writes.contains(row.id)
            {
                row.header.read.fetch_max(self.timestamp, Release);
            }
        }
    }

    #[inline]
    fn end(&mut self, _: &mut MaatWorkspace<'a, P>, _: &mut Context<'_, P>) {
        self.reader.leave();
    }
}
