//! An inflated lock: its holders, its waiters, and the rules for granting.
//!
//! All holders have the same mode. Waiters are kept in order of arrival, or of age under
//! [`GrantOrder::Oldest`], with upgrades at the front. After every change that could unblock one,
//! the caller runs [`LockQueue::grant`], which makes waiters into holders until it meets one that
//! conflicts. Everything here runs under the latch of the key's hash cell.

use std::cmp::Reverse;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::thin::Thin;
use super::wait_slot::{LockerId, Reply, Wakeups};
use super::{Age, GrantOrder, LockKey, Mode};
use crate::Platform;
use crate::platform::Access;

#[derive(Clone, Copy, Debug)]
pub(super) struct LockRequest {
    pub(super) locker: LockerId,
    pub(super) mode: Mode,
    pub(super) age: Age,
    /// Whether the locker already holds the lock in shared mode.
    pub(super) upgrade: bool,
    /// Whether the request may be answered with [`Reply::Diverted`].
    pub(super) divertible: bool,
}

struct Waiter {
    request: LockRequest,
    /// The queue's count of grants when it arrived.
    arrival: u32,
}

#[derive(Default)]
pub(super) struct LockQueue {
    pub(super) key: LockKey,
    /// The mode of all holders.
    mode: Mode,
    /// How many waiters have been granted the lock so far. It wraps.
    grants: u32,
    holders: SmallVec<[LockerId; 8]>,
    /// The age of the exclusive holder, if it was granted through the queue. It saves reading the
    /// holder's wait slot.
    writer_age: Option<Age>,
    /// The waiting requests, with upgrades at the front.
    waiters: VecDeque<Waiter>,
}

impl LockQueue {
    /// Starts to use an empty queue for `key`, with the holders of its thin lock.
    pub(super) fn open(&mut self, key: LockKey, thin: Thin) {
        (self.key, self.mode, self.writer_age) = (key, thin.mode(), None);
        self.holders.extend(thin.holders().map(|index| LockerId(index as u16)));
    }

    /// Adds a reader that held the lock through its [bias](super::bias).
    pub(super) fn adopt(&mut self, index: usize) {
        self.holders.push(LockerId(index as u16));
    }

    pub(super) fn writer_age(&self) -> Option<Age> {
        self.writer_age
    }

    pub(super) fn holders(&self) -> &[LockerId] {
        &self.holders
    }

    pub(super) fn waiters(&self) -> usize {
        self.waiters.len()
    }

    pub(super) fn mode_held_by(&self, locker: LockerId) -> Option<Mode> {
        self.holders.contains(&locker).then_some(self.mode)
    }

    /// The position at which a new request joins the waiters.
    pub(super) fn position_for(&self, request: &LockRequest, order: GrantOrder) -> usize {
        if request.upgrade {
            0
        } else if order == GrantOrder::Oldest {
            let ahead =
                |waiter: &Waiter| waiter.request.upgrade || waiter.request.age < request.age;
            // The newest request is nearly always the youngest.
            if self.waiters.back().is_none_or(ahead) {
                self.waiters.len()
            } else {
                self.waiters.partition_point(ahead)
            }
        } else {
            self.waiters.len()
        }
    }

    /// Grants the request if the holders allow it.
    pub(super) fn admit(&mut self, request: &LockRequest) -> bool {
        let allowed = match self.holders[..] {
            [] => true,
            [_] if request.upgrade => true,
            _ => request.mode.max(self.mode) == Mode::Shared,
        };
        if allowed {
            self.mode = request.mode;
            self.writer_age = (request.mode == Mode::Exclusive).then_some(request.age);
            if !request.upgrade {
                self.holders.push(request.locker);
            }
        }
        allowed
    }

    /// The waiters ahead of `position` that conflict with a request, the nearest first.
    pub(super) fn conflicting_waiters<P: Platform>(
        &self,
        request: &LockRequest,
        position: usize,
    ) -> impl Iterator<Item = &LockRequest> {
        let ahead = self.waiters.range(..position).rev().map(|waiter| &waiter.request);
        let ahead = ahead.inspect(|&ahead| P::touch(ahead, Access::Read));
        ahead.filter(|ahead| ahead.mode.max(request.mode) == Mode::Exclusive)
    }

    pub(super) fn enqueue<P: Platform>(&mut self, request: LockRequest, position: usize) {
        self.waiters.insert(position, Waiter { request, arrival: self.grants });
        P::label(&self.waiters[position], "lock queue");
        P::touch(&self.waiters[position], Access::Write);
    }

    pub(super) fn remove_holder(&mut self, locker: LockerId) {
        if let Some(at) = self.holders.iter().position(|&holder| holder == locker) {
            self.holders.swap_remove(at);
        }
    }

    pub(super) fn remove_waiter<P: Platform>(&mut self, locker: LockerId) {
        if let Some(at) = self.waiters.iter().position(|waiter| waiter.request.locker == locker) {
            P::compute(at);
            self.waiters.remove(at);
        }
    }

    /// Moves a waiter ahead of all others but upgrades.
    pub(super) fn expedite(&mut self, locker: LockerId) {
        let front = self.waiters.partition_point(|waiter| waiter.request.upgrade);
        let at = self.waiters.iter().position(|waiter| waiter.request.locker == locker);
        if let Some(waiter) = at.filter(|&at| at > front).and_then(|at| self.waiters.remove(at)) {
            self.waiters.insert(front, waiter);
        }
    }

    /// Removes every divertible waiter, and answers it with [`Reply::Diverted`].
    pub(super) fn divert<P: Platform>(&mut self, wakeups: &mut Wakeups<'_, P>) {
        self.waiters.retain(|Waiter { request, .. }| {
            if request.divertible {
                wakeups.reply(request.locker, Reply::Diverted);
            }
            !request.divertible
        });
    }

    /// Grants waiters in `order`, up to the first that the holders do not allow.
    pub(super) fn grant<P: Platform>(&mut self, order: GrantOrder, wakeups: &mut Wakeups<'_, P>) {
        while let Some(at) = self.next_waiter(order, wakeups) {
            P::touch(&self.waiters[at], Access::Read);
            let request = self.waiters[at].request;
            if !self.admit(&request) {
                break;
            }
            self.waiters.remove(at);
            self.grants = self.grants.wrapping_add(1);
            wakeups.reply(request.locker, Reply::Granted);
        }
    }

    fn next_waiter<P: Platform>(
        &self,
        order: GrantOrder,
        wakeups: &Wakeups<'_, P>,
    ) -> Option<usize> {
        let first = self.waiters.front()?;
        if self.mode == Mode::Exclusive && !self.holders.is_empty() {
            return None;
        }
        let starved = self.grants.wrapping_sub(first.arrival) as usize >= 2 * self.waiters.len();
        if order != GrantOrder::Cats || first.request.upgrade || starved {
            return Some(0);
        }
        let weight = |&at: &usize| wakeups.wait_slots[self.waiters[at].request.locker].weight();
        (0..self.waiters.len()).min_by_key(|at| Reverse(weight(at)))
    }
}
