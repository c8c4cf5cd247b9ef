//! Silo's commit for single rows, with scans validated against lists of recent writers.
//!
//! A scan adds no rows to the read set. Before it reads from a range it records a predicate for it:
//! its keys, and the version of the range's list. A committer latches its rows, registers their
//! keys, checks its single reads, and then checks each predicate against the writers registered
//! since. It is serialized when it has registered.
//!
//! A writer that registered before the predicate was recorded needs no check. Its rows were latched
//! by then, the row of an insert included, so the scan waits for them and reads what it installs.

use std::ops::RangeInclusive;

use lockbench_core::protocol::{Context, OpenContext, Row};
use lockbench_core::{Abort, Figure, RowId, TableId};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, ParamError, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::range_registry::{
    Config, Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Variant, Write,
};

use super::{ENTERED, EXAMINED, FIGURES, Partition};
use crate::optimistic::frame::buffered::{OccHooks, OccProtocol};
use crate::optimistic::frame::version_word::{self, VersionWord};
use crate::optimistic::frame::workspace::Workspace;
use crate::optimistic::silo;

pub(crate) const RING: Param<Value> = Param::count(
    "ring",
    "auto",
    1..=Config::MOST_RING as u64,
    "Slots in each list of recent writers; auto shares out 4M, at 256 to 64k a list",
)
.or_words(&["auto"]);

pub(crate) const WRITER_LIST: Param<&str> = Param::choice(
    "writer-list",
    &["lock-free", "mutex"],
    "How a list of recent writers is kept: in a lock-free circular array, or under a mutex",
);

pub(crate) fn in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    super::only_with_registration(RING, open_cx, values);
    super::only_with_registration(WRITER_LIST, open_cx, values);
}

/// A writer that committed since the scan, or is still undecided, has a key that was scanned.
const OVERLAP: Abort = Abort::because("overlap");
/// More was written since the scan than the lists remember.
const OVERFLOW: Abort = Abort::because("overflow");
/// A writer has taken a slot, and has not filled it.
const UNKNOWN_WRITER: Abort = Abort::because("unknown-writer");

/// Which writers share a list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ListScope {
    /// All writers share one list, as in `gwv`.
    One,
    /// The writers of each logical range share a list, as in `rocc`.
    ByRange,
}

/// The size and variant of a registry of recent writers, and the mapping from keys to its lists.
pub(crate) struct RegistryLayout {
    lists: ListScope,
    partition: Partition,
    variant: Variant,
    config: Config,
}

impl RegistryLayout {
    pub(crate) fn new(lists: ListScope, open_cx: &OpenContext<'_>) -> Result<Self, ParamError> {
        const AUTO_SLOTS: usize = 1 << 22;
        let params = open_cx.setup.params;
        let (partition, locked) = match lists {
            ListScope::One => (super::partition_with(open_cx, |_, _| 1)?, Variant::GlobalList),
            ListScope::ByRange => (super::partition(open_cx)?, Variant::MutexRanges),
        };
        let count = if lists == ListScope::One { 1 } else { partition.len().max(1) };
        let ring = match params.get(RING) {
            Value::Count(slots) => slots as usize,
            _ => {
                // A list gets no more than a few slots for each row, so small tables open at once.
                let rows =
                    open_cx.tables.iter().fold(0u64, |sum, it| sum.saturating_add(it.extent().0));
                let slots = if count == 1 { u64::MAX } else { rows.saturating_mul(8) };
                (slots.min(AUTO_SLOTS as u64) as usize / count).clamp(1 << 8, 1 << 16)
            }
        };
        let mut config = Config::new(open_cx.setup.clients, count, ring);
        config.scans_meet_locks = true;
        let variant = if params.get(WRITER_LIST) == "mutex" { locked } else { Variant::Ring };
        Ok(Self { lists, partition, variant, config })
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.variant.bytes(self.config)
    }

    #[inline]
    fn list_of(&self, range: RangeId) -> RangeId {
        if self.lists == ListScope::One { RangeId(0) } else { range }
    }
}

pub(crate) struct RangeValidation {
    layout: RegistryLayout,
    registry: Box<dyn RangeRegistry>,
}

impl RangeValidation {
    pub(crate) fn new<P: Platform>(layout: RegistryLayout) -> Self {
        Self { registry: layout.variant.build::<P>(layout.config), layout }
    }
}

impl<P: Platform> OccProtocol<P> for RangeValidation {
    type Header = VersionWord<P>;
    type OccHooks<'a> = RangeValidationTxn<'a, P>;

    fn hooks(&self, _: usize) -> RangeValidationTxn<'_, P> {
        RangeValidationTxn {
            layout: &self.layout,
            lists: self.registry.worker(),
            rows: silo::SiloTxn::new(),
            writes: Vec::new(),
            scanning_from: None,
            entered: 0,
            examined: 0,
            outcome: None,
        }
    }

    fn figures(&self) -> Vec<Figure> {
        FIGURES.to_vec()
    }
}

type RangeValidationWorkspace<'a, P> = Workspace<'a, P, VersionWord<P>>;

pub(crate) struct RangeValidationTxn<'a, P: Platform> {
    layout: &'a RegistryLayout,
    lists: Box<dyn RangeWorker + 'a>,
    /// Handles the reads and writes of single rows.
    rows: silo::SiloTxn<'a, P>,
    writes: Vec<Write>,
    /// During a scan, the first key of its latest predicate.
    scanning_from: Option<u64>,
    entered: u64,
    examined: u64,
    /// `None` until the attempt reaches validation.
    outcome: Option<Outcome>,
}

/// The row ids of a range of keys. The lists hold row ids rather than keys, so that tables can
/// share a list.
#[inline]
fn ids(table: TableId, first: u64, last: u64) -> RangeInclusive<u64> {
    let id = |key: u64| table.row(key.min(RowId::LAST_KEY)).0;
    id(first)..=id(last)
}

impl<'a, P: Platform> RangeValidationTxn<'a, P> {
    #[inline]
    fn register(&mut self, workspace: &RangeValidationWorkspace<'a, P>) {
        let layout = self.layout;
        let write = |row: RowId| {
            Some(Write { range: layout.list_of(layout.partition.range_of(row)?), key: row.0 })
        };
        self.writes.extend(workspace.writes.ids().filter_map(write));
        if !self.writes.is_empty() {
            self.lists.register(&self.writes);
        }
    }

    fn check_scans(
        &mut self,
        workspace: &mut RangeValidationWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        let before = self.lists.examined();
        let verdict = self.lists.validate();
        self.examined = self.lists.examined() - before;
        workspace.validated += self.examined as usize;
        verdict.map_err(|conflict| match conflict {
            Conflict::Overlap => OVERLAP,
            Conflict::Overflow => OVERFLOW,
            _ => UNKNOWN_WRITER,
        })
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for RangeValidationTxn<'a, P> {
    type Header = VersionWord<P>;

    const GUARDS_GAPS: bool = false;

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, VersionWord<P>>,
        image: &mut [u64],
        workspace: &mut RangeValidationWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        if self.scanning_from.is_none() {
            return self.rows.fetch(row, image, workspace);
        }
        version_word::copy(row, image, &mut workspace.waiter);
        Ok(())
    }

    #[inline]
    fn begin_scan(&mut self, table: TableId, keys: &RangeInclusive<u64>) -> u64 {
        let segment = self.layout.partition.segment(table, keys);
        let first = *self.scanning_from.insert(*keys.start());
        for range in segment.ranges() {
            self.lists.observe(self.layout.list_of(range), ids(table, first, segment.last_key));
            self.entered += 1;
        }
        segment.last_key
    }

    #[inline]
    fn end_scan(&mut self, table: TableId, covered: &RangeInclusive<u64>) {
        if let Some(first) = self.scanning_from.take() {
            self.lists.narrow(ids(table, first, *covered.end()));
        }
    }

    #[inline]
    fn validate(&mut self, workspace: &mut RangeValidationWorkspace<'a, P>) -> Result<(), Abort> {
        self.outcome = Some(Outcome::Aborted);
        workspace.latch();
        self.register(workspace);
        self.rows.check_reads(workspace)?;
        if self.entered > 0 { self.check_scans(workspace) } else { Ok(()) }
    }

    #[inline]
    fn install(
        &mut self,
        workspace: &mut RangeValidationWorkspace<'a, P>,
        cx: &mut Context<'_, P>,
    ) {
        self.rows.install(workspace, cx);
        self.outcome = Some(Outcome::Committed);
    }

    #[inline]
    fn end(&mut self, workspace: &mut RangeValidationWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        let (entered, outcome) = (std::mem::take(&mut self.entered), self.outcome.take());
        if entered > 0 || !self.writes.is_empty() {
            self.lists.finish(outcome.unwrap_or(Outcome::Aborted));
            self.writes.clear();
        }
        if outcome.is_some() {
            cx.tally(ENTERED, entered);
            cx.tally(EXAMINED, std::mem::take(&mut self.examined));
        }
        self.scanning_from = None;
        self.rows.end(workspace, cx);
    }
}
