//! A row's version chain: the part of its header that names the newest version and leads to the
//! older ones.
//!
//! The newest image is in the row. Each older one is in the undo space of the transaction that
//! *replaced* it. Here T5 and then T9 have written a row that was loaded with the value `a`:
//!
//! ```text
//!   the row                 T9's undo space        T5's undo space
//! ┌───────────────┐       ┌───────────────┐      ┌───────────────┐
//! │ written by T9 │       │ written by T5 │      │ loaded (0)    │
//! │ older ────────┼──────>│ older ────────┼─────>│ older: none   │
//! │ image c       │       │ image b       │      │ image a       │
//! └───────────────┘       └───────────────┘      └───────────────┘
//! ```
//!
//! A reader that sees T9 copies `c` from the row. One that sees only T5 follows one link, and
//! copies `b`. Readers take no latch: they read the [`Head`] word, waiting only while it says
//! `RELINKING`, then copy, and check that the word is the same. This is how T9's write meets a
//! reader R that sees T5:
//!
//! ```text
//! T9                                   R
//!                                      reads the word: T5, which it sees
//! saves b in its undo space            starts to copy the row
//! push: word = T5 + RELINKING
//!       older = the saved b
//!       word = T9
//! writes c into the row                ends its copy, which may be torn
//!                                      reads the word again: it has changed, so R starts over
//!                                      reads the word: T9, which it does not see
//!                                      loads `older`, checks the word, and copies b
//! ```
//!
//! If T9 rolls back, [`Chain::pop`] restores `b` and the word names T5 again. A reader that copied
//! part of `c` meanwhile would take that for an unchanged word, so the word also counts rollbacks.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use lockbench_core::protocol::Row;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Nanos};

use super::timestamp::VersionTs;
use super::undo::{OldVersion, SavedImage, UndoRecord};

const RELINKING: u64 = 1;
const PENDING: u64 = 2;
const ROLLBACK: u64 = 4;
const TIMESTAMP_SHIFT: u32 = 17;
const ROLLBACKS: u64 = (1 << TIMESTAMP_SHIFT) - ROLLBACK;

/// A value read from a chain's word.
///
/// | Bits | Meaning |
/// |---|---|
/// | 0 | the link is being changed, which takes two stores |
/// | 1 | the writer has not committed; only for a protocol with no other way to tell |
/// | 2-16 | rollbacks, wrapping, so that a reader notices a version that came and went |
/// | 17-63 | the [`VersionTs`] of the image in the row |
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Head(pub(crate) u64);

impl Head {
    #[inline]
    pub(crate) fn timestamp(self) -> VersionTs {
        VersionTs(self.0 >> TIMESTAMP_SHIFT)
    }

    #[inline]
    pub(crate) fn is_pending(self) -> bool {
        self.0 & PENDING != 0
    }

    #[inline]
    pub(crate) fn is_relinking(self) -> bool {
        self.0 & RELINKING != 0
    }
}

/// The head of a row's version chain. Readers never write it. A writer changes the word first and
/// the image afterwards, under a timestamp that no other reader sees, so it delays readers only
/// while it relinks.
pub(crate) struct Chain<P: Platform> {
    pub(crate) word: P::AtomicU64,
    older: P::AtomicPtr<UndoRecord>,
}

impl<P: Platform> Chain<P> {
    /// Waits until nobody is relinking, and returns the word.
    #[inline]
    pub(crate) fn head(&self) -> Head {
        let head = Head(self.word.load(Acquire));
        if head.is_relinking() { self.await_link() } else { head }
    }

    /// Copies the newest version whose writer `sees` accepts. Returns its timestamp, and whether it
    /// was an old one.
    ///
    /// # Safety
    ///
    /// The undo space of each writer that `sees` refuses must not be reused during the call.
    #[inline]
    pub(crate) unsafe fn read<H>(
        &self,
        row: Row<'_, H>,
        image: &mut [u64],
        mut sees: impl FnMut(VersionTs) -> bool,
    ) -> (VersionTs, bool) {
        loop {
            let head = self.head();
            // SAFETY: the caller's promise.
            if let Some(timestamp) = unsafe { self.read_at(head, row, image, &mut sees) } {
                return (timestamp, timestamp != head.timestamp());
            }
        }
    }

    /// One try of [`read`](Self::read). It fails if the word is no longer `head`.
    ///
    /// # Safety
    ///
    /// As for `read`.
    #[inline]
    pub(crate) unsafe fn read_at<H>(
        &self,
        head: Head,
        row: Row<'_, H>,
        image: &mut [u64],
        mut sees: impl FnMut(VersionTs) -> bool,
    ) -> Option<VersionTs> {
        if sees(head.timestamp()) {
            row.load::<P>(image);
            return self.is_unchanged(head).then_some(head.timestamp());
        }
        // SAFETY: the caller's promise.
        let version = unsafe { self.descend(head, sees) }?;
        version.copy::<P>(image);
        Some(version.timestamp())
    }

    /// Finds the old version with this `timestamp`. Returns `None` if that is the newest version.
    ///
    /// # Safety
    ///
    /// The row must have such a version. The undo space of every writer above it must not be reused
    /// while the result is in use.
    #[inline]
    pub(crate) unsafe fn find(&self, timestamp: VersionTs) -> Option<OldVersion<'_>> {
        loop {
            let head = self.head();
            if head.timestamp() == timestamp {
                return None;
            }
            // SAFETY: the caller's promise.
            if let Some(version) = unsafe { self.descend(head, |met| met == timestamp) } {
                return Some(version);
            }
        }
    }

    /// Sets `RELINKING`, if the word is still `head`. It is for writers that hold no row lock, and
    /// so must exclude each other here. [`push`](Self::push) or
    /// [`cancel_relink`](Self::cancel_relink) must follow at once.
    #[inline]
    pub(crate) fn try_begin_relink(&self, head: Head) -> bool {
        // Paired with `is_unchanged`, for a reader that first raises the row's read timestamp.
        self.word.compare_exchange(head.0, head.0 | RELINKING, SeqCst, Relaxed).is_ok()
    }

    pub(crate) fn cancel_relink(&self, head: Head) {
        self.word.store(head.0, Release);
    }

    /// Makes `replaced`, a copy of the row's image at `head`, the next older version. The row's one
    /// writer calls it, and may then change the image as often as it likes.
    #[inline]
    pub(crate) fn push<'a>(
        &self,
        head: Head,
        replaced: SavedImage<'a>,
        writer: VersionTs,
        pending: bool,
    ) -> OldVersion<'a> {
        let replaced = replaced.link(head.timestamp(), self.older.load(Relaxed));
        let flag = if pending { PENDING } else { 0 };
        self.relink(
            head,
            replaced.address(),
            writer.0 << TIMESTAMP_SHIFT | head.0 & ROLLBACKS | flag,
        );
        // Paired with the fence in `is_unchanged`: whoever reads the new image finds the new word.
        P::fence(Release);
        replaced
    }

    /// Marks the caller's pending version as committed.
    #[inline]
    pub(crate) fn mark_committed(&self) {
        self.word.store(self.word.load(Relaxed) & !PENDING, Release);
    }

    /// Rolls back the caller's version, which is the newest, and restores the one that it
    /// `replaced`.
    pub(crate) fn pop<H>(&self, row: Row<'_, H>, replaced: OldVersion<'_>) {
        let head = Head(self.word.load(Relaxed));
        row.store::<P>(replaced.image());
        let rollbacks = head.0.wrapping_add(ROLLBACK) & ROLLBACKS;
        self.relink(head, replaced.older(), replaced.timestamp().0 << TIMESTAMP_SHIFT | rollbacks);
    }

    #[inline]
    fn relink(&self, head: Head, older: *mut UndoRecord, word: u64) {
        self.word.store(head.0 | RELINKING, Relaxed);
        self.older.store(older, Release);
        self.word.store(word, Release);
    }

    /// Whether the word is still `head`, so that everything read since then belongs to that
    /// version.
    #[inline]
    fn is_unchanged(&self, head: Head) -> bool {
        P::fence(Acquire);
        // Paired with `try_begin_relink`.
        self.word.load(SeqCst) == head.0
    }

    /// The newest old version that is `wanted`, or `None` if the word is no longer `head`.
    ///
    /// # Safety
    ///
    /// The undo space of the writer at `head`, and of each unwanted one, must not be reused.
    unsafe fn descend(
        &self,
        head: Head,
        mut wanted: impl FnMut(VersionTs) -> bool,
    ) -> Option<OldVersion<'_>> {
        let mut record = self.older.load(Acquire);
        if !self.is_unchanged(head) {
            return None;
        }
        loop {
            // SAFETY: the record is in the undo space of the writer of the version above it.
            let version = unsafe { OldVersion::at::<P>(record) };
            if wanted(version.timestamp()) {
                return Some(version);
            }
            record = version.older();
        }
    }

    /// Waits for a relinking to end. If it outlasts a short spin the writer has been preempted, so
    /// this sleeps.
    #[cold]
    fn await_link(&self) -> Head {
        const SPIN: Nanos = Nanos::from_micros(2);
        const PAUSE: Nanos = Nanos::from_micros(50);
        loop {
            match self.word.spin_while_for(Acquire, SPIN, |word| Head(word).is_relinking()) {
                Some(word) => return Head(word),
                None => P::sleep(PAUSE),
            }
        }
    }
}
