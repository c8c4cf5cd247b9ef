//! The directory of hot rows: promotion, look-up and demotion.
//!
//! The directory is a hash table with a mutex for each bucket, which also serves as the latch of
//! the bucket's rows. A separate array counts each bucket's hot rows, so an access to an ordinary
//! row usually costs one load and takes no mutex. A release that finds too many waiters promotes
//! the row. The deadlock detector's thread sweeps the directory periodically, and demotes the rows
//! that are idle and that nobody has waited for since the previous sweep.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Config, Promotions};
use crate::Platform;
use crate::lock_table::{LockKey, Locker};
use crate::platform::{Access, Atomic, AtomicInt, Mutex, MutexGuard};

/// What a strategy keeps for each hot row.
pub(super) trait RowState: Default + Send {
    /// Whether no transaction is using it. An idle state may be reused for another row.
    fn is_idle(&self) -> bool;
}

#[derive(Default)]
struct RowEntry<S> {
    /// `None` if the entry is vacant. A vacant entry is kept so that its state's allocations can be
    /// reused.
    key: Option<LockKey>,
    /// Whether any transaction has had to wait for the row since the last sweep.
    contended: bool,
    state: S,
}

struct RowBucket<S> {
    entries: Vec<RowEntry<S>>,
    promotions: Promotions,
}

type PaddedBucket<P, S> = CachePadded<Mutex<P, RowBucket<S>>>;

pub(super) struct Directory<P: Platform, S> {
    threshold: usize,
    /// The number of hot rows in each bucket. The counts are stored apart from the buckets, so that
    /// accesses to ordinary rows find them in the cache. A count changes only under its bucket's
    /// mutex.
    counts: Box<[P::AtomicU32]>,
    buckets: Box<[PaddedBucket<P, S>]>,
}

impl<P: Platform, S: RowState> Directory<P, S> {
    pub(super) fn new(Config { threshold, buckets, .. }: Config) -> Self {
        let bucket = |_| RowBucket { entries: Vec::new(), promotions: Promotions::default() };
        let this = Self {
            threshold,
            counts: (0..buckets).map(|_| Default::default()).collect(),
            buckets: (0..buckets).map(bucket).map(Mutex::new).map(CachePadded::new).collect(),
        };
        P::label(&*this.counts, "hot-row filter");
        P::label(&*this.buckets, "hot-row mutex");
        this
    }

    /// Returns false only if the row is certainly not hot.
    ///
    /// Before the caller has the row's lock, a stale answer only sends it down the slower path.
    /// Once it has the lock, the answer can be relied on: the last transaction to hold the lock of
    /// the hot row published the promotion by its release, and a demotion publishes the updates
    /// that were made without the lock.
    #[inline]
    pub(super) fn may_be_hot(&self, key: LockKey) -> bool {
        self.counts[key.slot(self.counts.len())].load(Acquire) != 0
    }

    /// Latches the row, if it is hot.
    pub(super) fn find(&self, key: LockKey) -> Option<HotRowGuard<'_, P, S>> {
        let bucket = self.buckets[key.slot(self.counts.len())].lock();
        let at = bucket.entries.iter().position(|entry| entry.key == Some(key))?;
        P::touch(&bucket.entries[at], Access::Write);
        Some(HotRowGuard { directory: self, bucket, at })
    }

    /// Latches a hot row that the caller is using, and that therefore cannot have been demoted.
    pub(super) fn find_in_use(&self, key: LockKey) -> HotRowGuard<'_, P, S> {
        self.find(key).expect("a row in use stays hot")
    }

    /// Whether a writer needs to call [`find_for_writer`](Self::find_for_writer).
    #[inline]
    pub(super) fn may_be_hot_for_writer(&self, key: LockKey) -> bool {
        self.threshold == 0 || self.may_be_hot(key)
    }

    /// Latches the row if it is hot, or if writing it makes it so.
    pub(super) fn find_for_writer(&self, key: LockKey) -> Option<HotRowGuard<'_, P, S>> {
        if self.threshold == 0 { Some(self.promote(key)) } else { self.find(key) }
    }

    /// Releases the locker's locks, and promotes the rows that had too many waiters.
    #[inline]
    pub(super) fn release_all(&self, locker: &mut Locker<'_, P>) {
        let table = locker.table;
        locker.release_all_reporting(|key, waiters| {
            // Writers are diverted even if the row is hot already, since some may have checked just
            // before its promotion and then queued in the lock table.
            if self.threshold > 0 && waiters > self.threshold {
                drop(self.promote(key));
                table.divert_writers(key);
            }
        });
    }

    /// Demotes the rows that are idle, and that nobody has waited for since the last sweep.
    pub(super) fn sweep(&self) {
        for (count, bucket) in self.counts.iter().zip(&self.buckets) {
            if count.load(Relaxed) != 0 {
                let mut bucket = bucket.lock();
                for at in 0..bucket.entries.len() {
                    if !std::mem::take(&mut bucket.entries[at].contended) {
                        self.demote_if_idle(&mut bucket, at);
                    }
                }
            }
        }
    }

    pub(super) fn promotions(&self) -> Promotions {
        self.buckets.iter().map(|bucket| bucket.lock().promotions).fold(
            Promotions::default(),
            |sum, one| Promotions {
                promoted: sum.promoted + one.promoted,
                demoted: sum.demoted + one.demoted,
            },
        )
    }

    /// Latches the row, making it hot.
    fn promote(&self, key: LockKey) -> HotRowGuard<'_, P, S> {
        let mut bucket = self.buckets[key.slot(self.counts.len())].lock();
        let position_of = |wanted| bucket.entries.iter().position(|entry| entry.key == wanted);
        let found = position_of(Some(key));
        let at = found.or_else(|| position_of(None)).unwrap_or(bucket.entries.len());
        if at == bucket.entries.len() {
            bucket.entries.push(RowEntry::default());
            P::label(&*bucket.entries, "hot-row state");
        }
        if found.is_none() {
            (bucket.entries[at].key, bucket.entries[at].contended) = (Some(key), true);
            bucket.promotions.promoted += 1;
            self.counts[key.slot(self.counts.len())].fetch_add(1, Relaxed);
        }
        P::touch(&bucket.entries[at], Access::Write);
        HotRowGuard { directory: self, bucket, at }
    }

    fn demote_if_idle(&self, bucket: &mut RowBucket<S>, at: usize) {
        let entry = &mut bucket.entries[at];
        if let Some(key) = entry.key.take_if(|_| entry.state.is_idle()) {
            bucket.promotions.demoted += 1;
            self.counts[key.slot(self.counts.len())].fetch_sub(1, Release);
        }
    }
}

/// A hot row's state, latched until this is dropped.
pub(super) struct HotRowGuard<'a, P: Platform, S: RowState> {
    directory: &'a Directory<P, S>,
    bucket: MutexGuard<'a, P, RowBucket<S>>,
    at: usize,
}

impl<P: Platform, S: RowState> HotRowGuard<'_, P, S> {
    /// Notes that somebody has to wait, which keeps the row hot through the next sweep.
    pub(super) fn note_contention(&mut self) {
        self.bucket.entries[self.at].contended = true;
    }
}

impl<P: Platform, S: RowState> Deref for HotRowGuard<'_, P, S> {
    type Target = S;
    fn deref(&self) -> &S {
        &self.bucket.entries[self.at].state
    }
}

impl<P: Platform, S: RowState> DerefMut for HotRowGuard<'_, P, S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.bucket.entries[self.at].state
    }
}

impl<P: Platform, S: RowState> Drop for HotRowGuard<'_, P, S> {
    fn drop(&mut self) {
        // When every written row is hot, idle ones would pile up between sweeps.
        if self.directory.threshold == 0 {
            self.directory.demote_if_idle(&mut self.bucket, self.at);
        }
    }
}
