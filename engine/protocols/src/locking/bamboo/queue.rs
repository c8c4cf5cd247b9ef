//! The lock queue of one contended row.
//!
//! It holds the paper's three lists (retired, owners and waiters) in one sequence. An *owner* is
//! still using the row. A *retired* holder has finished with it but has not committed, and no
//! longer keeps others out.
//!
//! ```text
//!  oldest                                                          youngest
//!  | T1 write, retired | T2 write, retired | T3 write, owner | T4 | T5 | T6 |
//!  |<--- unblocked --->|                                     |              |
//!  |<------------------------ holders ---------------------->|<- waiters -->|
//! ```
//!
//! T3 works on T2's image, and T4 is granted the lock when T3 retires. A holder is *blocked*, and
//! may not commit, while another transaction's conflicting entry is ahead of it. Whatever conflicts
//! with an entry and is ahead of it is older, or is already committing. So every wait ends, and a
//! transaction's dependents are all younger than it.
//!
//! In this schedule all three transactions write the row, and a lower number is older:
//!
//! ```text
//! event                   queue                    outcome
//! T1 writes and retires   T1 retired
//! T3 requests the lock    T1 retired, T3 owner     T3 reads T1's image, and is blocked
//! T3 writes and retires   T1 retired, T3 retired
//! T2 requests the lock    T1 retired, T2 owner     T3 is wounded; T2 reads T1's image
//! T1 commits              T2 owner                 T2 is unblocked, and may commit
//! ```
//!
//! If T1 had aborted instead, T2 would have aborted with it, having read its image.
//!
//! Arriving as the youngest, retiring and committing each touch only the entries at one boundary,
//! so a hand-over costs the same however long the queue is.

use std::collections::VecDeque;

use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::Access;

use super::options::Options;
use super::status::{AbortCause, ClientId, ImageSource, StatusTable, Timestamp};
use crate::locking::arena::Offset;

/// One lock request. A transaction has up to two on a row: one from a read, and one from a later
/// write.
#[derive(Clone, Copy)]
struct Entry {
    /// A copy of the transaction's timestamp, made at the row's first conflict.
    timestamp: Timestamp,
    /// Where a retired writer left its image, in its client's arena.
    image: Option<Offset>,
    client: ClientId,
    mode: Mode,
    retired: bool,
}

impl Entry {
    fn is_writer(&self) -> bool {
        self.mode == Mode::Exclusive
    }
}

/// The client that is changing a queue.
pub(super) struct Caller<'a, P: Platform> {
    pub(super) me: ClientId,
    pub(super) statuses: &'a StatusTable<P>,
    pub(super) options: Options,
    /// The clients to wake once the queue is unlatched.
    pub(super) to_wake: Vec<ClientId>,
}

#[derive(Default)]
pub(super) struct Queue {
    entries: VecDeque<Entry>,
    /// No holder is younger than this.
    youngest: Timestamp,
    /// How many holders at the front have no conflicting entry ahead of them.
    unblocked: u16,
    /// How many entries at the front have been granted, whether or not they have retired.
    holders: u16,
    /// How many holders have not retired. They all have the mode of the last holder.
    owners: u16,
    /// How many entries are exclusive, whether holding or waiting.
    writers: u16,
}

impl Queue {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The number of holders, if they are all readers and nobody waits.
    pub(super) fn only_readers(&self) -> Option<usize> {
        (self.writers == 0).then_some(self.entries.len())
    }

    /// Adds a transaction that held the lock while it was thin, and so conflicts with no other
    /// holder.
    pub(super) fn adopt<P: Platform>(
        &mut self,
        client: ClientId,
        mode: Mode,
        image: Option<Offset>,
    ) {
        let retired = mode == Mode::Shared || image.is_some();
        let entry = Entry { timestamp: Timestamp::NONE, image, client, mode, retired };
        self.insert::<P>(self.holders(), entry);
        self.admit_holder(entry);
        self.unblocked += 1;
    }

    /// The index of a holder's entry. The search starts from the youngest.
    pub(super) fn find<P: Platform>(&self, client: ClientId, mode: Mode) -> Option<usize> {
        (0..self.holders()).rfind(|&at| {
            let entry = self.get::<P>(at);
            entry.client == client && entry.mode == mode
        })
    }

    /// Where the holder at `at` finds its image.
    pub(super) fn source<P: Platform>(&self, at: usize) -> ImageSource {
        let mut ahead =
            (0..if self.writers > 0 { at } else { 0 }).rev().map(|at| self.get::<P>(at));
        let retired =
            ahead.find_map(|entry| Some(ImageSource::Retired(entry.client, entry.image?)));
        retired.unwrap_or(ImageSource::Row)
    }

    pub(super) fn is_retired(&self, at: usize) -> bool {
        self.entries[at].retired
    }

    /// Adds the caller's request, after wounding or bypassing the younger holders that conflict
    /// with it. Returns the entry's index if it is granted. Otherwise the caller must wait for its
    /// grant.
    pub(super) fn enter<P: Platform>(
        &mut self,
        mode: Mode,
        caller: &mut Caller<'_, P>,
    ) -> Option<usize> {
        let client = caller.me;
        let mut entry =
            Entry { timestamp: Timestamp::NONE, image: None, client, mode, retired: false };
        let conflicts = match mode {
            Mode::Shared => self.writers > 0,
            Mode::Exclusive => {
                self.entries.len() > 1
                    || self.find::<P>(client, Mode::Shared).is_none() && !self.is_empty()
            }
        };
        if conflicts {
            if self.youngest == Timestamp::NONE {
                self.assign_timestamps(caller);
            }
            entry.timestamp = caller.statuses.timestamp(client);
            if entry.timestamp < self.youngest
                && let Some(at) = self.wound_or_bypass_younger(entry, caller)
            {
                return Some(at);
            }
        }
        let mut waiters = self.holders()..self.entries.len();
        let older = waiters.rfind(|&at| self.get::<P>(at).timestamp < entry.timestamp);
        let at = older.map_or(self.holders(), |older| older + 1);
        self.insert::<P>(at, entry);
        self.promote_waiters(caller);
        if at >= self.holders() {
            caller.statuses.of(client).enqueue();
        }
        (at < self.holders()).then_some(at)
    }

    /// Lets the next waiter proceed, on `image` if the holder at `at` is a writer.
    pub(super) fn retire<P: Platform>(
        &mut self,
        at: usize,
        image: Option<Offset>,
        caller: &mut Caller<'_, P>,
    ) {
        let entry = self.get_mut::<P>(at);
        entry.image = image;
        self.owners -= u16::from(!std::mem::replace(&mut entry.retired, true));
        self.promote_waiters(caller);
    }

    /// Makes the retired writer at `at` the owner again. The holders behind it abort, since the
    /// image that they read is about to change.
    pub(super) fn unretire<P: Platform>(&mut self, at: usize, caller: &mut Caller<'_, P>) {
        self.abort_holders(at + 1, AbortCause::Cascade, |_| true, caller);
        self.get_mut::<P>(at).retired = false;
        self.owners += 1;
    }

    /// Removes the caller's entries, of which there are at most `count`. If it `cascades`, the
    /// holders behind its write abort.
    pub(super) fn leave<P: Platform>(
        &mut self,
        count: usize,
        cascades: bool,
        caller: &mut Caller<'_, P>,
    ) {
        let mut from = 0;
        for _ in 0..count {
            let mut rest = from..self.entries.len();
            let Some(at) = rest.find(|&at| self.get::<P>(at).client == caller.me) else { break };
            if cascades && at < self.holders() && self.entries[at].is_writer() {
                self.abort_holders(at + 1, AbortCause::Cascade, |_| true, caller);
            }
            self.remove::<P>(at);
            from = at;
        }
        self.promote_waiters(caller);
    }

    /// Gives every holder a timestamp, in their order, and brings `youngest` up to date.
    fn assign_timestamps<P: Platform>(&mut self, caller: &Caller<'_, P>) {
        self.youngest = Timestamp::default();
        for at in 0..self.holders() {
            let Entry { mut timestamp, client, .. } = *self.get::<P>(at);
            if timestamp == Timestamp::NONE {
                timestamp = caller.statuses.timestamp(client);
                self.get_mut::<P>(at).timestamp = timestamp;
            }
            self.youngest = self.youngest.max(timestamp);
        }
    }

    /// Wounds the younger holders that conflict with a new entry. Under `bamboo-old-reads` a reader
    /// is inserted ahead of them instead, and its index is returned. A holder that has started to
    /// commit is neither wounded nor bypassed.
    fn wound_or_bypass_younger<P: Platform>(
        &mut self,
        new: Entry,
        caller: &mut Caller<'_, P>,
    ) -> Option<usize> {
        let statuses = caller.statuses;
        let younger_writer = |at: usize| {
            let entry = self.get::<P>(at);
            (entry.is_writer() && entry.timestamp > new.timestamp)
                .then(|| statuses.of(entry.client))
        };
        let mut holders = 0..self.holders();
        if new.is_writer() {
            self.abort_holders(
                0,
                AbortCause::Wounded,
                |other| other.timestamp > new.timestamp,
                caller,
            );
        } else if caller.options.old_reads {
            let is_blocked = |at| at >= usize::from(self.unblocked);
            let at = holders
                .find(|&at| younger_writer(at).is_some_and(|it| is_blocked(at) || it.block()))?;
            self.unblocked = self.unblocked.min(at as u16);
            let entry = Entry { retired: true, ..new };
            self.insert::<P>(at, entry);
            self.admit_holder(entry);
            if self.is_next_unblocked::<P>(at) {
                self.unblocked += 1;
            } else {
                statuses.of(new.client).block();
            }
            return Some(at);
        } else {
            let at = holders.find(|&at| {
                younger_writer(at).is_some_and(|it| it.force_abort(AbortCause::Wounded))
            })?;
            self.abort_holders(at, AbortCause::Cascade, |_| true, caller);
        }
        self.assign_timestamps(caller);
        None
    }

    /// Aborts and removes the `chosen` holders from index `start` on, except any that is
    /// committing.
    fn abort_holders<P: Platform>(
        &mut self,
        start: usize,
        cause: AbortCause,
        chosen: impl Fn(&Entry) -> bool,
        caller: &mut Caller<'_, P>,
    ) {
        for at in (start..self.holders()).rev() {
            let entry = *self.get::<P>(at);
            if entry.client != caller.me
                && chosen(&entry)
                && caller.statuses.of(entry.client).force_abort(cause)
            {
                caller.to_wake.push(entry.client);
                self.remove::<P>(at);
            }
        }
    }

    /// Unblocks the holders that have come to the front, and grants what can be granted.
    fn promote_waiters<P: Platform>(&mut self, caller: &mut Caller<'_, P>) {
        while self.unblocked < self.holders && self.is_next_unblocked::<P>(self.unblocked.into()) {
            let client = self.entries[self.unblocked.into()].client;
            self.unblocked += 1;
            if caller.statuses.of(client).unblock() && client != caller.me {
                caller.to_wake.push(client);
            }
        }
        while self.holders() < self.entries.len() {
            let at = self.holders();
            if self.owners > 0
                && (self.get::<P>(at - 1).is_writer() || self.get::<P>(at).is_writer())
            {
                break;
            }
            let entry = self.get_mut::<P>(at);
            entry.retired = !entry.is_writer() && caller.options.retire_reads;
            let entry = *entry;
            self.admit_holder(entry);
            let blocked = !self.is_next_unblocked::<P>(at);
            self.unblocked += u16::from(!blocked);
            let status = caller.statuses.of(entry.client);
            if entry.client != caller.me {
                status.grant(blocked, entry.retired.then(|| self.source::<P>(at)));
                caller.to_wake.push(entry.client);
            } else if blocked {
                status.block();
            }
        }
    }

    /// Whether the entry at `at` directly follows the unblocked ones, and conflicts with none of
    /// them.
    fn is_next_unblocked<P: Platform>(&self, at: usize) -> bool {
        at == usize::from(self.unblocked)
            && at.checked_sub(1).is_none_or(|before| {
                let (ahead, entry) = (self.get::<P>(before), self.get::<P>(at));
                !ahead.is_writer()
                    && (!entry.is_writer() || at == 1 && ahead.client == entry.client)
            })
    }

    fn admit_holder(&mut self, entry: Entry) {
        self.holders += 1;
        self.owners += u16::from(!entry.retired);
        self.youngest = self.youngest.max(entry.timestamp);
    }

    fn insert<P: Platform>(&mut self, at: usize, entry: Entry) {
        self.entries.insert(at, entry);
        self.writers += u16::from(entry.is_writer());
        P::touch(&self.entries[at], Access::Write);
        self.touch_shifted::<P>(at, self.entries.len() - 1);
    }

    fn remove<P: Platform>(&mut self, at: usize) {
        let entry = self.entries.remove(at).expect("the place of an entry");
        self.writers -= u16::from(entry.is_writer());
        self.unblocked -= u16::from(at < usize::from(self.unblocked));
        if at < self.holders() {
            self.holders -= 1;
            self.owners -= u16::from(!entry.retired);
        }
        self.touch_shifted::<P>(at, self.entries.len());
    }

    /// Tells the simulator which entries an insertion or removal at `at` has moved: those on the
    /// shorter side of it, among this many `others`.
    fn touch_shifted<P: Platform>(&self, at: usize, others: usize) {
        let moved = if at < others - at { 0..at } else { at..others };
        self.entries.range(moved).for_each(|entry| P::touch(entry, Access::Write));
    }

    fn holders(&self) -> usize {
        self.holders.into()
    }

    fn get<P: Platform>(&self, at: usize) -> &Entry {
        P::touch(&self.entries[at], Access::Read);
        &self.entries[at]
    }

    fn get_mut<P: Platform>(&mut self, at: usize) -> &mut Entry {
        P::touch(&self.entries[at], Access::Write);
        &mut self.entries[at]
    }
}
