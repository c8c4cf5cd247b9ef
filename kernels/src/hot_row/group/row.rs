//! The state of one hot row under group locking. Everything here runs under the row's latch.
//!
//! A row has a queue of writers that wait for admission, at most one group, and the chain of
//! uncommitted updaters. Writers move from the queue to the back of the chain, one turn at a time.
//! They leave from the front when they commit, and from the back when they roll back.
//!
//! ```text
//!           commit                              turn
//! finishing <----- chain [ T1  T2  T3 ] <-------------- queue [ T4  T5 ]
//!                                   |
//!                                   v  rollback
//! ```
//!
//! Methods named `request_…` only record what a locker waits for. [`GroupRow::advance`] runs after
//! every change, and replies to each locker whose request can now be granted.

use std::collections::VecDeque;

use crate::Platform;
use crate::hot_row::directory::RowState;
use crate::lock_table::Denied;
use crate::lock_table::wait_slot::{CommitRank, LockerId, Reply, WaitKind, Wakeups};

#[derive(Clone, Copy)]
struct QueuedWriter {
    locker: LockerId,
    rank: CommitRank,
}

/// A transaction whose update of the row is neither committed nor undone.
struct Updater {
    locker: LockerId,
    rank: CommitRank,
    /// If set, nobody may update after it, because its update is about to be undone or repeated.
    sealed: bool,
    /// If set, nobody may update after it until its transaction updates the row or ends. That
    /// transaction may wait for others first, so the deadlock detector must see this.
    reserved: bool,
    pending: Option<PendingRequest>,
}

/// What an updater in the chain is waiting for.
#[derive(Clone, Copy, PartialEq)]
enum PendingRequest {
    /// To be first in the chain, so that it can commit.
    Commit,
    /// To be last, so that it can undo.
    Undo,
    /// To be last, so that it can have another turn.
    Turn,
}

struct Group {
    leader: LockerId,
    phase: GroupPhase,
    members: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum GroupPhase {
    /// The leader is on its way to the row lock.
    Elected,
    /// The leader has the row lock, and waits for its own turn. The value is its rank.
    Locked(CommitRank),
    /// Followers are admitted while there is room.
    Open,
    /// The leader waits for an update in progress.
    Closing,
    /// The leader is releasing the lock.
    Closed,
}

#[derive(Default)]
pub(crate) struct GroupRow {
    /// Writers not yet admitted, by rank and then by arrival. Those with a rank go first because
    /// others already depend on them.
    queue: VecDeque<QueuedWriter>,
    group: Option<Group>,
    /// The uncommitted updaters, in the order of their updates, which is also the order of their
    /// ranks. It may include members of earlier groups.
    chain: VecDeque<Updater>,
    /// Whether the last updater in the chain has the turn.
    updating: bool,
    /// How many updaters have committed and left the chain but not yet ended. Their updates may not
    /// be durable.
    finishing: usize,
    /// Holders of the row lock that wait for `chain` and `finishing` to empty.
    draining: Vec<LockerId>,
    /// The commits since the last wound on this row, or `None` if there has been none. A group
    /// admits no more followers without a rank than this, because they are the ones that the next
    /// wound would abort.
    commits_since_wound: Option<usize>,
}

impl RowState for GroupRow {
    /// The queue need not be checked: it is empty whenever there is no group.
    fn is_idle(&self) -> bool {
        self.group.is_none() && self.is_drained()
    }
}

impl GroupRow {
    pub(super) fn is_drained(&self) -> bool {
        self.chain.is_empty() && self.finishing == 0
    }

    /// Whether a group of `members` could take the first in the queue.
    fn has_room(&self, members: usize, group_size: usize) -> bool {
        let unranked = self.queue.front().is_some_and(|first| first.rank == CommitRank::NONE);
        members < group_size
            && self
                .commits_since_wound
                .is_none_or(|commits_since_wound| !unranked || members <= commits_since_wound)
    }

    /// The lockers that must make progress before a wait of this kind can end. A locker that is
    /// certain to do so without waiting is left out.
    pub(super) fn blockers(&self, kind: WaitKind, group_size: usize) -> [Option<LockerId>; 2] {
        match kind {
            WaitKind::Admission => {
                let closed = |group: &&Group| match group.phase {
                    GroupPhase::Open => !self.has_room(group.members, group_size),
                    _ => true,
                };
                let reserver =
                    self.chain.iter().rev().find(|updater| updater.reserved || !updater.sealed);
                [
                    self.group.as_ref().filter(closed).map(|group| group.leader),
                    reserver.filter(|updater| updater.reserved).map(|updater| updater.locker),
                ]
            }
            WaitKind::EarlierUpdates => [self.chain.front().map(|updater| updater.locker), None],
            WaitKind::Lock | WaitKind::LaterUpdates => [None, None],
        }
    }

    /// Queues a writer. The reply either grants it a turn, or is [`Reply::Diverted`]: it is the new
    /// leader, and must take the row lock and then call [`open`](Self::open).
    pub(super) fn request_join(&mut self, locker: LockerId, rank: CommitRank) {
        let position = self.queue.partition_point(|queued| queued.rank <= rank);
        self.queue.insert(position, QueuedWriter { locker, rank });
    }

    /// Moves a queued writer ahead of the others of its rank.
    pub(super) fn expedite(&mut self, locker: LockerId) {
        let at = self.queue.iter().position(|queued| queued.locker == locker);
        if let Some(moved) = at.and_then(|at| self.queue.remove(at)) {
            self.queue.insert(self.queue.partition_point(|queued| queued.rank < moved.rank), moved);
        }
    }

    /// The leader has the row lock, and asks for its turn.
    pub(super) fn open(&mut self, rank: CommitRank) {
        self.set_phase(GroupPhase::Locked(rank));
    }

    pub(super) fn request_close(&mut self) {
        self.set_phase(GroupPhase::Closing);
    }

    /// The leader has released the row lock.
    pub(super) fn disband(&mut self) {
        self.group = None;
    }

    /// Returns the rank of the updater, and whether it is first in the chain.
    pub(super) fn end_turn(&mut self, reserved: bool) -> (CommitRank, bool) {
        self.updating = false;
        let last = self.chain.back_mut().expect("the last updater has the turn");
        last.reserved = reserved;
        (last.rank, self.chain.len() == 1)
    }

    /// Dooms every updater after `locker`, and lets no new one follow it.
    pub(super) fn reserve<P: Platform>(&mut self, locker: LockerId, wakeups: &mut Wakeups<'_, P>) {
        let at = self.cascade_after(locker, wakeups);
        self.chain[at].reserved = true;
    }

    pub(super) fn request_commit(&mut self, locker: LockerId) {
        let at = self.position_of(locker);
        self.chain[at].pending = Some(PendingRequest::Commit);
    }

    pub(super) fn request_another_turn<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let at = self.cascade_after(locker, wakeups);
        self.chain[at].pending = Some(PendingRequest::Turn);
    }

    pub(super) fn request_undo<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let at = self.cascade_after(locker, wakeups);
        self.chain[at].pending = Some(PendingRequest::Undo);
    }

    pub(super) fn request_drain(&mut self, locker: LockerId) {
        self.draining.push(locker);
    }

    /// Seals the locker's entry and dooms every later updater. Returns the entry's position in the
    /// chain.
    pub(super) fn cascade_after<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) -> usize {
        let at = self.position_of(locker);
        self.chain[at].sealed = true;
        self.doom_from(at + 1, Denied::Cascade, wakeups);
        at
    }

    /// Removes the first updater, which has written its log record. Returns the new first updater,
    /// if it is not waiting on this row and others may be waiting for it.
    pub(super) fn commit_first(&mut self) -> Option<LockerId> {
        self.chain.pop_front();
        self.finishing += 1;
        self.commits_since_wound =
            self.commits_since_wound.map(|commits_since_wound| commits_since_wound + 1);
        let next = self.chain.front().filter(|next| next.pending.is_none())?;
        (self.chain.len() > 1 || !self.draining.is_empty()).then_some(next.locker)
    }

    /// An updater's transaction is over: durable if `committed`, or else undone.
    pub(super) fn end_transaction(&mut self, committed: bool, locker: LockerId) {
        if committed {
            self.finishing -= 1;
        } else {
            let last = self.chain.pop_back().map(|updater| updater.locker);
            assert!(last == Some(locker), "a transaction ended without commit or roll_back");
        }
    }

    /// Removes whatever request the locker has pending.
    pub(super) fn cancel_wait(&mut self, locker: LockerId) {
        if let Some(at) = self.queue.iter().position(|queued| queued.locker == locker) {
            self.queue.remove(at);
        }
        self.draining.retain(|&waiter| waiter != locker);
        if let Some(updater) = self.chain.iter_mut().find(|updater| updater.locker == locker) {
            updater.pending = None;
        }
        if let Some(group @ Group { phase: GroupPhase::Locked(_), .. }) = &mut self.group
            && group.leader == locker
        {
            group.phase = GroupPhase::Closed;
        }
    }

    /// Replies to every locker whose request can now be granted, and elects a leader if the row
    /// needs one.
    pub(super) fn advance<P: Platform>(
        &mut self,
        group_size: usize,
        draw_rank: impl FnOnce() -> CommitRank,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        if !self.updating {
            self.serve_last(wakeups);
            self.serve_group(group_size, draw_rank, wakeups);
        }
        if self.group.is_none()
            && let Some(QueuedWriter { locker, .. }) = self.queue.pop_front()
        {
            self.group = Some(Group { leader: locker, phase: GroupPhase::Elected, members: 0 });
            wakeups.reply(locker, Reply::Diverted);
        }
        if let Some(first) = self.chain.front_mut()
            && first.pending.take_if(|pending| *pending == PendingRequest::Commit).is_some()
        {
            wakeups.reply(first.locker, Reply::Granted);
        }
        if self.is_drained() {
            self.draining.drain(..).for_each(|locker| wakeups.reply(locker, Reply::Granted));
        }
    }

    /// Lets the last updater undo or take another turn, if it waits for that.
    fn serve_last<P: Platform>(&mut self, wakeups: &mut Wakeups<'_, P>) {
        if let Some(last) = self.chain.back_mut()
            && let Some(pending) =
                last.pending.take_if(|pending| *pending != PendingRequest::Commit)
        {
            if pending == PendingRequest::Turn {
                (last.sealed, self.updating) = (false, true);
            }
            wakeups.reply(last.locker, Reply::Granted);
        }
    }

    /// Gives the next turn to the leader or to the first queued writer, or lets a closing group
    /// close. If the chain holds higher ranks than that writer's, it wounds them instead.
    fn serve_group<P: Platform>(
        &mut self,
        group_size: usize,
        draw_rank: impl FnOnce() -> CommitRank,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let has_room = self.group.as_ref().is_some_and(|it| self.has_room(it.members, group_size));
        let Some(group) = self.group.as_mut().filter(|_| !self.updating) else { return };
        let next = match group.phase {
            GroupPhase::Locked(rank) => Some(QueuedWriter { locker: group.leader, rank }),
            GroupPhase::Open if has_room => self.queue.front().copied(),
            GroupPhase::Closing => {
                group.phase = GroupPhase::Closed;
                return wakeups.reply(group.leader, Reply::Granted);
            }
            GroupPhase::Elected | GroupPhase::Open | GroupPhase::Closed => None,
        };
        let Some(QueuedWriter { locker, rank }) = next else { return };
        let position = self.chain.partition_point(|updater| updater.rank < rank);
        if position < self.chain.len() {
            self.commits_since_wound = Some(0);
            return self.doom_from(position, Denied::Wounded, wakeups);
        }
        if self.chain.back().is_some_and(|last| last.sealed || last.reserved) {
            return;
        }
        if std::mem::replace(&mut group.phase, GroupPhase::Open) == GroupPhase::Open {
            self.queue.pop_front();
        }
        group.members += 1;
        let rank = if rank == CommitRank::NONE { draw_rank() } else { rank };
        self.chain.push_back(Updater {
            locker,
            rank,
            sealed: false,
            reserved: false,
            pending: None,
        });
        self.updating = true;
        wakeups.reply(locker, Reply::Granted);
    }

    /// Dooms the updaters from position `start` on, newest first.
    fn doom_from<P: Platform>(
        &mut self,
        start: usize,
        cause: Denied,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        for updater in self.chain.range_mut(start..).rev() {
            updater.sealed = true;
            wakeups.doom(updater.locker, cause);
        }
    }

    fn position_of(&self, locker: LockerId) -> usize {
        self.chain
            .iter()
            .rposition(|updater| updater.locker == locker)
            .expect("an updater is in the chain")
    }

    fn set_phase(&mut self, phase: GroupPhase) {
        self.group.as_mut().expect("a leader has a group").phase = phase;
    }
}
