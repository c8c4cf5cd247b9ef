//! The state of one hot row under group locking. Everything here runs under the row's latch.
//!
//! Methods named `ask_…` put a locker down for something. [`GroupRow::advance`] then replies to
//! everyone whose wish can be met, and runs after every change.

use std::collections::VecDeque;

use crate::hot_row::directory::RowState;
use crate::lock_table::Denied;
use crate::lock_table::seat::{LockerId, Rank, Reply, WaitKind, Wakeups};
use crate::platform::Platform;

#[derive(Clone, Copy)]
struct Candidate {
    locker: LockerId,
    rank: Rank,
}

/// A transaction whose update of the row is neither committed nor undone.
struct Link {
    locker: LockerId,
    rank: Rank,
    /// Nobody may update after it, because it is to be undone or updated again.
    sealed: bool,
    /// Nobody may update after it until its transaction moves on, which may wait for others first.
    reserved: bool,
    awaits: Option<Awaits>,
}

#[derive(Clone, Copy, PartialEq)]
enum Awaits {
    /// To be first in the chain, so that it can commit.
    First,
    /// To be last, so that it can undo.
    Undo,
    /// To be last, so that it can have another turn.
    Turn,
}

struct Group {
    leader: LockerId,
    stage: Stage,
    members: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The leader is on its way to the row lock.
    Elected,
    /// The leader has the lock, and awaits its own turn. It has this rank.
    Locked(Rank),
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
    queue: VecDeque<Candidate>,
    group: Option<Group>,
    /// In the order of their updates, which is also the order of their ranks. It outlives groups.
    chain: VecDeque<Link>,
    /// The last link has the turn.
    updating: bool,
    /// Former links that have committed but not yet ended, so may not be durable.
    finishing: usize,
    /// Holders of the row lock that wait for `chain` and `finishing` to empty.
    draining: Vec<LockerId>,
    /// The commits since the row last saw a wound, if it has. A group takes no more unranked
    /// followers than this, since they are the ones that a wound would cost.
    calm: Option<usize>,
}

impl RowState for GroupRow {
    /// The queue is empty unless there is a group.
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
        let unranked = self.queue.front().is_some_and(|first| first.rank == Rank::NONE);
        members < group_size && self.calm.is_none_or(|calm| !unranked || members <= calm)
    }

    /// Who must move before a wait of this kind can end, unless it will end anyway.
    pub(super) fn blockers(&self, kind: WaitKind, group_size: usize) -> [Option<LockerId>; 2] {
        match kind {
            WaitKind::Admission => {
                let shut = |group: &&Group| match group.stage {
                    Stage::Open => !self.has_room(group.members, group_size),
                    _ => true,
                };
                let reserver = self.chain.iter().rev().find(|link| link.reserved || !link.sealed);
                [
                    self.group.as_ref().filter(shut).map(|group| group.leader),
                    reserver.filter(|link| link.reserved).map(|link| link.locker),
                ]
            }
            WaitKind::EarlierUpdates => [self.chain.front().map(|link| link.locker), None],
            WaitKind::Lock | WaitKind::LaterUpdates => [None, None],
        }
    }

    /// The reply grants a turn, or diverts the locker to take the row lock and [`open`](Self::open).
    pub(super) fn ask_to_join(&mut self, locker: LockerId, rank: Rank) {
        let place = self.queue.partition_point(|queued| queued.rank <= rank);
        self.queue.insert(place, Candidate { locker, rank });
    }

    /// Moves a queued writer ahead of the others of its rank.
    pub(super) fn expedite(&mut self, locker: LockerId) {
        let at = self.queue.iter().position(|queued| queued.locker == locker);
        if let Some(moved) = at.and_then(|at| self.queue.remove(at)) {
            self.queue.insert(self.queue.partition_point(|queued| queued.rank < moved.rank), moved);
        }
    }

    /// The leader has the row lock, and asks for its turn.
    pub(super) fn open(&mut self, rank: Rank) {
        self.set_stage(Stage::Locked(rank));
    }

    pub(super) fn ask_to_close(&mut self) {
        self.set_stage(Stage::Closing);
    }

    /// The leader has released the row lock.
    pub(super) fn disband(&mut self) {
        self.group = None;
    }

    /// Returns the rank of the updater, and whether it is first in the chain.
    pub(super) fn end_turn(&mut self, reserved: bool) -> (Rank, bool) {
        self.updating = false;
        let last = self.chain.back_mut().expect("the last link has the turn");
        last.reserved = reserved;
        (last.rank, self.chain.len() == 1)
    }

    /// Dooms all links after the locker's, and lets no new one follow it.
    pub(super) fn reserve<P: Platform>(&mut self, locker: LockerId, wakeups: &mut Wakeups<'_, P>) {
        let at = self.cut_after(locker, wakeups);
        self.chain[at].reserved = true;
    }

    pub(super) fn ask_to_be_first(&mut self, locker: LockerId) {
        let at = self.place_of(locker);
        self.chain[at].awaits = Some(Awaits::First);
    }

    pub(super) fn ask_again<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let at = self.cut_after(locker, wakeups);
        self.chain[at].awaits = Some(Awaits::Turn);
    }

    pub(super) fn ask_to_undo<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let at = self.cut_after(locker, wakeups);
        self.chain[at].awaits = Some(Awaits::Undo);
    }

    pub(super) fn ask_to_drain(&mut self, locker: LockerId) {
        self.draining.push(locker);
    }

    /// Seals the locker's link and dooms all later ones. Returns its place.
    pub(super) fn cut_after<P: Platform>(
        &mut self,
        locker: LockerId,
        wakeups: &mut Wakeups<'_, P>,
    ) -> usize {
        let at = self.place_of(locker);
        self.chain[at].sealed = true;
        self.doom_from(at + 1, Denied::Cascade, wakeups);
        at
    }

    /// The first link has its place in the log. Returns the next, if others wait for that one.
    pub(super) fn commit_first(&mut self) -> Option<LockerId> {
        self.chain.pop_front();
        self.finishing += 1;
        self.calm = self.calm.map(|calm| calm + 1);
        let next = self.chain.front().filter(|next| next.awaits.is_none())?;
        (self.chain.len() > 1 || !self.draining.is_empty()).then_some(next.locker)
    }

    /// An updater's transaction is over: durable if `committed`, or else undone.
    pub(super) fn end(&mut self, committed: bool, locker: LockerId) {
        if committed {
            self.finishing -= 1;
        } else {
            let last = self.chain.pop_back().map(|link| link.locker);
            assert!(last == Some(locker), "a transaction ended without commit or roll_back");
        }
    }

    /// Forgets whatever the locker asked for.
    pub(super) fn withdraw(&mut self, locker: LockerId) {
        if let Some(at) = self.queue.iter().position(|queued| queued.locker == locker) {
            self.queue.remove(at);
        }
        self.draining.retain(|&waiter| waiter != locker);
        if let Some(link) = self.chain.iter_mut().find(|link| link.locker == locker) {
            link.awaits = None;
        }
        if let Some(group @ Group { stage: Stage::Locked(_), .. }) = &mut self.group
            && group.leader == locker
        {
            group.stage = Stage::Closed;
        }
    }

    /// Replies to everyone who can now go on.
    pub(super) fn advance<P: Platform>(
        &mut self,
        group_size: usize,
        draw_rank: impl FnOnce() -> Rank,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        if !self.updating {
            self.serve_last(wakeups);
            self.serve_group(group_size, draw_rank, wakeups);
        }
        if self.group.is_none()
            && let Some(Candidate { locker, .. }) = self.queue.pop_front()
        {
            self.group = Some(Group { leader: locker, stage: Stage::Elected, members: 0 });
            wakeups.reply(locker, Reply::Diverted);
        }
        if let Some(first) = self.chain.front_mut()
            && first.awaits.take_if(|awaits| *awaits == Awaits::First).is_some()
        {
            wakeups.reply(first.locker, Reply::Granted);
        }
        if self.is_drained() {
            self.draining.drain(..).for_each(|locker| wakeups.reply(locker, Reply::Granted));
        }
    }

    fn serve_last<P: Platform>(&mut self, wakeups: &mut Wakeups<'_, P>) {
        if let Some(last) = self.chain.back_mut()
            && let Some(awaits) = last.awaits.take_if(|awaits| *awaits != Awaits::First)
        {
            if awaits == Awaits::Turn {
                (last.sealed, self.updating) = (false, true);
            }
            wakeups.reply(last.locker, Reply::Granted);
        }
    }

    fn serve_group<P: Platform>(
        &mut self,
        group_size: usize,
        draw_rank: impl FnOnce() -> Rank,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        let has_room = self.group.as_ref().is_some_and(|it| self.has_room(it.members, group_size));
        let Some(group) = self.group.as_mut().filter(|_| !self.updating) else { return };
        let next = match group.stage {
            Stage::Locked(rank) => Some(Candidate { locker: group.leader, rank }),
            Stage::Open if has_room => self.queue.front().copied(),
            Stage::Closing => {
                group.stage = Stage::Closed;
                return wakeups.reply(group.leader, Reply::Granted);
            }
            Stage::Elected | Stage::Open | Stage::Closed => None,
        };
        let Some(Candidate { locker, rank }) = next else { return };
        let place = self.chain.partition_point(|link| link.rank < rank);
        if place < self.chain.len() {
            self.calm = Some(0);
            return self.doom_from(place, Denied::Wounded, wakeups);
        }
        if self.chain.back().is_some_and(|last| last.sealed || last.reserved) {
            return;
        }
        if std::mem::replace(&mut group.stage, Stage::Open) == Stage::Open {
            self.queue.pop_front();
        }
        group.members += 1;
        let rank = if rank == Rank::NONE { draw_rank() } else { rank };
        self.chain.push_back(Link { locker, rank, sealed: false, reserved: false, awaits: None });
        self.updating = true;
        wakeups.reply(locker, Reply::Granted);
    }

    /// Dooms the links from `start` on, newest first.
    fn doom_from<P: Platform>(
        &mut self,
        start: usize,
        cause: Denied,
        wakeups: &mut Wakeups<'_, P>,
    ) {
        for link in self.chain.range_mut(start..).rev() {
            link.sealed = true;
            wakeups.doom(link.locker, cause);
        }
    }

    fn place_of(&self, locker: LockerId) -> usize {
        self.chain.iter().rposition(|link| link.locker == locker).expect("an updater has a link")
    }

    fn set_stage(&mut self, stage: Stage) {
        self.group.as_mut().expect("a leader has a group").stage = stage;
    }
}
