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
//! where they are. We move them to the row's own queue at promotion, because draining a thousand
//! of them at one commit each would outlast a trial.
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

use crate::lock_table::{self, Age, Denied, Layer, LockTable, Locker, Mode, Resource};
use crate::platform::Platform;
use group::{GroupMember, GroupRows};
use intent::Intent;
use queue::{QueueMember, QueueRows};

/// A lock table, and the hot rows in front of it.
pub struct HotRows<P: Platform> {
    table: LockTable<P>,
    front: Front<P>,
}

enum Front<P: Platform> {
    Plain,
    Queue(QueueRows<P>),
    Group(GroupRows<P>),
}

impl<P: Platform> HotRows<P> {
    /// A new table with no hot rows. A strategy other than [`Strategy::Plain`] needs a table that
    /// [waits](lock_table::OnConflict::Wait), and a running detector.
    pub fn new(table: lock_table::Config, config: Config) -> Self {
        let front = match config.strategy {
            Strategy::Plain => Front::Plain,
            Strategy::Queue => Front::Queue(QueueRows::new(config)),
            Strategy::Group => Front::Group(GroupRows::new(config)),
        };
        Self { table: LockTable::new(table), front }
    }

    /// The handle of locker number `index`. It panics as [`LockTable::locker`] does.
    pub fn locker(&self, index: usize) -> HotLocker<'_, P> {
        let member = match &self.front {
            Front::Plain => Member::Plain,
            Front::Queue(rows) => Member::Queue(QueueMember::new(rows)),
            Front::Group(rows) => Member::Group(GroupMember::new(rows)),
        };
        HotLocker { locker: self.table.locker(index), member, tally: Tally::default() }
    }

    /// The table underneath, to prefetch from, to inspect, and to stop the detector of.
    pub fn table(&self) -> &LockTable<P> {
        &self.table
    }

    /// As [`LockTable::run_detector`], which it replaces. It also demotes idle rows.
    pub fn run_detector(&self) {
        self.table.run_detector_under(self.layer());
    }

    /// Who waits for what, a line for each thing waited for.
    pub fn describe_waits(&self) -> String {
        self.table.describe_waits_under(self.layer())
    }

    /// How often rows have changed status so far.
    pub fn promotions(&self) -> Promotions {
        match &self.front {
            Front::Plain => Promotions::default(),
            Front::Queue(rows) => rows.directory.promotions(),
            Front::Group(rows) => rows.directory.promotions(),
        }
    }

    fn layer(&self) -> &dyn Layer {
        match &self.front {
            Front::Plain => &(),
            Front::Queue(rows) => rows,
            Front::Group(rows) => rows,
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
    member: Member<'a, P>,
    tally: Tally,
}

enum Member<'a, P: Platform> {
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
    /// until this one has [updated](Self::update) it or has ended. Under [`Strategy::Group`], the row
    /// may hold the uncommitted updates of others.
    #[inline(always)]
    pub fn read_for_update<R>(
        &mut self,
        row: Resource<'a, P>,
        read: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        self.access(row, Intent::Reserve, read)
    }

    /// Calls `update` when this transaction may change the row. Under [`Strategy::Group`], the row
    /// may hold the uncommitted updates of others, and others may see this one as soon as it returns.
    #[inline(always)]
    pub fn update<R>(
        &mut self,
        row: Resource<'a, P>,
        update: impl FnOnce() -> R,
    ) -> Result<R, Denied> {
        self.access(row, Intent::Update, update)
    }

    /// Waits until all whose updates this transaction saw have committed, and calls `log` to fix
    /// its place in the commit order. The log need not be flushed until `release_all`.
    #[inline]
    pub fn commit<R>(&mut self, log: impl FnOnce() -> R) -> Result<R, Denied> {
        if let Member::Group(member) = &mut self.member
            && member.is_involved()
        {
            member.await_earlier_commits(&mut self.locker)?;
            let logged = log();
            member.let_later_commit(&self.locker);
            return Ok(logged);
        }
        Ok(log())
    }

    /// For a transaction that has chosen to roll back: waits until all whose updates it saw have
    /// committed. After an error, it chose on a value that is being taken back, and should be retried.
    pub fn confirm_reads(&mut self) -> Result<(), Denied> {
        match &mut self.member {
            Member::Group(member) => member.confirm_reads(&mut self.locker),
            Member::Plain | Member::Queue(_) => Ok(()),
        }
    }

    /// Waits until all who saw this transaction's updates have rolled back, and calls `undo`.
    pub fn roll_back(&mut self, undo: impl FnOnce()) {
        if let Member::Group(member) = &mut self.member {
            member.cascade(&mut self.locker);
        }
        undo();
    }

    /// Ends the transaction.
    #[inline]
    pub fn release_all(&mut self) {
        match &mut self.member {
            Member::Plain => self.locker.release_all(),
            Member::Queue(member) => member.release_all(&mut self.locker),
            Member::Group(member) => member.release_all(&mut self.locker),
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
        let Self { locker, member, tally } = self;
        let turn = match member {
            Member::Plain => locker.acquire(row, intent.mode()).map(|()| None),
            Member::Queue(member) => member.lock(locker, row, intent.mode(), tally).map(|()| None),
            Member::Group(member) => member.enter(locker, row, intent, tally),
        }?;
        let result = body();
        if let (Some(turn), Member::Group(member)) = (turn, member) {
            member.pass(locker, turn, intent);
        }
        Ok(result)
    }
}
