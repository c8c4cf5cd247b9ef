//! Group locking: the writers of a hot row take turns under one leader's lock.
//!
//! Only a group's leader takes the row lock. As soon as one member has updated the row, the next
//! may update the uncommitted value. Members commit in the order of their updates, so they can
//! share a log flush. A rollback takes all later updaters with it, newest first. When its
//! transaction ends the leader closes the group, lets an update in progress finish, releases the
//! lock and wakes the next leader.
//!
//! The source is TXSQL, which allows a transaction one update of one hot row. These rules lift that
//! limit:
//!
//! - **Ranks.** A transaction's first hot update draws its order number, and it only ever updates
//!   after lower numbers. If higher ones got to its second hot row first, it wounds them. So
//!   dependencies alone form no cycle, and the lowest number is never caught in a cascade. After
//!   a wound the row's groups start small again, and grow by one with each commit.
//! - **Cycles through locks.** Waiting to commit, or for a full group's leader, is visible to the
//!   deadlock detector.
//! - **Repeated access.** A transaction that returns to a row first rolls back those who saw its
//!   earlier value.
//! - **Reads for update.** One takes a turn like an update, and *reserves* the row: nobody joins
//!   after it until it has made its update, or has ended. The detector sees that wait too.
//! - **Readers**, and others who hold the row lock without leading, wait until the updaters left
//!   by earlier groups have ended. They never see an uncommitted value.

mod row;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::directory::{Directory, HotRowGuard};
use super::intent::Intent;
use super::{Config, Tally};
use crate::lock_table::wait_slot::{
    CommitRank, LockerId, Reply, Wait, WaitKind, WaitLimit, Wakeups,
};
use crate::lock_table::{Denied, LockKey, Locker, Mode, Resource, WaitQueues};
use crate::platform::{AtomicInt, Platform};
use row::GroupRow;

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

    /// Changes a row that `locker` is using, and lets whoever now can go on.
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

    /// Lets `request` put the locker down for something on a latched row, and waits for the reply.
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
            // Bound after `wakeups`, to be unlatched before anyone is woken.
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
            // A row that has just let its last waiter go may have been demoted since.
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

/// The right to touch a hot row now. It must be [passed on](GroupMember::end_turn) without waiting.
pub(super) struct Turn(LockKey);

/// A hot row that the transaction has updated or reserved.
struct UpdatedRow {
    key: LockKey,
    /// Nobody before it is still uncommitted. Once true, it stays true.
    first: bool,
    /// It has read the row for update, and has yet to make that update.
    reserved: bool,
}

/// One locker's part in the groups.
pub(super) struct GroupMember<'a, P: Platform> {
    rows: &'a GroupLocking<P>,
    rank: CommitRank,
    updated: Vec<UpdatedRow>,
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

    /// Whether the transaction has anything to do with a group.
    #[inline]
    pub(super) fn is_involved(&self) -> bool {
        !(self.updated.is_empty() && self.leads.is_empty())
    }

    /// Waits until the row may be touched: in a turn, or else under the row lock.
    #[inline]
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

    /// Its followers are doomed first, so that no more gather behind an update that will be undone.
    pub(super) fn confirm_reads(&self, locker: &mut Locker<'a, P>) -> Result<(), Denied> {
        if self.updated.iter().all(|updated| updated.first) {
            return Ok(());
        }
        for updated in &self.updated {
            self.rows.change(locker, updated.key, |row, wakeups| row.reserve(locker.id, wakeups));
        }
        self.await_earlier_commits(locker)
    }

    pub(super) fn await_earlier_commits(&self, locker: &mut Locker<'a, P>) -> Result<(), Denied> {
        let me = locker.id;
        self.updated.iter().filter(|updated| !updated.first).try_for_each(|updated| {
            let request = |row: &mut GroupRow, _: &mut Wakeups<'_, P>| row.request_commit(me);
            self.wait(locker, WaitKind::EarlierUpdates, updated.key, locker.wait_limit(), request)
        })
    }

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
            // A reserved row's last link is its own, so nobody else can have the turn.
            if !updated.reserved {
                let request = |row: &mut GroupRow, wakeups: &mut Wakeups<'_, P>| {
                    row.request_another_turn(me, wakeups)
                };
                self.wait(locker, WaitKind::LaterUpdates, key, limit, request)?;
            }
            return Ok(Some(Turn(key)));
        }
        // The next leader would wait for a holder of the lock, so a holder must not wait for it.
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

    /// Waits for later updaters, whatever happens to this transaction meanwhile.
    fn wait_uninterruptibly(
        &self,
        locker: &mut Locker<'a, P>,
        key: LockKey,
        request: impl FnOnce(&mut GroupRow, &mut Wakeups<'_, P>),
    ) {
        self.wait(locker, WaitKind::LaterUpdates, key, WaitLimit::Uninterruptible, request)
            .expect("only a reply ends an endless wait");
    }
}
