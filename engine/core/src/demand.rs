//! What a trial will take of the machine, worked out before anything is loaded.
//!
//! The loaded rows are known exactly. Inserted rows, old versions and a recorded history depend on
//! how fast the trial runs, so they are estimated from the size of its transactions, for a fast
//! CPU that meets no conflicts.

use std::time::Duration;

use lockbench_input::params::ParamError;

use crate::protocol::{self, Isolation, OpenContext};
use crate::recording::Recording;
use crate::settings::{OP_DELAY, Setup};
use crate::storage::{Index, RowLayout, TableSpec};
use crate::workload::{TransactionSize, Workload};
use crate::{locks, modelled_delays};

/// An entry in a read set or a list of locks, under a usual protocol and under the hungriest.
const TRACKED_ROW_BYTES: u64 = 72;
const MOST_TRACKED_ROW_BYTES: u64 = 176;
/// What an old version or a buffered write takes beside its image.
const VERSION_BYTES: u64 = 40;
/// A client's latency histogram for one type of transaction.
const HISTOGRAM_BYTES: u64 = 12 << 10;
/// Judging a history takes a few times the memory of recording it.
const JUDGING_BYTES: u64 = 6 * Recording::BUDGET_BYTES as u64;
/// For one access in a history: the time to make it, and the memory and the time to judge it.
const RECORDED_ROW_NS: f64 = 200.0;
const JUDGED_ROW_BYTES: u64 = 110;
const JUDGED_ROW_NS: u64 = 350;
/// The time that a row adds to a transaction so large that it misses every cache.
const COLD_ROW_NS: u64 = 300;

/// The memory, threads and time of one trial.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The tables and the protocol's structures, at the sizes that they are built for.
    pub sized_bytes: u64,
    /// The memory that the trial is likely to touch.
    pub peak_bytes: u64,
    /// The address space that the tables reserve.
    pub reserved_bytes: u64,
    /// The most that it takes outside the tables.
    pub heap_bytes: u64,
    pub extra_clients: usize,
    /// The most that the protocol and the commit path start.
    pub background_threads: usize,
    pub size: TransactionSize,
    /// The size of a row, on average over all the tables.
    pub row_bytes: u64,
    /// The modelled delays of one transaction.
    pub delay: Duration,
    /// How long the last transactions run on after the window closes, conflicts aside.
    pub drain: Duration,
    /// How long the history takes to judge.
    pub judging: Duration,
}

impl Demand {
    /// Also checks the protocol's parameters.
    pub fn of(
        workload: &dyn Workload,
        protocol: &protocol::About,
        setup: &Setup<'_>,
    ) -> Result<Self, ParamError> {
        let (tables, procedures) = (tables(workload, setup), workload.procedures());
        let (size, setup) = (workload.transaction_size(), &with_extra_clients(setup, workload));
        let needs = |setup| (protocol.needs)(&OpenContext::new(setup, &tables, &procedures));
        let (grown, at_start) =
            (needs(*setup)?, needs(setup.with(|it| it.length = Duration::ZERO))?);
        let header = RowLayout::new(setup.params).header_room(protocol.row_overhead_bytes);
        let total = |bytes: &dyn Fn(&TableSpec) -> u64| sum(tables.iter().map(bytes));
        let (row_bytes, clients) = (mean_row_bytes(&tables), setup.clients as u64);
        let transactions = size.likely_transactions(size.cpu_ns(&tables), setup);

        let written = size.most_writes.saturating_mul(row_bytes + VERSION_BYTES);
        let versions = grown.saturating_sub(at_start).min(written.saturating_mul(transactions));
        let tracks_reads = protocol.isolation == Isolation::Serializable;
        let tracked = if tracks_reads { size.most_rows } else { size.most_writes };
        let each_client = sum([
            tracked.saturating_mul(TRACKED_ROW_BYTES),
            written,
            procedures.len() as u64 * HISTOGRAM_BYTES,
        ]);
        let lock_hash = locks::memory_bytes(setup.params);
        let has_lock_hash = protocol.params.iter().any(|it| it.name == locks::CELLS.spec().name);
        let judged = if setup.record { judged_rows(size, setup) } else { 0 };
        let heap_bytes = sum([
            at_start,
            versions,
            if has_lock_hash { lock_hash } else { 0 },
            each_client.saturating_mul(clients),
            judged * JUDGED_ROW_BYTES,
        ]);
        let hungrier = tracked.saturating_mul(MOST_TRACKED_ROW_BYTES - TRACKED_ROW_BYTES);
        let judging = if setup.record { JUDGING_BYTES } else { 0 };
        let delay = delay(size, setup);
        Ok(Self {
            sized_bytes: sum([total(&|it| it.memory_bytes(header)), grown, lock_hash, judging]),
            peak_bytes: sum([total(&|it| it.likely_bytes(header, transactions)), heap_bytes]),
            reserved_bytes: total(&|it| it.reserved_bytes(header)),
            heap_bytes: sum([heap_bytes, hungrier.saturating_mul(clients)]),
            extra_clients: workload.extra_clients(),
            // The one is the acknowledger.
            background_threads: (protocol.background_threads)(setup.params) + 1,
            size,
            row_bytes,
            delay,
            drain: delay + last_transactions(size, setup),
            judging: Duration::from_nanos(judged * JUDGED_ROW_NS),
        })
    }
}

/// The workload's tables, with no more room to grow than the setup's headroom allows.
pub fn tables(workload: &dyn Workload, setup: &Setup<'_>) -> Vec<TableSpec> {
    let (tables, size) = (workload.tables(), workload.transaction_size());
    let Some(headroom) = setup.headroom else { return tables };

    let transactions = size.likely_transactions(size.cpu_ns(&tables), setup);
    tables.into_iter().map(|table| table.with_headroom(headroom, transactions)).collect()
}

/// The setup as a protocol sees it.
pub fn with_extra_clients<'a>(setup: &Setup<'a>, workload: &dyn Workload) -> Setup<'a> {
    setup.with(|it| it.clients = setup.clients + workload.extra_clients())
}

impl TransactionSize {
    /// What a usual transaction takes on a fast CPU.
    fn cpu_ns(self, tables: &[TableSpec]) -> f64 {
        const BYTES_PER_NS: f64 = 8.0;
        let copying = self.usual_rows() as f64 * mean_row_bytes(tables) as f64 / BYTES_PER_NS;
        let has_tree = tables.iter().any(|table| table.index == Index::Tree);
        let statement_ns = if has_tree { 250.0 } else { 60.0 };
        60.0 + statement_ns * self.statements as f64 + 10.0 * self.scanned_rows as f64 + copying
    }

    /// The rows that a usual transaction touches.
    pub fn usual_rows(self) -> u64 {
        self.statements.saturating_add(self.scanned_rows).max(1)
    }

    /// How many a trial is likely to run, if each takes `cpu_ns`.
    fn likely_transactions(self, cpu_ns: f64, setup: &Setup<'_>) -> u64 {
        /// The virtual time of a step that meets no contention.
        const STEP_NS: f64 = 8.0;
        let by_time = setup.with(|it| (it.cpus, it.effort) = (it.cpus.min(self.most_cpus), None));
        let by_steps =
            setup.effort.map_or(u64::MAX, |steps| (steps as f64 * STEP_NS / cpu_ns) as u64);
        // However short the trial, each client ends the transaction that it has begun.
        by_time.most_transactions(1e9 / cpu_ns).min(by_steps).saturating_add(setup.clients as u64)
    }
}

/// The accesses in a recorded history, which the budget of recording bounds.
fn judged_rows(size: TransactionSize, setup: &Setup<'_>) -> u64 {
    let rows = size.usual_rows();
    let cpu_ns = rows as f64 * RECORDED_ROW_NS;
    // A simulated step takes the same virtual time whether or not it is recorded.
    let cpu_ns = if setup.effort.is_some() { size.cpu_ns(&[]) } else { cpu_ns };
    let paced = (JUDGING_BYTES / JUDGED_ROW_BYTES).max(rows.saturating_mul(setup.clients as u64));
    let rows = size.likely_transactions(cpu_ns, setup).saturating_mul(rows);
    rows.min(paced).min(u64::MAX / JUDGED_ROW_NS)
}

/// The work of a last transaction by every client.
fn last_transactions(size: TransactionSize, setup: &Setup<'_>) -> Duration {
    let turns = setup.clients.div_ceil(setup.cpus.max(1)) as u64;
    let work = size.usual_rows().saturating_mul(COLD_ROW_NS).saturating_mul(turns);
    Duration::from_nanos(work)
}

fn delay(size: TransactionSize, setup: &Setup<'_>) -> Duration {
    let delays = modelled_delays(setup).into_iter().map(|delay| {
        let each_statement = delay.name == OP_DELAY.spec().name;
        delay.asked.0.saturating_mul(if each_statement { size.statements } else { 1 })
    });
    Duration::from_nanos(sum(delays))
}

fn mean_row_bytes(tables: &[TableSpec]) -> u64 {
    let rows = |table: &TableSpec| table.expected_rows as f64;
    let bytes: f64 = tables.iter().map(|table| rows(table) * table.image_bytes() as f64).sum();
    (bytes / tables.iter().map(rows).sum::<f64>().max(1.0)) as u64
}

fn sum(parts: impl IntoIterator<Item = u64>) -> u64 {
    parts.into_iter().fold(0, u64::saturating_add)
}
