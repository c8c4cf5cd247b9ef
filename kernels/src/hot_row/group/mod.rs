//! Group locking: the writers of a hot row take turns under one leader's lock.
//!
//! Only a group's leader takes the row lock. Each member gets a *turn*, the exclusive right to
//! touch the row for one access. As soon as one member has updated the row, the next may update the
//! uncommitted value. The row's *chain* lists the transactions with uncommitted updates, in the
//! order of those updates. They commit in that order, so they can share a log flush. A rollback
//! *cascades* to all later updaters, and they undo newest first. When the leader's transaction
//! ends, it closes the group, lets an update in progress finish, releases the lock and wakes the
//! next leader.
//!
//! # Commit order and a cascade
//!
//! Four transactions update one hot row. Each draws a *rank* from a global counter with its first
//! turn.
//!
//! ```text
//!     who  call         what happens                                      chain
//!  1  T1   update       leads: takes the row lock, draws rank 0           T1
//!  2  T2   update       follows, without the lock; rank 1                 T1 T2
//!  3  T3   update       follows; rank 2                                   T1 T2 T3
//!  4  T4   update       follows; rank 3                                   T1 T2 T3 T4
//!  5  T2   commit       waits, because it is not first in the chain       T1 T2 T3 T4
//!  6  T1   commit       writes its log record, and wakes T2               T2 T3 T4
//!  7  T2                writes its log record                             T3 T4
//!  8  T3   roll_back    dooms T4, and waits to be last in the chain       T3 T4
//!  9  T4   commit       fails with Denied::Cascade                        T3 T4
//! 10  T4   roll_back    is last, so it undoes its update at once          T3 T4
//! 11  T4   release_all  leaves the chain, and wakes T3                    T3
//! 12  T3                undoes its update                                 T3
//! 13  T3   release_all  leaves the chain                                  (empty)
//! 14  T1   release_all  closes the group, and releases the row lock       (empty)
//! 15  T2   release_all  ends; only now may a plain reader read the row    (empty)
//! ```
//!
//! One log flush, at any time between steps 7 and 14, makes both T1 and T2 durable.
//!
//! # Two hot rows
//!
//! Ranks keep commit dependencies from forming a cycle when rows are updated in opposite orders.
//!
//! ```text
//!     who  call         what happens                                      chain of a  chain of b
//!  1  T1   update a     draws rank 0                                      T1
//!  2  T2   update b     draws rank 1                                      T1          T2
//!  3  T2   update a     follows T1, whose rank is lower                   T1 T2       T2
//!  4  T1   update b     may not follow a higher rank: wounds T2, waits    T1 T2       T2
//!  5  T2   commit       fails with Denied::Wounded; rolls back, releases  T1
//!  6  T1                leads a new group on b, and updates it            T1          T1
//! ```
//!
//! # Departures from the source
//!
//! The source is TXSQL, which allows a transaction one update of one hot row. These rules lift that
//! limit:
//!
//! - **Ranks.** A transaction's first hot update draws its rank, and it only ever updates after
//!   lower ranks. If higher ranks got to its second hot row first, it wounds them. So commit
//!   dependencies alone form no cycle, and the lowest rank is never caught in a cascade. After a
//!   wound the row's groups start small again, and grow by one with each commit.
//! - **Cycles through locks.** Waiting to commit, or for a full group's leader, is visible to the
//!   deadlock detector.
//! - **Repeated access.** A transaction that returns to a row first rolls back those who saw its
//!   earlier value.
//! - **Reads for update.** A read for update takes a turn like an update, and *reserves* the row:
//!   nobody joins after it until it has made its update, or has ended. The detector sees that wait
//!   too.
//! - **Readers**, and others who hold the row lock without leading, wait until the updaters left
//!   by earlier groups have ended. They never see an uncommitted value.

mod row;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::directory::{Directory, HotRowGuard};
use super::intent::Intent;
use super::{Config, Tally};
use crate::Platform;
use crate::lock_table::wait_slot::{
    CommitRank, LockerId, Reply, Wait, WaitKind, WaitLimit, Wakeups,
};
use crate::lock_table::{Denied, LockKey, Locker, Mode, Resource, WaitQueues};
use crate::platform::AtomicInt;
use row::GroupRow;

/// The state of group locking that all lockers share.
pub(super) struct GroupLocking<P: Platform> {
    pub(super) directory: Directory<P, GroupRow>,
    group_size: usize,
    next_rank: Box<CachePadded<P::AtomicU64>>,
}

impl<P: Platform> GroupLocking<P> {
    pub(super) fn new(config: Config) -> Self {
        let next_rank = Box::default();
        P::label(&*next_rank, "hot-update order");
        let directory = Directory::new(config);
        Self { directory, group_size: config.group_size, next_rank }
    }

    fn advance(&self, row: &mut GroupRow, wakeups: &mut Wakeups<'_, P>) {
        row.advance(self.group_size, || CommitRank(self.next_rank.fetch_add(1, Relaxed)), wakeups);
    }

    /// Applies `change` to a row that `locker` is using, and wakes the transactions that this
    /// unblocks.
    fn change<R>(
        &self,
        locker: &Locker<'_, P>,
        key: LockKey,
        change: impl FnOnce(&mut GroupRow, &mut Wakeups<'_, P>) -> R,
    ) -> R {
        let mut wakeups = Wakeups::new(&locker.table.wait_slots);
        let mut row = self.directory.find_in_use(key);
        let result = change(&mut row, &mut wakeups);
        self.advance(&mut row, &mut wakeups);
        result
    }

    /// Begins a wait, calls `request` to record on the latched row what the locker waits for, and
    /// sleeps until the reply. After an error the request has been removed again.
    fn wait(
        &self,
        locker: &mut Locker<'_, P>,
        row: HotRowGuard<'_, P, GroupRow>,
        wait: Wait,
        limit: WaitLimit,
        request: impl FnOnce(&mut GroupRow, &mut Wakeups<'_, P>),
    ) -> Result<Reply, Denied> {
        let blockers = {
            let mut wakeups = Wakeups::new(&locker.table.wait_slots);
            // This is declared after `wakeups`, so the row is unlatched before anyone is woken.
            let mut row = { row };
            locker.wait_slot.begin_wait(wait.kind, wait.key);
            request(&mut row, &mut wakeups);
            self.advance(&mut row, &mut wakeups);
            if let Some(reply) = wakeups.take_own(locker.id) {
                return Ok(reply);
            }
            row.note_contention();
            row.blockers(wait.kind, self.group_size)
        };
        if locker.may_deadlock() {
            let others = blockers.into_iter().flatten().filter(|&blocker| blocker != locker.id);
            others.for_each(|blocker| locker.table.wake_detector_if_waiting(blocker));
        }
        locker.sleep(limit).or_else(|denied| {
            // If the reply came just now and this was the row's last waiter, the row may have been
            // demoted since.
            let mut wakeups = Wakeups::new(&locker.table.wait_slots);
            let row = self.directory.find(wait.key);
            let reply = locker.wait_slot.cancel_wait();
            if let (None, Some(mut row)) = (reply, row) {
                row.cancel_wait(locker.id);
                self.advance(&mut row, &mut wakeups);
            }
            reply.ok_or(denied)
        })
    }
}

impl<P: Platform> WaitQueues for GroupLocking<P> {
    fn blockers(&self, wait: Wait, blockers: &mut Vec<LockerId>) {
        let row = self.directory.find(wait.key);
        let found = row.map(|row| row.blockers(wait.kind, self.group_size)).unwrap_or_default();
        blockers.extend(found.into_iter().flatten());
    }

    fn expedite(&self, wait: Wait, locker: LockerId) {
        if let Some(mut row) = self.directory.find(wait.key) {
            row.expedite(locker);
        }
    }

    fn tick(&self) {
        self.directory.sweep();
    }
}

/// The exclusive right to touch a hot row for one access. Its holder must not wait for anything
/// before it [ends the turn](GroupMember::end_turn).
pub(super) struct Turn(LockKey);

/// A hot row that the transaction has updated or reserved.
struct UpdatedRow {
    key: LockKey,
    /// Whether it was first in the row's chain at its first turn, and so depends on no uncommitted
    /// update. Once first, it stays first.
    first: bool,
    /// Whether it has read the row for update, and has yet to make that update.
    reserved: bool,
}

/// One locker's state under group locking.
pub(super) struct GroupMember<'a, P: Platform> {
    rows: &'a GroupLocking<P>,
    rank: CommitRank,
    updated: Vec<UpdatedRow>,
    /// The rows whose groups it leads.
    leads: Vec<LockKey>,
    committed: bool,
}

impl<'a, P: Platform> GroupMember<'a, P> {
    pub(super) fn new(rows: &'a GroupLocking<P>) -> Self {
        Self {
            rows,
            rank: CommitRank::NONE,
            updated: Vec::new(),
            leads: Vec::new(),
            committed: false,
        }
    }

    /// Whether the transaction leads a group, or has updated or reserved a hot row.
    #[inline]
    pub(super) fn is_involved(&self) -> bool {
        !(self.updated.is_empty() && self.leads.is_empty())
    }

    /// Waits until the row may be touched. Returns a turn, or `None` if the locker holds the row
    /// lock for itself instead.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        locker: &mut Locker<'a, P>,
        row: Resource<'a, P>,
        intent: Intent,
        tally: &mut Tally,
    ) -> Result<Option<Turn>, Denied> {
        let directory = &self.rows.directory;
        loop {
            if directory.may_be_hot_for_writer(row.key)
                && let Some(turn) = self.enter_hot(locker, row, intent, tally)?
            {
                return Ok(Some(turn));
            }
            if locker.request(row, intent.mode(), intent.joins_groups())? == Reply::Granted {
                if directory.may_be_hot(row.key) {
                    self.await_drain(locker, row.key)?;
                }
                return Ok(None);
            }
        }
    }

    /// Ends a turn, and lets the next member update unless the row stays reserved.
    pub(super) fn end_turn(&mut self, locker: &mut Locker<'a, P>, Turn(key): Turn, intent: Intent) {
        let known = self.updated.iter_mut().find(|updated| updated.key == key);
        let was_reserved = known.as_ref().is_some_and(|known| known.reserved);
        let reserved = intent == Intent::Reserve || was_reserved && intent != Intent::Update;
        let (rank, first) = self.rows.change(locker, key, |row, _| row.end_turn(reserved));
        match known {
            Some(known) => known.reserved = reserved,
            None => self.updated.push(UpdatedRow { key, first, reserved }),
        }
        self.rank = rank;
        locker.wait_slot.set_rank(rank);
        locker.blocks_others = true;
    }

    /// For a transaction that will roll back: waits until the updates that it saw have committed.
    /// It first dooms its own followers, so that no more transactions gather behind an update that
    /// will be undone.
    pub(super) fn confirm_reads(&self, locker: &mut Locker<'a, P>) -> Result<(), Denied> {
        if self.updated.iter().all(|updated| updated.first) {
            return Ok(());
        }
        for updated in &self.updated {
            self.rows.change(locker, updated.key, |row, wakeups| row.reserve(locker.id, wakeups));
        }
        self.await_earlier_commits(locker)
    }

    /// Waits until the transaction is first in the chain of every row that it updated.
    pub(super) fn await_earlier_commits(&self, locker: &mut Locker<'a, P>) -> Result<(), Denied> {
        let me = locker.id;
        self.updated.iter().filter(|updated| !updated.first).try_for_each(|updated| {
            let request = |row: &mut GroupRow, _: &mut Wakeups<'_, P>| row.request_commit(me);
            self.wait(locker, WaitKind::EarlierUpdates, updated.key, locker.wait_limit(), request)
        })
    }

    /// Leaves each chain after the log record is written, so that the next updater may commit.
    pub(super) fn let_later_commit(&mut self, locker: &Locker<'a, P>) {
        self.committed = true;
        for updated in &self.updated {
            // Those who waited for this transaction now wait for the next, which may close a cycle.
            if let Some(next) = self.rows.change(locker, updated.key, |row, _| row.commit_first()) {
                locker.table.wake_detector_if_waiting(next);
            }
        }
    }

    /// Rolls back everyone who saw this transaction's updates. They all rank higher, so none of
    /// them can be waiting for this rollback in turn.
    pub(super) fn cascade(&self, locker: &mut Locker<'a, P>) {
        let me = locker.id;
        // Doom them on every row first, so that no chain grows while another is waited for.
        for updated in self.updated.iter().skip(1) {
            self.rows.change(locker, updated.key, |row, wakeups| row.cascade_after(me, wakeups));
        }
        for updated in &self.updated {
            let request =
                |row: &mut GroupRow, wakeups: &mut Wakeups<'_, P>| row.request_undo(me, wakeups);
            self.wait_uninterruptibly(locker, updated.key, request);
        }
    }

    #[inline]
    pub(super) fn release_all(&mut self, locker: &mut Locker<'a, P>) {
        if self.is_involved() {
            self.leave_groups(locker);
        } else {
            self.rows.directory.release_all(locker);
        }
    }

    /// Ends the transaction: closes the groups that it leads, tells its rows that it has ended,
    /// releases its locks, and lets the next leaders be elected.
    fn leave_groups(&mut self, locker: &mut Locker<'a, P>) {
        for &key in &self.leads {
            self.wait_uninterruptibly(locker, key, |row, _| row.request_close());
        }
        for updated in self.updated.drain(..) {
            self.rows.change(locker, updated.key, |row, _| {
                row.end_transaction(self.committed, locker.id)
            });
        }
        self.rows.directory.release_all(locker);
        for key in self.leads.drain(..) {
            self.rows.change(locker, key, |row, _| row.disband());
        }
        (self.rank, self.committed, locker.blocks_others) = (CommitRank::NONE, false, false);
        locker.wait_slot.set_rank(CommitRank::NONE);
    }

    /// Gets a turn, or `None` if this access should take the row lock for itself.
    fn enter_hot(
        &mut self,
        locker: &mut Locker<'a, P>,
        resource: Resource<'a, P>,
        intent: Intent,
        tally: &mut Tally,
    ) -> Result<Option<Turn>, Denied> {
        locker.check_doomed()?;
        let (key, me, rank, limit) = (resource.key, locker.id, self.rank, locker.wait_limit());
        if let Some(updated) = self.updated.iter().find(|updated| updated.key == key) {
            // If it has reserved the row, it is last in the chain and nobody else can have the
            // turn.
            if !updated.reserved {
                let request = |row: &mut GroupRow, wakeups: &mut Wakeups<'_, P>| {
                    row.request_another_turn(me, wakeups)
                };
                self.wait(locker, WaitKind::LaterUpdates, key, limit, request)?;
            }
            return Ok(Some(Turn(key)));
        }
        // A locker that already holds the row lock must not queue for a group, because the next
        // leader would be waiting for that lock.
        if !intent.joins_groups() || locker.holds(key) {
            return Ok(None);
        }
        let Some(row) = self.rows.directory.find_for_writer(key) else { return Ok(None) };
        let admission = Wait { kind: WaitKind::Admission, key };
        let join = |row: &mut GroupRow, _: &mut Wakeups<'_, P>| row.request_join(me, rank);
        if self.rows.wait(locker, row, admission, limit, join)? == Reply::Diverted {
            self.leads.push(key);
            locker.blocks_others = true;
            locker.acquire(resource, Mode::Exclusive)?;
            self.wait(locker, admission.kind, key, limit, |row, _| row.open(rank))?;
            tally.groups += 1;
        }
        tally.hot_updates += 1;
        Ok(Some(Turn(key)))
    }

    /// Waits, under the row lock, for the updaters that earlier groups left behind to end.
    fn await_drain(&self, locker: &mut Locker<'a, P>, key: LockKey) -> Result<(), Denied> {
        let Some(row) = self.rows.directory.find(key).filter(|row| !row.is_drained()) else {
            return Ok(());
        };
        let (wait, me) = (Wait { kind: WaitKind::EarlierUpdates, key }, locker.id);
        self.rows
            .wait(locker, row, wait, locker.wait_limit(), |row, _| row.request_drain(me))
            .map(drop)
    }

    fn wait(
        &self,
        locker: &mut Locker<'a, P>,
        kind: WaitKind,
        key: LockKey,
        limit: WaitLimit,
        request: impl FnOnce(&mut GroupRow, &mut Wakeups<'_, P>),
    ) -> Result<(), Denied> {
        let row = self.rows.directory.find_in_use(key);
        self.rows.wait(locker, row, Wait { kind, key }, limit, request).map(drop)
    }

    /// Waits for later updaters, even if this transaction is doomed meanwhile, and without a
    /// timeout.
    fn wait_uninterruptibly(
        &self,
        locker: &mut Locker<'a, P>,
        key: LockKey,
        request: impl FnOnce(&mut GroupRow, &mut Wakeups<'_, P>),
    ) {
        self.wait(locker, WaitKind::LaterUpdates, key, WaitLimit::Uninterruptible, request)
            .expect("only a reply ends an uninterruptible wait");
    }
}
