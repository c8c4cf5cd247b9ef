//! Strict two-phase locking over the lock kernels: writes in place, and every lock held until the
//! commit's release. The protocols built on it differ only in how they configure the kernels.

use lockbench_core::figures::part;
use lockbench_core::protocol::{
    Attempt, Change, Context, OpenContext, Opened, Protocol, Purpose, Release, Row, Storage,
    TxnManager, UndoLog,
};
use lockbench_core::{Abort, Figure, RowId, assemble, locks};
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::{HotLocker, HotRows, Strategy};
use lockbench_kernels::lock_table::{self, LockWord, Mode, OnConflict, Resource};

use crate::in_force::only_with_readers;

pub(crate) const LOCK_TABLE: Param<&str> = Param::choice(
    "lock-table",
    &["row", "global", "sharded", "bucket"],
    "Where locks are kept: in a word of each row, or in a variant of the lock hash",
);

pub(crate) const PARAMS: &[Spec] = &[
    LOCK_TABLE.spec(),
    locks::CELLS.spec(),
    locks::SHARDS.spec(),
    locks::GRANT.spec(),
    locks::TIMEOUT.spec(),
    locks::SPIN.spec(),
    locks::READ_BIAS.spec(),
    locks::HOT_THRESHOLD.spec(),
    locks::GROUP_SIZE.spec(),
    locks::QUEUE_TIMEOUT.spec(),
];

pub(crate) const LOCK_WAITS: &str = "lock waits";
const HOT_UPDATES: &str = "hot updates";
const GROUPS: &str = "groups";
const FALLBACKS: &str = "queue timeouts";

/// What follows from where the locks are kept.
pub(crate) fn table_in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    let params = open_cx.setup.params;
    let location = params.get(LOCK_TABLE);
    values.only_with(locks::SHARDS, "lock-table=sharded", location == "sharded");
    values.only_with(locks::READ_BIAS, "lock-table=row", location == "row");
    only_with_readers(locks::READ_BIAS, open_cx, values);
    if location == "sharded" {
        locks::a_cell_for_each_shard(params, values);
    }
}

/// What two-phase locking under `strategy` makes of [`PARAMS`].
pub(crate) fn in_force(open_cx: &OpenContext<'_>, strategy: Strategy, values: &mut InForce) {
    table_in_force(open_cx, values);
    locks::hot_rows_in_force(strategy, values);
}

/// The same for a protocol with no hot rows, which fixes its own order of granting.
pub(crate) fn own_order_in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    in_force(open_cx, Strategy::Plain, values);
    values.ignore(&[locks::GRANT.spec()]);
}

/// Opens two-phase locking. `adjust` changes what the parameters say of the lock table.
pub(crate) fn open<P: Platform>(
    open_cx: &OpenContext<'_>,
    strategy: Strategy,
    adjust: impl FnOnce(&mut lock_table::Config),
) -> Opened {
    assemble(Locking::<P>::new(open_cx, strategy, adjust), open_cx)
}

pub struct Locking<P: Platform> {
    pub(crate) rows: HotRows<P>,
    strategy: Strategy,
    embedded: bool,
    needs_detector: bool,
}

impl<P: Platform> Locking<P> {
    pub fn new(
        OpenContext { setup, .. }: &OpenContext<'_>,
        strategy: Strategy,
        adjust: impl FnOnce(&mut lock_table::Config),
    ) -> Self {
        let location = setup.params.get(LOCK_TABLE);
        let mut table = locks::table_config(setup.params, setup.clients, setup.cpus);
        table.latching = locks::latching(location, setup.params);
        table.read_bias = location == "row" && setup.params.get(locks::READ_BIAS);
        adjust(&mut table);
        Self {
            rows: HotRows::new(table, locks::hot_config(setup.params, strategy)),
            strategy,
            embedded: location == "row",
            needs_detector: matches!(table.on_conflict, OnConflict::Wait),
        }
    }

    pub(crate) fn txn(&self, client: usize) -> LockingTxn<'_, P> {
        let locker = self.rows.locker(client);
        LockingTxn { locker, embedded: self.embedded, undo: UndoLog::default() }
    }
}

impl<P: Platform> Protocol<P> for Locking<P> {
    type Header = LockWord<P>;
    type TxnManager<'a> = LockingTxn<'a, P>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(&'a self, _: &'a Storage<LockWord<P>>, client: usize) -> LockingTxn<'a, P> {
        self.txn(client)
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.needs_detector.then_some("detector").into_iter().collect()
    }

    fn background(&self, _: &Storage<LockWord<P>>, _: usize) {
        self.rows.run_detector();
    }

    fn stop_background(&self) {
        self.rows.table().stop_detector();
    }

    fn waits(&self) -> String {
        self.rows.describe_waits()
    }

    fn figures(&self) -> Vec<Figure> {
        let own = match self.strategy {
            Strategy::Queue => Some(Figure::per_commit(FALLBACKS)),
            Strategy::Group => Some(Figure::ratio("group size", HOT_UPDATES, GROUPS, "updates")),
            _ => None,
        };
        let hot = own.map(|own| [Figure::per_commit(HOT_UPDATES), own]);
        [Figure::per_commit(LOCK_WAITS)].into_iter().chain(hot.into_iter().flatten()).collect()
    }

    fn check(&self) -> Result<(), String> {
        match self.rows.table().entries() {
            0 => Ok(()),
            left => Err(format!("{left} keys are still locked after every transaction ended")),
        }
    }
}

pub struct LockingTxn<'a, P: Platform> {
    pub locker: HotLocker<'a, P>,
    embedded: bool,
    pub undo: UndoLog<'a, LockWord<P>>,
}

impl<'a, P: Platform> LockingTxn<'a, P> {
    #[inline]
    pub(crate) fn lock_of(&self, row: Row<'a, LockWord<P>>) -> Resource<'a, P> {
        self.lock_in(row.id, row.header)
    }

    /// The lock of a row whose header holds the lock `word` among other fields.
    #[inline]
    pub(crate) fn lock_in(&self, row: RowId, word: &'a LockWord<P>) -> Resource<'a, P> {
        let key = row.into();
        if self.embedded { Resource::embedded(key, word) } else { Resource::from(key) }
    }

    /// This is never inlined, so that it does not enlarge the code of a plain read.
    #[inline(never)]
    pub(crate) fn read_for_update(
        &mut self,
        lock: Resource<'a, P>,
        read: impl FnOnce(),
    ) -> Result<(), Abort> {
        Ok(self.locker.read_for_update(lock, read)?)
    }

    /// Releases every lock, and accounts for the attempt's waits.
    #[inline]
    pub fn release(&mut self, cx: &mut Context<'_, P>) {
        self.locker.release_all();
        let tally = self.locker.take_tally();
        cx.spent(part::WAITING, tally.waits.time);
        cx.tally(LOCK_WAITS, tally.waits.count);
        cx.tally(HOT_UPDATES, tally.hot_updates);
        cx.tally(GROUPS, tally.groups);
        cx.tally(FALLBACKS, tally.fallbacks);
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for LockingTxn<'a, P> {
    type Header = LockWord<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, _: &mut Context<'_, P>) {
        self.locker.set_age(attempt.age);
    }

    #[inline(always)]
    fn read(
        &mut self,
        row: Row<'a, LockWord<P>>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        let lock = self.lock_of(row);
        if purpose == Purpose::Update {
            return self.read_for_update(lock, || row.load::<P>(image));
        }
        Ok(self.locker.read(
            lock,
            Mode::Shared,
            #[inline(always)]
            || row.load::<P>(image),
        )?)
    }

    #[inline(always)]
    fn modify(
        &mut self,
        row: Row<'a, LockWord<P>>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        let lock = self.lock_of(row);
        Ok(self.locker.update(
            lock,
            #[inline(always)]
            || self.undo.modify(row, change, image, cx),
        )?)
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.locker.commit(|| cx.append())?;
        cx.await_release();
        self.undo.forget();
        self.release(cx);
        Ok(())
    }

    fn confirm_reads(&mut self, _: &mut Context<'_, P>) -> Result<(), Abort> {
        Ok(self.locker.confirm_reads()?)
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        self.locker.roll_back(|| self.undo.roll_back::<P>());
        self.release(cx);
    }
}
