//! One thread's handle on the lock table: acquiring, waiting and releasing.
//!
//! A request first tries the *thin* lock, a single word that names the holders. That takes one
//! compare-and-swap if the word is in the row, or the latch of the key's hash cell if the word is
//! in that cell. If the word cannot grant the request, the locker *inflates* the lock: under the
//! cell's latch it moves the holders into a lock queue, and all later requests and releases go
//! through that queue. The last holder to leave closes the queue, and the lock is thin again.
//!
//! # A conflict, step by step
//!
//! Here the word is in the row, and the table lets requests wait.
//!
//! ```text
//!    locker A                  locker B                     the lock on k
//! 1  acquire(k, Shared)
//!      compare-and-swap                                     thin, shared by A
//! 2                            acquire(k, Exclusive)
//!                                the word answers Conflict
//!                                latch the cell, inflate    holders [A]
//!                                enqueue, begin the wait    holders [A], waiters [B]
//!                                unlatch, spin, park
//! 3  release_all()
//!      the word is inflated
//!      latch the cell, leave                                holders [],  waiters [B]
//!      grant, end B's wait                                  holders [B]
//!      unlatch, unpark B
//! 4                              acquire returns Ok
//! 5                            release_all()
//!                                latch the cell, leave      holders []
//!                                close the queue, deflate   thin, free
//! ```
//!
//! In step 3 the releaser makes B the holder, so B does not compete for the lock when it wakes, and
//! no newcomer can take it first. Threads are unparked only after the cell is unlatched, so that no
//! system call is made under a latch.
//!
//! # Waits that fail
//!
//! A wait ends early if it times out, or if another thread *dooms* the waiter, that is, marks it as
//! having to abort. The deadlock detector does that to its victim, and a requester to a transaction
//! that it wounds. The waiter is then still in the queue, and a release may be granting it the lock
//! at the same moment. So it latches the cell again and cancels its wait. If the grant came first,
//! the request succeeds after all. Otherwise the waiter removes itself, and grants the lock to any
//! waiters that only it was holding up.
//!
//! In step 2, B would also wake the deadlock detector if B held another lock and A were itself
//! waiting. Only then can the new wait close a cycle.

use super::bias::ThinLocker;
use super::latching::{CellGuard, CellIndex};
use super::queue::{LockQueue, LockRequest};
use super::thin::Answer;
use super::wait_slot::{LockerId, Reply, WaitKind, WaitLimit, WaitSlot, Wakeups};
use super::{Age, Denied, GrantOrder, LockKey, LockTable, Mode, OnConflict, Resource, Verdict};
use crate::Platform;
use crate::platform::Nanos;

/// How often a locker has waited, and for how long.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waits {
    /// Waits begun.
    pub count: u64,
    /// Their total length. Waiting for a latch is not included.
    pub time: Nanos,
}

/// A lock that the transaction holds, with the mode in which it was first requested.
struct HeldLock<'a, P: Platform> {
    resource: Resource<'a, P>,
    mode: Mode,
    /// The lock's hash cell, so that the release need not hash the key again. It is unused if the
    /// lock is in a row.
    cell_index: CellIndex,
}

/// Takes locks for one transaction at a time. Dropping it releases them.
pub struct Locker<'a, P: Platform> {
    pub(crate) table: &'a LockTable<P>,
    pub(crate) id: LockerId,
    pub(crate) wait_slot: &'a WaitSlot<P>,
    age: Age,
    thin: ThinLocker<'a, P>,
    held: Vec<HeldLock<'a, P>>,
    /// Whether other transactions can wait for this one for a reason other than the locks in
    /// `held`, such as a commit dependency on a hot row.
    pub(crate) blocks_others: bool,
    waits: Waits,
}

impl<P: Platform> LockTable<P> {
    /// The handle of locker number `index`.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`Config::lockers`](super::Config::lockers), or that handle is in
    /// use.
    pub fn locker(&self, index: usize) -> Locker<'_, P> {
        Locker::new(self, self.wait_slots.claim(index))
    }
}

impl<'a, P: Platform> Locker<'a, P> {
    fn new(table: &'a LockTable<P>, id: LockerId) -> Self {
        let (wait_slot, waits) = (&table.wait_slots[id], Waits::default());
        let thin = table.bias.locker(id.index());
        Self {
            table,
            id,
            wait_slot,
            age: Age(0),
            thin,
            held: Vec::new(),
            blocks_others: false,
            waits,
        }
    }

    /// Gives the next transaction its age. The youngest in a cycle is the victim.
    #[inline]
    pub fn set_age(&mut self, age: Age) {
        self.age = age;
        self.wait_slot.set_age(age);
    }

    /// Takes a lock, or upgrades it, or does nothing if it is held already.
    ///
    /// After an error the locks taken before are still held.
    #[inline(always)]
    pub fn acquire(&mut self, resource: Resource<'a, P>, mode: Mode) -> Result<(), Denied> {
        if resource.word.is_some() {
            return self.request(resource, mode, false).map(drop);
        }
        self.check_doomed()?;
        self.request_hashed(resource.key, mode, false).map(drop)
    }

    /// Releases one lock before the transaction ends. Returns whether it was held.
    pub fn release(&mut self, key: LockKey) -> bool {
        let Some(at) = self.held.iter().rposition(|held| held.resource.key == key) else {
            return false;
        };
        let held = self.held.remove(at);
        Self::release_one(self.table, &mut self.thin, &held);
        true
    }

    /// Releases every lock, and so ends the transaction.
    #[inline]
    pub fn release_all(&mut self) {
        self.release_all_reporting(|_, _| ());
    }

    /// The waits since this was last called.
    #[inline]
    pub fn take_waits(&mut self) -> Waits {
        std::mem::take(&mut self.waits)
    }

    pub(crate) fn holds(&self, key: LockKey) -> bool {
        self.held.iter().any(|held| held.resource.key == key)
    }

    /// Fails if another thread has told this transaction to abort.
    #[inline]
    pub(crate) fn check_doomed(&self) -> Result<(), Denied> {
        self.wait_slot.state().doom().map_or(Ok(()), Err)
    }

    /// As [`release_all`](Self::release_all), and calls `contended` with each key that had waiters,
    /// and their number.
    #[inline]
    pub(crate) fn release_all_reporting(&mut self, mut contended: impl FnMut(LockKey, usize)) {
        for held in &self.held {
            let waiters = Self::release_one(self.table, &mut self.thin, held);
            if waiters > 0 {
                contended(held.resource.key, waiters);
            }
        }
        self.held.clear();
        self.wait_slot.clear_doom();
    }

    /// As [`acquire`](Self::acquire). A `divertible` request may return [`Reply::Diverted`] without
    /// the lock, if the row becomes hot while it waits.
    #[inline(always)]
    pub(crate) fn request(
        &mut self,
        resource: Resource<'a, P>,
        mode: Mode,
        divertible: bool,
    ) -> Result<Reply, Denied> {
        self.check_doomed()?;
        match resource.word {
            Some(word) => {
                let wanted = HeldLock { resource, mode, cell_index: CellIndex::default() };
                let is_queued = || self.held.iter().any(|held| held.resource.key == resource.key);
                let answer = self.thin.request(resource.key, word, mode, is_queued);
                self.handle_answer(answer, None, wanted, divertible)
            }
            None => self.request_hashed_out_of_line(resource.key, mode, divertible),
        }
    }

    /// Keeps the hash table's code out of callers whose locks are usually in rows.
    #[inline(never)]
    fn request_hashed_out_of_line(
        &mut self,
        key: LockKey,
        mode: Mode,
        divertible: bool,
    ) -> Result<Reply, Denied> {
        self.request_hashed(key, mode, divertible)
    }

    /// Requests a lock that is kept in the hash table.
    #[inline(always)]
    fn request_hashed(
        &mut self,
        key: LockKey,
        mode: Mode,
        divertible: bool,
    ) -> Result<Reply, Denied> {
        let cell_index = self.table.cells.cell_index(key);
        let mut cell = self.table.cells.latch_at(key, cell_index);
        let answer = cell.request::<P>(key, self.id, mode);
        self.handle_answer(
            answer,
            Some(cell),
            HeldLock { resource: key.into(), mode, cell_index },
            divertible,
        )
    }

    /// Records the lock if the thin word granted it. Otherwise it fails, or goes on to the lock
    /// queue.
    #[inline(always)]
    fn handle_answer(
        &mut self,
        answer: Answer,
        cell: Option<CellGuard<'a, P>>,
        wanted: HeldLock<'a, P>,
        divertible: bool,
    ) -> Result<Reply, Denied> {
        match answer {
            Answer::Acquired => {
                // Dropping the option itself would be a call, even where it is known to be `None`.
                if let Some(cell) = cell {
                    drop(cell);
                }
                self.held.push(wanted);
            }
            Answer::Held => {}
            Answer::Conflict if matches!(self.table.config.on_conflict, OnConflict::Refuse) => {
                return Err(Denied::Conflict);
            }
            Answer::Conflict | Answer::NeedsQueue => {
                return self.request_queued(cell, wanted.resource, wanted.mode, divertible);
            }
        }
        Ok(Reply::Granted)
    }

    /// The slow path of a request: inflates the lock if it is thin, and then is granted or waits.
    /// `cell` is the key's cell, if the caller has latched it already.
    #[cold]
    fn request_queued(
        &mut self,
        cell: Option<CellGuard<'a, P>>,
        resource: Resource<'a, P>,
        mode: Mode,
        divertible: bool,
    ) -> Result<Reply, Denied> {
        let (table, key) = (self.table, resource.key);
        let mut wakeups = Wakeups::new(&table.wait_slots);
        let mut cell = cell.unwrap_or_else(|| table.cells.latch(key));
        if cell.queue::<P>(key).is_none() {
            let holders = resource.word.map_or_else(|| cell.take_thin(key), |word| word.inflate());
            cell.open_queue::<P>(key, holders);
        }
        let queue = cell.queue::<P>(key).expect("the queue was just found or opened");

        if let (Some(word), Mode::Exclusive) = (resource.word, mode) {
            table.bias.revoke(key, word, |reader| queue.adopt(reader));
        }
        let held = queue.mode_held_by(self.id);
        if held >= Some(mode) {
            return Ok(Reply::Granted);
        }
        let upgrade = held.is_some();
        let divertible = divertible && !upgrade;
        let request = LockRequest { locker: self.id, mode, age: self.age, upgrade, divertible };
        let position = queue.position_for(&request, table.config.order);
        let reply = if position == 0 && queue.admit(&request) {
            if let (Some(word), Mode::Shared, 0) = (resource.word, mode, queue.waiters()) {
                table.bias.offer(word, queue.holders().len(), &self.thin);
            }
            Reply::Granted
        } else {
            self.apply_conflict_policy(queue, &request, position, &mut wakeups)?;
            queue.enqueue::<P>(request, position);
            self.wait_slot.begin_wait(WaitKind::Lock, key);
            let others = queue.holders().iter().filter(|&&holder| holder != self.id);
            let may_close_cycle = self.may_deadlock()
                && others.into_iter().any(|&holder| table.wait_slots[holder].is_waiting());
            drop((cell, wakeups));
            if may_close_cycle {
                table.detector.wake();
            }
            self.await_lock(key)?
        };
        if reply == Reply::Granted && !upgrade {
            self.held.push(HeldLock { resource, mode, cell_index: table.cells.cell_index(key) });
        }
        Ok(reply)
    }

    /// Applies the table's [`OnConflict`] policy to a request that would wait at `position` in the
    /// queue. It may wound other transactions, and it fails if the request may not wait.
    fn apply_conflict_policy(
        &self,
        queue: &LockQueue,
        request: &LockRequest,
        position: usize,
        wakeups: &mut Wakeups<'_, P>,
    ) -> Result<(), Denied> {
        let (rule, ahead) = match self.table.config.on_conflict {
            OnConflict::Wait => return Ok(()),
            OnConflict::Refuse => return Err(Denied::Conflict),
            OnConflict::ByAge(rule) => (rule, position),
            OnConflict::ByHolderAge(rule) => (rule, 0),
        };
        // A reader that waits behind a writer conflicts with no holder yet. The policy is still
        // applied to every holder, because any of them may upgrade and so get ahead of the reader.
        let holders = queue.holders().iter().filter(|&&holder| holder != self.id);
        let age_of =
            |holder| queue.writer_age().unwrap_or_else(|| self.table.wait_slots[holder].age());
        let holders = holders.map(|&holder| (holder, age_of(holder)));
        let waiters = queue.conflicting_waiters::<P>(request, ahead).map(|it| (it.locker, it.age));
        holders.chain(waiters).try_for_each(|(other, age)| {
            match rule(self.age, age) {
                Verdict::Wait => {}
                Verdict::Wound => wakeups.doom(other, Denied::Wounded),
                Verdict::Die => return Err(Denied::Conflict),
            }
            Ok(())
        })
    }

    /// Sleeps until the queued request is answered. If the wait fails, it removes the request from
    /// the queue, unless an answer arrived first.
    fn await_lock(&mut self, key: LockKey) -> Result<Reply, Denied> {
        let table = self.table;
        let needs_weights = table.config.order == GrantOrder::Cats;
        self.sleep_after(self.wait_limit(), || needs_weights.then(|| table.detector.wake()))
            .or_else(|denied| {
                let mut wakeups = Wakeups::new(&table.wait_slots);
                let mut cell = table.cells.latch(key);
                self.wait_slot.cancel_wait().ok_or_else(|| {
                    let queue = cell.queue::<P>(key).expect("a waiter keeps its queue open");
                    queue.remove_waiter::<P>(self.id);
                    queue.grant(table.config.order, &mut wakeups);
                    denied
                })
            })
    }

    /// Whether a wait of this locker could be part of a cycle that the detector must break.
    pub(crate) fn may_deadlock(&self) -> bool {
        matches!(self.table.config.on_conflict, OnConflict::Wait)
            && (self.blocks_others || !self.held.is_empty())
    }

    /// The limit of an ordinary wait: it ends if the locker is doomed or the table's timeout
    /// passes.
    pub(crate) fn wait_limit(&self) -> WaitLimit {
        WaitLimit::Interruptible(self.table.config.timeout)
    }

    /// Sleeps through a wait that [`WaitSlot::begin_wait`] has begun. After an error the caller
    /// must [cancel](WaitSlot::cancel_wait) the wait.
    pub(crate) fn sleep(&mut self, limit: WaitLimit) -> Result<Reply, Denied> {
        self.sleep_after(limit, || ())
    }

    /// Spins, calls `before_parking` if the wait is not over by then, and parks.
    fn sleep_after<T>(
        &mut self,
        limit: WaitLimit,
        before_parking: impl FnOnce() -> T,
    ) -> Result<Reply, Denied> {
        let start = P::now();
        if self.wait_slot.spin(self.table.config.spin, limit) {
            before_parking();
        }
        let reply = self.wait_slot.park(start, limit);
        self.waits.count += 1;
        self.waits.time += P::now() - start;
        reply
    }

    /// Releases one lock, and returns how many waiters it had.
    #[inline(always)]
    fn release_one(
        table: &'a LockTable<P>,
        thin: &mut ThinLocker<'a, P>,
        &HeldLock { resource, mode, cell_index }: &HeldLock<'a, P>,
    ) -> usize {
        let cell = match resource.word {
            Some(word) if thin.release(resource.key, word, mode) => return 0,
            Some(_) => None,
            None => {
                let mut cell = table.cells.latch_at(resource.key, cell_index);
                if cell.release(resource.key, thin.id) {
                    return 0;
                }
                Some(cell)
            }
        };
        Self::release_queued(table, thin.id, cell, resource)
    }

    /// The slow path of a release: leaves the lock queue, grants to the next waiters, and closes
    /// the queue if that leaves it empty.
    #[cold]
    fn release_queued(
        table: &'a LockTable<P>,
        id: LockerId,
        cell: Option<CellGuard<'a, P>>,
        resource: Resource<'a, P>,
    ) -> usize {
        let mut wakeups = Wakeups::new(&table.wait_slots);
        // This is declared after `wakeups`, so the cell is unlatched before anyone is woken.
        let mut cell = cell.unwrap_or_else(|| table.cells.latch(resource.key));
        let queue = cell.queue::<P>(resource.key).expect("a holder keeps its queue open");
        let waiters = queue.waiters();
        queue.remove_holder(id);
        queue.grant(table.config.order, &mut wakeups);
        if queue.holders().is_empty() {
            cell.close_queue::<P>(resource.key);
            if let Some(word) = resource.word {
                word.deflate();
            }
        }
        waiters
    }
}

impl<P: Platform> Drop for Locker<'_, P> {
    fn drop(&mut self) {
        self.release_all();
        self.wait_slot.unclaim();
    }
}
