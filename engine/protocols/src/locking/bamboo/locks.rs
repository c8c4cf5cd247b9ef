//! Bamboo's locks: the lock kernel's word in each row, and a [`Queue`] while a row is contended.
//!
//! A lock has two forms. While nobody conflicts, it is *thin*: the word in the row names its
//! holders, and it costs what it costs under `wound-wait`. Retiring a thin lock is one more
//! compare-exchange, which puts the offset of the new image in the word. A request that conflicts
//! *inflates* the word, which moves its holders into a queue in a hash table. The last to leave the
//! queue deflates it again.
//!
//! A row holds only committed data. A retired writer's uncommitted image is in its client's
//! [`Arena`], and those behind it in the queue copy it from there:
//!
//! ```text
//! event                      lock word                image that it copies
//! T1 locks the row           thin: T1                 the row's
//! T1 writes and retires      thin: T1, image offset
//! T2 locks the row           inflated: queue T1, T2   the one in T1's arena
//! T1 installs and releases   inflated: queue T2
//! T2 installs and releases   thin: free
//! ```

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{Context, Row};
use lockbench_core::waiting::{Waiter, Waiting};
use lockbench_core::{Abort, RowId, Setup, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Age, Answer, LockWord, Mode, ReadBias, ThinLocker};
use lockbench_kernels::platform::{Access, SpinGuard, SpinMutex};

use super::options::Options;
use super::queue::{Caller, Queue};
use super::status::{ClientId, ImageSource, StatusTable, Timestamp, TxnStatus};
use crate::locking::arena::{Arena, Offset};

const FEWEST_BUCKETS: usize = 4_096;
const BUCKETS_PER_CLIENT: usize = 64;

pub(super) type LockedRow<'a, P> = Row<'a, LockWord<P>>;

/// The queues of the rows that hash to one bucket. An empty queue belongs to no row, and can be
/// reused.
#[repr(C)]
struct BucketQueues {
    /// The first queue is stored inline, so that it shares the latch's cache line.
    first: (RowId, Queue),
    others: Vec<(RowId, Queue)>,
}

impl Default for BucketQueues {
    fn default() -> Self {
        Self { first: (RowId(0), Queue::default()), others: Vec::new() }
    }
}

impl BucketQueues {
    fn all<P: Platform>(&mut self) -> impl Iterator<Item = &mut (RowId, Queue)> {
        let others = std::iter::once(&mut self.others).flat_map(|others| {
            P::touch(others, Access::Read);
            others.iter_mut().inspect(|other| P::touch(*other, Access::Write))
        });
        std::iter::once(&mut self.first).chain(others)
    }

    fn find<P: Platform>(&mut self, row: RowId) -> Option<&mut Queue> {
        let mut all = self.all::<P>();
        all.find(|(id, queue)| *id == row && !queue.is_empty()).map(|(_, queue)| queue)
    }

    /// Returns the row's queue, inflating the row's lock if it has none. The caller must leave an
    /// entry in it.
    fn open<P: Platform>(&mut self, row: LockedRow<'_, P>) -> &mut Queue {
        if self.find::<P>(row.id).is_some() {
            return self.find::<P>(row.id).expect("it was just found");
        }
        if !self.all::<P>().any(|(_, queue)| queue.is_empty()) {
            self.others.push((row.id, Queue::default()));
        }
        let spare = self.all::<P>().find(|(_, queue)| queue.is_empty());
        let (id, queue) = spare.expect("one was just found or added");
        *id = row.id;
        let thin = row.header.inflate();
        for holder in thin.holders().map(ClientId::new) {
            queue.adopt::<P>(holder, thin.mode(), NonZeroU32::new(thin.note()).map(Offset));
        }
        queue
    }
}

#[repr(align(128))]
struct Bucket<P: Platform>(SpinMutex<P, BucketQueues>);

/// The lock state that all clients share.
pub(super) struct Locks<P: Platform> {
    buckets: Box<[Bucket<P>]>,
    bias: ReadBias<P>,
    statuses: StatusTable<P>,
    /// Indexed by client: the uncommitted images of its current attempt's retired writes.
    images: Box<[CachePadded<Arena>]>,
    waiting: Waiting<P>,
    options: Options,
}

impl<P: Platform> Locks<P> {
    pub(super) fn new(setup: &Setup<'_>, options: Options) -> Self {
        let buckets = FEWEST_BUCKETS.max(BUCKETS_PER_CLIENT * setup.clients);
        let buckets: Box<[_]> = (0..buckets).map(|_| Bucket(SpinMutex::default())).collect();
        P::label(&*buckets, "Bamboo's lock queues");
        Self {
            buckets,
            bias: ReadBias::new(setup.clients, setup.params.get(locks::READ_BIAS)),
            statuses: StatusTable::new(setup.clients),
            images: (0..setup.clients).map(|_| CachePadded::default()).collect(),
            waiting: Waiting::new(setup),
            options,
        }
    }

    pub(super) fn locker(&self, client: usize) -> Locker<'_, P> {
        let (me, statuses, options) = (ClientId::new(client), &self.statuses, self.options);
        Locker {
            locks: self,
            status: statuses.of(me),
            caller: Caller { me, statuses, options, to_wake: Vec::new() },
            thin: self.bias.locker(client),
            waiter: self.waiting.waiter(client),
            next_offset: Offset::START,
        }
    }

    pub(super) fn describe(&self) -> String {
        self.waiting.describe()
    }

    pub(super) fn check(&self) -> Result<(), String> {
        for Bucket(queues) in &self.buckets {
            if let Some((row, _)) = queues.lock().all::<P>().find(|(_, queue)| !queue.is_empty()) {
                return Err(format!("{row:?} is still in use after every transaction ended"));
            }
        }
        Ok(())
    }

    fn latch(&self, row: RowId) -> SpinGuard<'_, P, BucketQueues> {
        self.buckets[row.slot(self.buckets.len())].0.lock()
    }
}

/// The locks that an attempt has requested on one row. An attempt that has been told to abort may
/// already have been removed from the row's queue.
#[derive(Clone, Copy, Default)]
pub(super) struct HeldLock {
    read: bool,
    write: WriteState,
    /// Where the row's image is in the client's arena, if the write has ever retired.
    image: Option<Offset>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum WriteState {
    #[default]
    None,
    Owned,
    Retired,
}

impl HeldLock {
    #[inline]
    pub(super) fn is_owned(self) -> bool {
        self.write == WriteState::Owned
    }

    /// The value that this attempt has stored in the thin lock's note field: the offset of its
    /// retired image, or 0.
    #[inline]
    fn note(self) -> u32 {
        self.image
            .filter(|_| self.write == WriteState::Retired)
            .map_or(0, |Offset(offset)| offset.get())
    }
}

/// One client's handle on the locks.
pub(super) struct Locker<'a, P: Platform> {
    locks: &'a Locks<P>,
    pub(super) status: &'a TxnStatus<P>,
    caller: Caller<'a, P>,
    thin: ThinLocker<'a, P>,
    waiter: Waiter<'a, P>,
    /// The first unused offset of the client's arena.
    next_offset: Offset,
}

impl<P: Platform> Locker<'_, P> {
    /// Starts an attempt of a transaction that has aborted `retries` times.
    ///
    /// With late timestamps, the first retries draw a new one. If the victims of a cascade kept
    /// their old ones, each would wound everyone who had retired the row since. After many retries
    /// the timestamp is kept, so that nobody starves.
    #[inline]
    pub(super) fn begin(&mut self, Age(age): Age, retries: u32) {
        const RETRIES_WITH_NEW_TIMESTAMP: u32 = 16;
        self.next_offset = Offset::START;
        self.status.begin(match self.caller.options.late_timestamps {
            true => (retries < RETRIES_WITH_NEW_TIMESTAMP).then_some(Timestamp::NONE),
            false => Some(Timestamp(age)),
        });
    }

    /// Acquires a lock, or becomes the owner of a retired one again. Copies the image of the
    /// nearest writer ahead, or else the committed one.
    #[inline]
    pub(super) fn acquire(
        &mut self,
        row: LockedRow<'_, P>,
        mode: Mode,
        held: &mut HeldLock,
        image: &mut [u64],
    ) -> Result<(), Abort> {
        let before = *held;
        let (asked_before, thin) = if mode == Mode::Shared {
            held.read = true;
            (before.read, self.request(row, mode, before.read))
        } else {
            held.write = WriteState::Owned;
            let thin = match before.write {
                WriteState::Retired => self.thin.annotate(row.header, before.note(), 0),
                WriteState::None | WriteState::Owned => self.request(row, mode, false),
            };
            (before.write != WriteState::None, thin)
        };
        if !thin {
            return self.acquire_queued(row, mode, asked_before, image);
        }
        row.load::<P>(image);
        // Whoever takes the lock away marks this attempt aborted before changing the row. So if the
        // copy is torn, this check fails.
        P::fence(Acquire);
        self.status.check_not_aborted()
    }

    /// Retires a write lock: publishes `image`, and lets the next waiter proceed on it.
    #[inline]
    pub(super) fn retire(&mut self, row: LockedRow<'_, P>, held: &mut HeldLock, image: &[u64]) {
        let offset = *held.image.get_or_insert_with(|| self.next_offset.reserve(image.len()));
        let arena = &self.locks.images[self.caller.me.index()];
        // Paired with the fence in `copy_as_granted`, for a reader of the image that was at this
        // offset before.
        P::fence(Release);
        arena.write::<P>(offset, image.len(), image.iter().copied());
        held.write = WriteState::Retired;
        if !self.thin.annotate(row.header, 0, held.note()) {
            self.retire_queued(row.id, Mode::Exclusive, Some(offset));
        }
    }

    /// Waits until nothing that conflicts is ahead of this transaction, so that all it has read is
    /// committed.
    pub(super) fn await_unblocked(&mut self) -> Result<(), Abort> {
        self.status.await_unblocked(self.caller.me, &mut self.waiter)
    }

    /// As [`await_unblocked`](Self::await_unblocked), and then makes it safe from wounds.
    #[inline]
    pub(super) fn await_commit(&mut self) -> Result<(), Abort> {
        self.status.await_commit(self.caller.me, &mut self.waiter)
    }

    /// Releases the locks on a row. If it `cascades`, the transactions that have seen its write
    /// abort.
    #[inline]
    pub(super) fn release(&mut self, row: LockedRow<'_, P>, held: HeldLock, cascades: bool) {
        let thin = match (held.read, held.write) {
            (false, WriteState::None) => true,
            (false, _) => self.thin.release_noted(row.header, held.note()),
            (true, WriteState::None) => self.thin.release(row.id.into(), row.header, Mode::Shared),
            (true, _) => false,
        };
        if !thin {
            self.release_slowly(row, held, cascades);
        }
    }

    pub(super) fn report_waits(&mut self, cx: &mut Context<'_, P>) {
        cx.add_waits(&mut self.waiter);
    }

    #[inline]
    fn request(&mut self, row: LockedRow<'_, P>, mode: Mode, is_queued: bool) -> bool {
        let answer = self.thin.request(row.id.into(), row.header, mode, || is_queued);
        matches!(answer, Answer::Acquired | Answer::Held)
    }

    #[cold]
    fn acquire_queued(
        &mut self,
        row: LockedRow<'_, P>,
        mode: Mode,
        asked_before: bool,
        image: &mut [u64],
    ) -> Result<(), Abort> {
        let (locks, me) = (self.locks, self.caller.me);
        let mut queues = locks.latch(row.id);
        // Check under the latch. Otherwise an entry that a wound has removed could be mistaken for
        // one that was never made.
        self.status.check_not_aborted()?;
        let mut queue = queues.open(row);
        if mode == Mode::Exclusive {
            let adopt = |reader| queue.adopt::<P>(ClientId::new(reader), Mode::Shared, None);
            locks.bias.revoke(row.id.into(), row.header, adopt);
        }
        let known = asked_before.then(|| queue.find::<P>(me, mode)).flatten();
        let at = match known.or_else(|| queue.enter(mode, &mut self.caller)) {
            Some(at) => at,
            None => {
                drop(queues);
                self.wake();
                self.status.await_grant(me, &mut self.waiter)?;
                if self.copy_as_granted(row, image) {
                    return self.status.check_not_aborted();
                }
                queues = locks.latch(row.id);
                self.status.check_not_aborted()?;
                queue = queues.find::<P>(row.id).expect("an entry keeps its queue open");
                queue.find::<P>(me, mode).expect("only the doomed lose their entries")
            }
        };
        if mode == Mode::Exclusive && queue.is_retired(at) {
            queue.unretire(at, &mut self.caller);
        }
        if let Some(readers) = queue.only_readers() {
            locks.bias.offer(row.header, readers, &self.thin);
        }
        self.copy(row, queue.source::<P>(at), image);
        let reads_as_owner = mode == Mode::Shared && !queue.is_retired(at);
        drop(queues);
        self.wake();
        if reads_as_owner {
            self.retire_queued(row.id, mode, None);
        }
        Ok(())
    }

    /// Copies the image for a read that retired as it was granted, without latching the queue.
    /// Returns false if the copy may be torn. It may also be torn if the attempt must abort, which
    /// the caller checks.
    ///
    /// The next writer is granted at the same moment as the reader. If both had to latch the queue
    /// again, the writer would often reach their next common row first. The older reader would
    /// wound it there, and abort everyone who had followed it.
    fn copy_as_granted(&self, row: LockedRow<'_, P>, image: &mut [u64]) -> bool {
        let Some(source) = self.status.source() else { return false };
        self.copy(row, source, image);
        P::fence(Acquire);
        self.status.source().is_some()
    }

    fn copy(&self, row: LockedRow<'_, P>, source: ImageSource, image: &mut [u64]) {
        match source {
            ImageSource::Row => row.load::<P>(image),
            ImageSource::Retired(writer, offset) => {
                let words = self.locks.images[writer.index()].read::<P>(offset, image.len());
                image.iter_mut().zip(words).for_each(|(copy, word)| *copy = word);
            }
        }
    }

    #[cold]
    fn retire_queued(&mut self, row: RowId, mode: Mode, image: Option<Offset>) {
        if let Some(queue) = self.locks.latch(row).find::<P>(row)
            && let Some(at) = queue.find::<P>(self.caller.me, mode)
        {
            queue.retire(at, image, &mut self.caller);
        }
        self.wake();
    }

    /// The slow path of a release. The lock may be in a read-bias slot, in the row's word or in a
    /// queue. An attempt that must abort may have lost it in one of these, and then taken it again
    /// in another.
    #[cold]
    fn release_slowly(&mut self, row: LockedRow<'_, P>, held: HeldLock, cascades: bool) {
        let (key, wrote) = (row.id.into(), held.write != WriteState::None);
        if held.read && wrote {
            self.thin.leave_slot(key);
            if self.thin.release(key, row.header, Mode::Exclusive) {
                return;
            }
        }
        loop {
            if let Some(queue) = self.locks.latch(row.id).find::<P>(row.id) {
                queue.leave(
                    usize::from(held.read) + usize::from(wrote),
                    cascades,
                    &mut self.caller,
                );
                if queue.is_empty() {
                    row.header.deflate();
                }
                break;
            }
            if self.thin.release(key, row.header, Mode::Exclusive) {
                break;
            }
        }
        self.wake();
    }

    #[inline]
    fn wake(&mut self) {
        if !self.caller.to_wake.is_empty() {
            self.waiter.wake(self.caller.to_wake.drain(..));
        }
    }
}
