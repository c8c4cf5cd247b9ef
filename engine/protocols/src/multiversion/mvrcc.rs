//! Multi-version range concurrency control: timestamp ordering, with a scan treated as one read of
//! each logical range that it enters.
//!
//! A range holds the timestamp of its youngest scanner, and a list of its uncommitted writers. A
//! writer joins the list before it touches a row there, and aborts if a younger transaction has
//! scanned the range. A scanner examines the whole list, and aborts if an older writer is on it.
//! Otherwise it reads the versions from before its timestamp, and leaves the rows' read timestamps
//! alone. Single rows are handled as in `mvcc`.
//!
//! Unlike under `rocc`, a younger writer never aborts a scan. But a range knows no keys, so a scan
//! that only reaches into one conflicts with all its writers.
//!
//! Source: Deuteronomy's (Levandoski and others, VLDB 2015), as Wang and others describe it (ICDE
//! 2018), section VI. Departures:
//!
//! - A list is under a mutex, in its range's cache line, where Deuteronomy's is latch-free.
//! - A writer leaves the list when it ends, so a scanner examines no finished writers.

use std::ops::RangeInclusive;

use lockbench_core::protocol::{
    About, Attempt, Change, Context, OpenContext, Opened, Protocol, ProtocolFactory, Purpose,
    Release, Row, Storage, TxnManager,
};
use lockbench_core::{Abort, Figure, RowId, TableId, assemble, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Mutex, MutexGuard};
use lockbench_kernels::range_registry::RangeId;
use smallvec::SmallVec;

use super::mvcc::{self, Mvcc, MvccHeader};
use super::versions::{self, VersionTs};
use crate::optimistic::frame::buffered::{
    SCANS_VALIDATED, VALIDATED_FOR_SCANS, VALIDATED_PER_SCAN, VALIDATION,
};
use crate::optimistic::ranges::{self, ENTERED, EXAMINED, Partition, ScanSegment};

/// Opens `mvrcc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About = About::new(
        "mvrcc",
        "As mvcc, with a scan's timestamp left on whole ranges instead of rows",
    )
    .with_params(&[
        locks::SPIN.spec(),
        versions::UNDO_BYTES.spec(),
        ranges::RANGES.spec(),
        ranges::REGISTRATION.spec(),
    ])
    .with_row_overhead_bytes(mvcc::Factory::ABOUT.row_overhead_bytes)
    .with_in_force(|open_cx, values| {
        versions::in_force(open_cx, values);
        ranges::in_force(open_cx, values);
    })
    .with_needs(|open_cx| {
        const RANGE_BYTES: u64 = 64;
        let ranges = ranges::partition(open_cx)?.len() as u64;
        Ok(versions::memory_bytes(&open_cx.setup)? + ranges * RANGE_BYTES)
    });

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let partition = ranges::partition(open_cx)?;
        let ranges: Box<[_]> =
            (0..partition.len()).map(|_| LatchedRange(Mutex::default())).collect();
        P::label(&*ranges, "range lists");
        assemble(Mvrcc::<P> { rows: Mvcc::new(open_cx), partition, ranges }, open_cx)
    }
}

/// A younger transaction has scanned some of the row's range.
const RANGE_SCANNED: Abort = Abort::because("range-scanned");
/// An older transaction has an uncommitted write somewhere in a scanned range.
const RANGE_WRITTEN: Abort = Abort::because("range-written");

#[derive(Default)]
struct RangeState {
    /// The timestamp of the youngest scanner.
    scanned: u64,
    /// The uncommitted writers, in no order. Each stays until its versions are committed or
    /// removed.
    writers: SmallVec<[VersionTs; 4]>,
}

#[repr(align(64))]
struct LatchedRange<P: Platform>(Mutex<P, RangeState>);

struct Mvrcc<P: Platform> {
    rows: Mvcc<P>,
    partition: Partition,
    ranges: Box<[LatchedRange<P>]>,
}

impl<P: Platform> Mvrcc<P> {
    #[inline]
    fn lock_range(&self, range: RangeId) -> MutexGuard<'_, P, RangeState> {
        let state = self.ranges[range.0 as usize].0.lock();
        if state.writers.spilled() {
            P::touch(&state.writers[..], Access::Write);
        }
        state
    }
}

impl<P: Platform> Protocol<P> for Mvrcc<P> {
    type Header = MvccHeader<P>;
    type TxnManager<'a> = MvrccTxn<'a, P>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(
        &'a self,
        storage: &'a Storage<MvccHeader<P>>,
        client: usize,
    ) -> MvrccTxn<'a, P> {
        let rows = self.rows.txn_manager(storage, client);
        MvrccTxn { protocol: self, rows, joined: Vec::new(), entered: 0, examined: 0 }
    }

    fn waits(&self) -> String {
        self.rows.waits()
    }

    fn figures(&self) -> Vec<Figure> {
        [&self.rows.figures()[..], &[VALIDATED_PER_SCAN], &ranges::FIGURES].concat()
    }

    fn check(&self) -> Result<(), String> {
        match self.ranges.iter().position(|range| !range.0.lock().writers.is_empty()) {
            Some(range) => Err(format!("range {range} has a writer after every transaction ended")),
            None => Ok(()),
        }
    }
}

struct MvrccTxn<'a, P: Platform> {
    protocol: &'a Mvrcc<P>,
    rows: mvcc::MvccTxn<'a, P>,
    /// The ranges whose lists this attempt is on.
    joined: Vec<RangeId>,
    entered: u64,
    examined: u64,
}

impl<P: Platform> MvrccTxn<'_, P> {
    /// Joins the writers of the row's range. From then on, no younger scan can enter it.
    #[inline]
    fn join(&mut self, row: RowId) -> Result<(), Abort> {
        let range = self.protocol.partition.range_of(row);
        let Some(range) = range.filter(|range| self.joined.last() != Some(range)) else {
            return Ok(());
        };
        let (mut state, own) = (self.protocol.lock_range(range), self.rows.timestamp);
        if state.scanned > own.0 {
            return Err(RANGE_SCANNED);
        }
        if !state.writers.contains(&own) {
            state.writers.push(own);
            self.joined.push(range);
        }
        Ok(())
    }

    /// Marks the ranges as scanned. From then on, no older writer can join them.
    fn enter(&mut self, segment: &ScanSegment) -> Result<(), Abort> {
        let own = self.rows.timestamp;
        segment.ranges().try_for_each(|range| {
            let mut state = self.protocol.lock_range(range);
            self.entered += 1;
            self.examined += state.writers.iter().filter(|&&writer| writer != own).count() as u64;
            P::compute(state.writers.len());
            if state.writers.iter().any(|&writer| writer < own) {
                return Err(RANGE_WRITTEN);
            }
            state.scanned = state.scanned.max(own.0);
            Ok(())
        })
    }

    #[inline]
    fn end(&mut self, cx: &mut Context<'_, P>) {
        for range in self.joined.drain(..) {
            self.protocol.lock_range(range).writers.retain(|writer| *writer != self.rows.timestamp);
        }
        if self.entered > 0 {
            cx.tally(SCANS_VALIDATED, 1);
            cx.tally(ENTERED, std::mem::take(&mut self.entered));
            cx.tally(EXAMINED, self.examined);
            cx.tally(VALIDATED_FOR_SCANS, std::mem::take(&mut self.examined));
        }
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for MvrccTxn<'a, P> {
    type Header = MvccHeader<P>;

    const GUARDS_GAPS: bool = false;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.rows.begin(attempt, cx);
    }

    #[inline]
    fn read(
        &mut self,
        row: Row<'a, MvccHeader<P>>,
        purpose: Purpose,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        match purpose {
            Purpose::Scan => {
                self.rows.copy(row, image, false);
                return Ok(());
            }
            Purpose::Update => self.join(row.id)?,
            _ => {}
        }
        self.rows.read(row, purpose, image, cx)
    }

    #[inline]
    fn modify(
        &mut self,
        row: Row<'a, MvccHeader<P>>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.join(row.id)?;
        self.rows.modify(row, change, image, cx)
    }

    fn begin_scan(
        &mut self,
        table: TableId,
        keys: &RangeInclusive<u64>,
        cx: &mut Context<'_, P>,
    ) -> Result<u64, Abort> {
        let segment = self.protocol.partition.segment(table, keys);
        let start = P::now_less_latch_waits();
        let entered = self.enter(&segment);
        cx.spent(VALIDATION, P::now_less_latch_waits() - start);
        entered.map(|()| segment.last_key)
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.rows.commit(cx)?;
        self.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.rows.abort(cx);
        self.end(cx);
    }
}
