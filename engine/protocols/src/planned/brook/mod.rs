//! Brook-2PL: two-phase locking to a [plan](lockbench_planner::plan) made before any transaction
//! runs.
//!
//! A *static* transaction takes its locks in an order that cannot deadlock, so it never aborts for
//! a conflict. Once it has all its locks and can no longer roll back, its writes are sure to
//! commit, so it releases each lock as soon as it is done with the row. A procedure with no safe
//! plan is *dynamic*: it runs as under `wound-wait`, and gives way to the static ones.
//!
//! Source: Habibi, Fang, Lorido-Botran and Nawab, "Brook-2PL: Tolerating High Contention Workloads
//! with A Deadlock-Free Two-Phase Locking Protocol" (SIGMOD 2026). Departures:
//!
//! - Its section 3.8 lets a static transaction wait for an older dynamic one, which can deadlock.
//!   Here every static transaction ranks as older than every dynamic one: it wounds those that hold
//!   a lock, and passes those that are queued. So a dynamic one may wait long on a hot row.
//! - A transaction that saw an early release logs after the one that made it, so that a crash
//!   cannot tear them apart. Those waits form no cycle: the earlier one had all its contested locks
//!   first. `release` governs only the locks that the plan keeps to the end.
//! - The rows of one table are locked in the order of their keys, and not under a second lock. Each
//!   is locked in the mode that it needs, and not all in the strongest.

mod actions;
#[cfg(test)]
mod tests;

use std::ops::Range;

use lockbench_core::figures::part;
use lockbench_core::procedure::Target;
use lockbench_core::protocol::{
    About, Attempt, Call, Change, Context, OpenContext, Opened, Protocol, ProtocolFactory, Purpose,
    Release, Row, Storage, TxnManager, UndoLog, Worker,
};
use lockbench_core::{Abort, Figure, TableId, assemble, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{
    Age, Config, GrantOrder, LockTable, LockWord, Locker, Mode, OnConflict, Resource, Verdict,
};
use lockbench_planner::plan::{Plan, Table};

use crate::locking::frame::{LOCK_TABLE, LOCK_WAITS};
use actions::{Action, KeySource};

/// Opens `brook`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("brook", "Two-phase locking to a plan that cannot deadlock, with early release")
            .with_params(&[
                LOCK_TABLE.spec(),
                locks::CELLS.spec(),
                locks::SHARDS.spec(),
                locks::SPIN.spec(),
                locks::READ_BIAS.spec(),
            ])
            .with_aliases(&["brook-2pl"])
            .with_in_force(crate::locking::frame::table_in_force);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let tables: Vec<_> = open_cx.tables.iter().map(Table::of).collect();
        let plan = Plan::new(&tables, open_cx.procedures);
        plan.check(&tables, open_cx.procedures)?;
        assemble(Brook::<P>::new(open_cx, &plan, |_| ()), open_cx)
    }
}

/// Set in the age of a dynamic transaction, which makes it younger than any static one.
const DYNAMIC: u64 = 1 << 63;

const EARLY_RELEASES: &str = "early releases";
const DYNAMIC_COMMITS: &str = "dynamic commits";

struct Brook<P: Platform> {
    table: LockTable<P>,
    embedded: bool,
    /// Indexed by procedure: the actions of its plan, or `None` if it is dynamic.
    actions: Vec<Option<Vec<Action>>>,
    /// Indexed by table: whether a lock on it can ever be refused.
    contested: Vec<bool>,
    /// A bug for tests to switch on: a transaction logs without waiting for those whose early
    /// releases it saw.
    #[cfg(test)]
    ignores_dependencies: bool,
}

impl<P: Platform> Brook<P> {
    fn new(open_cx: &OpenContext<'_>, plan: &Plan, adjust: impl FnOnce(&mut Config)) -> Self {
        let (setup, actions) = (&open_cx.setup, actions::all(plan, open_cx.procedures));
        let location = setup.params.get(LOCK_TABLE);
        let mut config = locks::table_config(setup.params, setup.clients, setup.cpus);
        config.latching = locks::latching(location, setup.params);
        (config.order, config.timeout) = (GrantOrder::Fifo, None);
        config.read_bias = location == "row" && setup.params.get(locks::READ_BIAS);
        if actions.iter().any(Option::is_none) {
            config.order = GrantOrder::Oldest;
            config.on_conflict = OnConflict::ByHolderAge(|own, other| {
                if own < other && other.0 & DYNAMIC != 0 { Verdict::Wound } else { Verdict::Wait }
            });
        }
        adjust(&mut config);
        Self {
            table: LockTable::new(config),
            embedded: location == "row",
            actions,
            contested: plan.contested.clone(),
            #[cfg(test)]
            ignores_dependencies: false,
        }
    }
}

type BrookRow<'a, P> = Row<'a, LockWord<P>>;

impl<P: Platform> Protocol<P> for Brook<P> {
    type Header = LockWord<P>;
    type TxnManager<'a> = BrookTxn<'a, P>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(&'a self, _: &'a Storage<LockWord<P>>, client: usize) -> BrookTxn<'a, P> {
        BrookTxn {
            protocol: self,
            locker: self.table.locker(client),
            undo: UndoLog::default(),
            age: Age(0),
            dynamic: false,
            planned: Vec::new(),
            spans: vec![0..0; self.contested.len()],
            released: 0,
            targets: Vec::new(),
        }
    }

    fn waits(&self) -> String {
        self.table.describe_waits()
    }

    fn figures(&self) -> Vec<Figure> {
        [LOCK_WAITS, EARLY_RELEASES, DYNAMIC_COMMITS].map(Figure::per_commit).into()
    }

    fn check(&self) -> Result<(), String> {
        match self.table.entries() {
            0 => Ok(()),
            left => Err(format!("{left} keys are still locked after every transaction ended")),
        }
    }
}

struct BrookTxn<'a, P: Platform> {
    protocol: &'a Brook<P>,
    locker: Locker<'a, P>,
    undo: UndoLog<'a, LockWord<P>>,
    age: Age,
    dynamic: bool,
    /// The rows that the plan has locked, each table's together and in the order of their keys.
    planned: Vec<(BrookRow<'a, P>, Mode)>,
    /// Indexed by table: its part of `planned`, while those locks are held.
    spans: Vec<Range<usize>>,
    /// How many rows this attempt has released early.
    released: u64,
    targets: Vec<Target>,
}

impl<'a, P: Platform> BrookTxn<'a, P> {
    #[inline(always)]
    fn acquire(&mut self, row: BrookRow<'a, P>, mode: Mode) -> Result<(), Abort> {
        let key = row.id.into();
        let embedded = Resource::embedded(key, row.header);
        Ok(self.locker.acquire(if self.protocol.embedded { embedded } else { key.into() }, mode)?)
    }

    /// Locks a row for a statement, or asserts that the plan has already locked it.
    #[inline]
    fn protect(&mut self, row: BrookRow<'a, P>, mode: Mode) -> Result<(), Abort> {
        let table = row.id.table().index();
        if self.dynamic || !self.protocol.contested[table] {
            return self.acquire(row, mode);
        }
        let rows = &self.planned[self.spans[table].clone()];
        let found = rows.binary_search_by_key(&row.id, |(row, _)| row.id);
        assert!(found.is_ok_and(|at| rows[at].1 >= mode), "a step did not name {:?}", row.id);
        Ok(())
    }

    #[inline]
    fn lock(
        worker: &mut Worker<'a, P, Self>,
        call: &Call<'_>,
        table: TableId,
        key_sources: &[KeySource],
    ) -> Result<(), Abort> {
        let Worker { storage, manager, .. } = worker;
        actions::collect_rows(call, table, key_sources, &mut manager.targets);
        let start = manager.planned.len();
        for at in 0..manager.targets.len() {
            let Target { row, kind } = manager.targets[at];
            let mode = if kind.writes() { Mode::Exclusive } else { Mode::Shared };
            let row = storage.row(row);
            manager.acquire(row, mode)?;
            manager.planned.push((row, mode));
        }
        manager.spans[table.index()] = start..manager.planned.len();
        Ok(())
    }

    #[inline]
    fn unlock(&mut self, table: TableId) {
        for &(row, _) in self.planned[std::mem::take(&mut self.spans[table.index()])].iter().rev() {
            self.locker.release(row.id.into());
            self.released += 1;
        }
    }

    #[inline]
    fn end(&mut self, cx: &mut Context<'_, P>) {
        self.locker.release_all();
        self.planned.clear();
        let waits = self.locker.take_waits();
        cx.spent(part::WAITING, waits.time);
        cx.tally(LOCK_WAITS, waits.count);
        cx.tally(EARLY_RELEASES, std::mem::take(&mut self.released));
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for BrookTxn<'a, P> {
    type Header = LockWord<P>;

    #[inline]
    fn begin(&mut self, attempt: Attempt, _: &mut Context<'_, P>) {
        self.age = attempt.age;
    }

    fn execute(worker: &mut Worker<'a, P, Self>, call: &mut Call<'_>) -> Result<(), Abort> {
        let manager = &mut worker.manager;
        let actions = manager.protocol.actions[call.place].as_deref();
        manager.dynamic = actions.is_none();
        manager.locker.set_age(Age(manager.age.0 | if manager.dynamic { DYNAMIC } else { 0 }));
        let Some(actions) = actions else { return call.run_in_order(worker) };
        for action in actions {
            match action {
                Action::Lock(table, key_sources) => Self::lock(worker, call, *table, key_sources)?,
                Action::Run(step) => call.program.run(*step, worker)?,
                Action::Unlock(table) => worker.manager.unlock(*table),
            }
        }
        Ok(())
    }

    #[inline]
    fn read(
        &mut self,
        row: BrookRow<'a, P>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        let mode = if purpose == Purpose::Update { Mode::Exclusive } else { Mode::Shared };
        self.protect(row, mode).map(|()| row.load::<P>(image))
    }

    #[inline]
    fn modify(
        &mut self,
        row: BrookRow<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.protect(row, Mode::Exclusive)?;
        if let Change::Write(_) = change {
            // A blind write reads nothing, but it must still log after the write that it replaces.
            row.load::<P>(image);
            cx.commit.observe(image);
        }
        Ok(self.undo.modify(row, change, image, cx))
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        #[cfg(test)]
        if self.protocol.ignores_dependencies {
            cx.commit.forget_seen();
        }
        cx.follow_writers();
        cx.append();
        cx.await_release();
        self.undo.forget();
        cx.tally(DYNAMIC_COMMITS, self.dynamic.into());
        self.end(cx);
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        assert!(self.released == 0, "a step rolled back, though it did not say that it might");
        self.undo.roll_back::<P>();
        self.end(cx);
    }
}
