//! Row locking that copes with hot rows: TXSQL's queue locking and group locking.
//!
//! Both sit in front of a [`LockTable`], and leave ordinary rows to it. A row is promoted to *hot*
//! when a release finds more than [`Config::threshold`] waiters, and demoted once nobody has had
//! to wait for it for a while. [`Strategy`] says what happens to the writers of a hot row.
//!
//! Every strategy gives strict serializability, and none hangs: each wait that could be part of a
//! cycle is visible to the table's deadlock detector.
//!
//! One departure is common to both. TXSQL leaves the writers that already wait in the lock table
//! where they are. We move them to the row's own queue at promotion, because serving a thousand of
//! them at one commit each would take longer than a whole benchmark trial.
//!
//! # Example
//!
//! ```
//! use lockbench_kernels::hot_row::{Config, HotRows, Strategy};
//! use lockbench_kernels::lock_table::{self, Denied, LockKey};
//! use lockbench_kernels::platform::Native;
//!
//! let mut config = Config::new(Strategy::Group);
//! config.threshold = 0;
//! let rows = HotRows::<Native>::new(lock_table::Config::new(2), config);
//! let (mut leader, mut follower) = (rows.locker(0), rows.locker(1));
//! let (mut stock, mut log) = (10, Vec::new());
//!
//! // The second update does not wait for the first to commit.
//! leader.update(LockKey(1).into(), || stock -= 1)?;
//! follower.update(LockKey(1).into(), || stock -= 2)?;
//! leader.commit(|| log.push("leader"))?;
//! follower.commit(|| log.push("follower"))?;
//! // One flush of the log makes both durable.
//! leader.release_all();
//! follower.release_all();
//! # assert_eq!((stock, log.len()), (7, 2));
//! # Ok::<(), Denied>(())
//! ```

mod config;
mod directory;
mod group;
mod intent;
#[cfg(test)]
mod models;
mod queue;
mod stats;
#[cfg(test)]
mod tests;

pub use config::{Config, Strategy};
pub use stats::{Promotions, Tally};

use crate::Platform;
use crate::lock_table::{self, Age, Denied, LockTable, Locker, Mode, Resource, WaitQueues};
use group::{GroupLocking, GroupMember};
use intent::Intent;
use queue::{QueueLocking, QueueMember};

/// A lock table, and the hot rows in front of it.
pub struct HotRows<P: Platform> {
    table: LockTable<P>,
    strategy: StrategyState<P>,
}

/// The state of the chosen strategy that all lockers share.
enum StrategyState<P: Platform> {
    Plain,
    Queue(QueueLocking<P>),
    Group(GroupLocking<P>),
}

impl<P: Platform> HotRows<P> {
    /// A new table with no hot rows. A strategy other than [`Strategy::Plain`] needs a table that
    /// [waits](lock_table::OnConflict::Wait), and a running detector.
    pub fn new(table: lock_table::Config, config: Config) -> Self {
        let strategy = match config.strategy {
            Strategy::Plain => StrategyState::Plain,
            Strategy::Queue => StrategyState::Queue(QueueLocking::new(config)),
            Strategy::Group => StrategyState::Group(GroupLocking::new(config)),
        };
        Self { table: LockTable::new(table), strategy }
    }

    /// The handle of locker number `index`. It panics as [`LockTable::locker`] does.
    pub fn locker(&self, index: usize) -> HotLocker<'_, P> {
        let state = match &self.strategy {
            StrategyState::Plain => LockerState::Plain,
            StrategyState::Queue(rows) => LockerState::Queue(QueueMember::new(rows)),
            StrategyState::Group(rows) => LockerState::Group(GroupMember::new(rows)),
        };
        HotLocker { locker: self.table.locker(index), state, tally: Tally::default() }
    }

    /// The underlying lock table. Use it to prefetch, to read statistics, and to stop the detector.
    pub fn table(&self) -> &LockTable<P> {
        &self.table
    }

    /// As [`LockTable::run_detector`], which it replaces. It also demotes idle rows.
    pub fn run_detector(&self) {
        self.table.run_detector_with(self.layer());
    }

    /// Describes the current waits, with a line for each lock or hot row that is waited for.
    pub fn describe_waits(&self) -> String {
        self.table.describe_waits_with(self.layer())
    }

    /// How often rows have changed status so far.
    pub fn promotions(&self) -> Promotions {
        match &self.strategy {
            StrategyState::Plain => Promotions::default(),
            StrategyState::Queue(rows) => rows.directory.promotions(),
            StrategyState::Group(rows) => rows.directory.promotions(),
        }
    }

    fn layer(&self) -> &dyn WaitQueues {
        match &self.strategy {
            StrategyState::Plain => &(),
            StrategyState::Queue(rows) => rows,
            StrategyState::Group(rows) => rows,
        }
    }
}

/// Runs one transaction at a time: accesses, then [`commit`](Self::commit) or
/// [`roll_back`](Self::roll_back), then [`release_all`](Self::release_all). After any error it
/// must roll back.
///
/// A row may be touched only inside the closures, and they must not wait for another transaction.
pub struct HotLocker<'a, P: Platform> {
    locker: Locker<'a, P>,
    state: LockerState<'a, P>,
    tally: Tally,
}

/// The state of the chosen strategy that belongs to one locker.
enum LockerState<'a, P: Platform> {
    Plain,
    Queue(QueueMember<'a, P>),
    Group(GroupMember<'a, P>),
}

impl<'a, P: Platform> HotLocker<'a, P> {
    /// Gives the next transaction its age.
    #[inline]
    pub fn set_age(&mut self, age: Age) {
        self.locker.set_age(age);
    }

    /// Locks a row in `mode` until the transaction ends, and calls `read` once the row holds only
    /// committed data and this transaction's own.
    #[inline(always)]
    pub fn read<R>(
        &mut self,
        row: Resource<'a, P>,
        mode: Mode,
        read: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        self.access(row, Intent::Lock(mode), read)
    }

    /// Calls `read` when this transaction may change the row, and keeps all other writers from it
    /// until this one has [updated](Self::update) it or has ended. Under [`Strategy::Group`], the
    /// row may hold the uncommitted updates of others.
    #[inline(always)]
    pub fn read_for_update<R>(
        &mut self,
        row: Resource<'a, P>,
        read: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        self.access(row, Intent::Reserve, read)
    }

    /// Calls `update` when this transaction may change the row. Under [`Strategy::Group`], the row
    /// may hold the uncommitted updates of others, and others may see this one as soon as it
    /// returns.
    #[inline(always)]
    pub fn update<R>(
        &mut self,
        row: Resource<'a, P>,
        update: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        self.access(row, Intent::Update, update)
    }

    /// Waits until every transaction whose update this one saw has committed, and calls `log` to
    /// fix its place in the commit order. The log need not be flushed until `release_all`.
    #[inline]
    pub fn commit<R>(&mut self, log: impl FnOnce() -> R) -> Result<R, Denied> {
        if let LockerState::Group(state) = &mut self.state
            && state.is_involved()
        {
            state.await_earlier_commits(&mut self.locker)?;
            let logged = log();
            state.let_later_commit(&self.locker);
            return Ok(logged);
        }
        Ok(log())
    }

    /// Waits until every transaction whose update this one saw has committed. Call it before a
    /// rollback that the transaction itself decided on. An error means that the decision rested on
    /// a value that is being rolled back, so the transaction should be retried.
    pub fn confirm_reads(&mut self) -> Result<(), Denied> {
        match &mut self.state {
            LockerState::Group(state) => state.confirm_reads(&mut self.locker),
            LockerState::Plain | LockerState::Queue(_) => Ok(()),
        }
    }

    /// Waits until every transaction that saw this one's updates has rolled back, and calls `undo`.
    pub fn roll_back(&mut self, undo: impl FnOnce()) {
        if let LockerState::Group(state) = &mut self.state {
            state.cascade(&mut self.locker);
        }
        undo();
    }

    /// Ends the transaction.
    #[inline]
    pub fn release_all(&mut self) {
        match &mut self.state {
            LockerState::Plain => self.locker.release_all(),
            LockerState::Queue(state) => state.release_all(&mut self.locker),
            LockerState::Group(state) => state.release_all(&mut self.locker),
        }
    }

    /// What this locker has done since this was last called.
    #[inline]
    pub fn take_tally(&mut self) -> Tally {
        Tally { waits: self.locker.take_waits(), ..std::mem::take(&mut self.tally) }
    }

    #[inline(always)]
    fn access<R>(
        &mut self,
        row: Resource<'a, P>,
        intent: Intent,
        body: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        let Self { locker, state, tally } = self;
        let turn = match state {
            LockerState::Plain => locker.acquire(row, intent.mode()).map(|()| None),
            LockerState::Queue(state) => {
                state.lock(locker, row, intent.mode(), tally).map(|()| None)
            }
            LockerState::Group(state) => state.enter(locker, row, intent, tally),
        }?;
        let result = body();
        if let (Some(turn), LockerState::Group(state)) = (turn, state) {
            state.end_turn(locker, turn, intent);
        }
        Ok(result)
    }
}
