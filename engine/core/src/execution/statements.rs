//! One client's attempts: turns a workload's statements into a protocol's row accesses.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use lockbench_checker::recorded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Section, Work};

use crate::access::{Change, Purpose};
use crate::context::Context;
use crate::figures::{part, tally};
use crate::procedure::Call;
use crate::protocol::{Attempt, TxnManager, Worker};
use crate::settings::{Settings, pause};
use crate::storage::{Link, Row, Storage, Tag};
use crate::{Abort, RowId, TableId, Transaction};

/// A point in an attempt that it can go back to.
pub struct Savepoint {
    writes: Option<usize>,
    history: Option<recorded::Mark>,
    settling: usize,
}

/// Tells a simulator which kind of statement is running, for as long as it lives.
struct Statement<P: Platform>(PhantomData<P>);

impl<P: Platform> Statement<P> {
    #[inline(always)]
    fn begin(section: Section) -> Self {
        P::enter(section);
        Self(PhantomData)
    }
}

impl<P: Platform> Drop for Statement<P> {
    #[inline(always)]
    fn drop(&mut self) {
        P::enter(Section::Procedure);
    }
}

/// How many rows ahead of itself a scan prefetches.
const SCAN_AHEAD: u64 = 8;

impl<'a, P: Platform, C: TxnManager<'a, P>> Worker<'a, P, C> {
    pub(crate) fn new(
        storage: &'a Storage<C::Header>,
        manager: C,
        cx: Context<'a, P>,
        settings: Settings,
    ) -> Self {
        let image = vec![0; storage.widest_image()].into();
        Self {
            storage,
            manager,
            cx,
            settings,
            image,
            targets: Vec::new(),
            found: Vec::new(),
            reached: 0,
            settling: Vec::new(),
        }
    }

    /// Starts fetching the rows that are known. `drawn` says that the transaction is new.
    ///
    /// A simulator is told here of what it took to draw a new one, since most of that is
    /// [done ahead](crate::procedure::Program::draw_ahead), while the rows are on their way.
    #[inline]
    pub(crate) fn prefetch(&mut self, call: &mut Call<'_>, drawn: bool) {
        if self.settings.prefetch || P::VIRTUAL {
            self.targets.clear();
            call.known_targets(&mut self.targets);
        }
        let note_draw = || {
            if drawn {
                P::enter(Section::Draw);
                P::note(Work::Item, self.targets.len());
                P::enter(Section::Operation);
            }
        };
        if !self.settings.prefetch {
            return note_draw();
        }
        self.found.clear();
        P::note(Work::Item, self.targets.len());
        self.storage.prefetch::<P>(&self.targets, &mut self.found, || {
            call.program.draw_ahead();
            note_draw();
        });
    }

    /// Runs one attempt until it holds nothing. A commit has yet to be
    /// [acknowledged](Context::acknowledge).
    ///
    /// `lockbench count` tells sections apart by the names of their functions, so neither this nor
    /// [`conclude`](Self::conclude) may be inlined.
    #[inline(never)]
    pub(crate) fn attempt(&mut self, attempt: Attempt, call: &mut Call<'_>) -> Result<(), Abort> {
        P::enter(Section::Procedure);
        P::note(Work::Item, 1);
        self.cx.begin();
        self.settling.clear();
        self.reached = 0;
        self.manager.begin(attempt, &mut self.cx);
        let executed = C::execute(self, call);
        let result = self.conclude(executed);
        P::enter(Section::Operation);
        result
    }

    /// Commits an attempt whose steps have been `executed`, or else aborts it.
    #[inline(never)]
    fn conclude(&mut self, executed: Result<(), Abort>) -> Result<(), Abort> {
        P::enter(Section::Commit);
        let result = match executed {
            Ok(()) => self.manager.commit(&mut self.cx),
            Err(Abort::USER) => self.manager.confirm_reads(&mut self.cx).and(Err(Abort::USER)),
            Err(abort) => Err(abort),
        };
        if result.is_ok() {
            self.settle();
        } else {
            self.manager.abort(&mut self.cx);
            self.cx.abandon();
        }
        result
    }

    #[inline]
    #[doc(hidden)]
    pub fn savepoint(&self) -> Savepoint {
        let history = self.cx.history.as_ref().map(recorded::ClientLog::mark);
        Savepoint { writes: self.cx.commit.mark(), history, settling: self.settling.len() }
    }

    /// Forgets the statements since a savepoint. The protocol must have kept them private.
    #[doc(hidden)]
    pub fn rewind(&mut self, to: &Savepoint) {
        self.cx.commit.rewind(to.writes);
        self.settling.truncate(to.settling);
        if let (Some(history), Some(mark)) = (&mut self.cx.history, to.history) {
            history.rewind(mark);
        }
    }

    /// Finds a row. Statements usually come in the order in which their rows were prefetched, and
    /// then the row that the prefetch found saves a second look-up in the index.
    #[inline(always)]
    fn row(&mut self, id: RowId) -> Row<'a, C::Header> {
        match self.found.get(self.reached) {
            Some(&row) if row.id == id => {
                self.reached += 1;
                row
            }
            _ => self.storage.row(id),
        }
    }

    #[inline]
    fn read_row(&mut self, id: RowId, purpose: Purpose) -> Result<Option<&[u64]>, Abort> {
        let _statement = Statement::<P>::begin(Section::Read);
        let row = self.row(id);
        let Self { manager, image, cx, settings, .. } = self;
        let image = &mut image[..row.words()];
        manager.read(row, purpose, image, cx)?;
        cx.note_read(id, purpose, image);
        end_statement(cx, settings.op_delay);
        Ok(Tag::of(image).is_present().then(|| &image[1..]))
    }

    fn modify_row(&mut self, id: RowId, change: Change<'_>) -> Result<bool, Abort> {
        let _statement = Statement::<P>::begin(Section::Write);
        let fills = C::GUARDS_GAPS && matches!(change, Change::Write(_) | Change::Insert(_));
        let changed = match fills.then(|| self.storage.guarded(id)).flatten() {
            Some(link) if !link.is_settled() => self.fill_gap(link, change)?,
            link => {
                let row = link.map_or_else(|| self.row(id), Link::row);
                self.change(row, change)?
            }
        };
        self.end_statement();
        Ok(changed)
    }

    #[inline(never)]
    pub(super) fn change(
        &mut self,
        row: Row<'a, C::Header>,
        change: Change<'_>,
    ) -> Result<bool, Abort> {
        self.manager.modify(row, change, &mut self.image[..row.words()], &mut self.cx)
    }

    /// Prefetches for a scan that ends at `last`.
    #[inline]
    fn look_ahead(&self, table: TableId, from: u64, rows: u64, last: u64) {
        if self.settings.prefetch {
            self.storage.prefetch_keys::<P>(table, from..=last.min(from.saturating_add(rows - 1)));
        }
    }

    #[inline]
    fn end_statement(&mut self) {
        end_statement(&mut self.cx, self.settings.op_delay);
    }
}

#[inline]
fn end_statement<P: Platform>(cx: &mut Context<'_, P>, op_delay: Nanos) {
    #[cold]
    fn delay<P: Platform>(cx: &mut Context<'_, P>, op_delay: Nanos) {
        let took = pause::<P>(op_delay);
        cx.spent(part::OP_DELAY, took);
        cx.tally(tally::OP_DELAYS, 1);
        cx.tally(tally::OP_DELAY_NS, took.0);
    }
    if op_delay > Nanos::ZERO {
        delay(cx, op_delay);
    }
}

impl<'a, P: Platform, C: TxnManager<'a, P>> Transaction for Worker<'a, P, C> {
    fn read(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort> {
        self.read_row(row, Purpose::Read)
    }

    fn read_for_update(&mut self, row: RowId) -> Result<Option<&[u64]>, Abort> {
        self.read_row(row, Purpose::Update)
    }

    fn update(&mut self, row: RowId, change: &mut dyn FnMut(&mut [u64])) -> Result<bool, Abort> {
        let _statement = Statement::<P>::begin(Section::Write);
        // The commonest write gets a copy of its own, with no test of the kind of change.
        let row = self.row(row);
        let image = &mut self.image[..row.words()];
        let changed = self.manager.modify(row, Change::Update(change), image, &mut self.cx)?;
        self.end_statement();
        Ok(changed)
    }

    fn write(&mut self, row: RowId, fields: &[u64]) -> Result<(), Abort> {
        self.modify_row(row, Change::Write(fields)).map(drop)
    }

    fn insert(&mut self, row: RowId, fields: &[u64]) -> Result<bool, Abort> {
        self.modify_row(row, Change::Insert(fields))
    }

    fn delete(&mut self, row: RowId) -> Result<bool, Abort> {
        self.modify_row(row, Change::Delete)
    }

    fn scan(
        &mut self,
        table: TableId,
        keys: RangeInclusive<u64>,
        limit: usize,
        visit: &mut dyn FnMut(u64, &[u64]),
    ) -> Result<(), Abort> {
        let statement = Statement::<P>::begin(Section::Scan);
        if limit == 0 || keys.is_empty() {
            return Ok(());
        }
        let (mut covered, mut left, mut met) = (keys.clone(), limit, Vec::new());
        assert!(self.storage.spec(table).is_scanned(), "{table:?} is declared as never scanned");
        let (mut first, last) = keys.into_inner();
        self.look_ahead(table, first, SCAN_AHEAD, last);
        'scan: loop {
            let keys = first..=self.manager.begin_scan(table, &(first..=last), &mut self.cx)?;
            for row in self.storage.rows_and_gaps(table, keys.clone()) {
                P::note(Work::Item, 1);
                self.look_ahead(table, row.id.key() + SCAN_AHEAD, 1, last);
                let image = &mut self.image[..row.words()];
                let in_range = row.id.key() != RowId::LAST_KEY && keys.contains(&row.id.key());
                if in_range || C::GUARDS_GAPS {
                    self.manager.read(row, Purpose::Scan, image, &mut self.cx)?;
                }
                if !in_range {
                    continue;
                }
                self.cx.commit.observe(image);
                if self.cx.history.is_some() {
                    met.push((row.id.key(), Tag::of(image).seen()));
                }
                if Tag::of(image).is_present() {
                    visit(row.id.key(), &image[1..]);
                    left -= 1;
                    if left == 0 {
                        covered = *covered.start()..=row.id.key();
                        break 'scan;
                    }
                }
            }
            if *keys.end() == last {
                break;
            }
            first = keys.end() + 1;
        }
        self.manager.end_scan(table, &covered, &mut self.cx)?;
        if let Some(history) = &mut self.cx.history {
            history.scan(recorded::TableId(table.0.into()), covered, met);
        }
        self.end_statement();
        drop(statement);
        P::note(Work::Result, limit - left);
        Ok(())
    }
}
