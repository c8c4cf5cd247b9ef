//! The part of a transaction's state that other transactions use: its commit semaphore, whether it
//! must abort, and its timestamp.
//!
//! Another transaction accesses it only while holding the latch of a queue in which this one has an
//! entry.

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::Abort;
use lockbench_core::waiting::{Awaited, Waiter};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt};

use crate::locking::arena::Offset;

const MUST_ABORT: u64 = AbortCause::Wounded as u64 | AbortCause::Cascade as u64;
const COMMITTING: u64 = 4;
const QUEUED: u64 = 8;
const ONE_BLOCKED: u64 = 16;

/// Why another transaction has made this one abort.
#[derive(Clone, Copy)]
pub(super) enum AbortCause {
    Wounded = 1,
    Cascade = 2,
}

/// A transaction's priority. The older of two transactions has the smaller timestamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Timestamp(pub(super) u64);

impl Timestamp {
    /// No timestamp has been drawn yet. It sorts last, since the one that will be drawn is younger
    /// than all so far.
    pub(super) const NONE: Self = Self(u64::MAX);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ClientId(u16);

impl ClientId {
    pub(super) fn new(index: usize) -> Self {
        Self(index as u16)
    }

    pub(super) fn index(self) -> usize {
        self.0.into()
    }
}

impl From<ClientId> for Awaited {
    fn from(client: ClientId) -> Self {
        Self::Client(client.index())
    }
}

/// Where a holder finds the image that it should see.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ImageSource {
    /// In the row itself, because no writer is ahead of the holder.
    Row,
    /// In the arena of the nearest writer ahead.
    Retired(ClientId, Offset),
}

impl ImageSource {
    const KNOWN: u64 = 1 << 63;

    fn encode(source: Option<Self>) -> u64 {
        source.map_or(0, |source| match source {
            Self::Row => Self::KNOWN,
            Self::Retired(ClientId(writer), Offset(offset)) => {
                Self::KNOWN | u64::from(writer) << u32::BITS | u64::from(offset.get())
            }
        })
    }

    fn decode(word: u64) -> Option<Self> {
        let retired = |offset| Self::Retired(ClientId((word >> u32::BITS) as u16), Offset(offset));
        (word != 0).then(|| NonZeroU32::new(word as u32).map_or(Self::Row, retired))
    }
}

pub(super) struct TxnStatus<P: Platform> {
    /// | Bits | Meaning |
    /// |---|---|
    /// | `MUST_ABORT` | it must abort; never with `COMMITTING` |
    /// | `COMMITTING` | set from all zeros, and final: it can be neither wounded nor blocked |
    /// | `QUEUED` | it waits for a grant |
    /// | the rest | how many of its entries are blocked: the commit semaphore |
    word: P::AtomicU64,
    timestamp: P::AtomicU64,
    /// The [`ImageSource`] that came with its last grant. A writer unblocks the readers of its
    /// image before it reuses its arena, so any unblocking clears this.
    source: P::AtomicU64,
}

impl<P: Platform> TxnStatus<P> {
    /// Starts an attempt, with a new timestamp or else the last one.
    #[inline]
    pub(super) fn begin(&self, timestamp: Option<Timestamp>) {
        self.word.store(0, Relaxed);
        if let Some(Timestamp(timestamp)) = timestamp {
            self.timestamp.store(timestamp, Relaxed);
        }
    }

    /// Fails if another transaction has told this one to abort.
    #[inline]
    pub(super) fn check_not_aborted(&self) -> Result<(), Abort> {
        abort_from(self.word.load(Acquire))
    }

    #[inline]
    pub(super) fn is_blocked(&self) -> bool {
        self.word.load(Relaxed) >= ONE_BLOCKED
    }

    /// Tells the transaction to abort. Returns false, and does nothing, if it is committing.
    pub(super) fn force_abort(&self, cause: AbortCause) -> bool {
        self.update_unless_committing(|word| {
            if word & MUST_ABORT == 0 { word | cause as u64 } else { word }
        })
    }

    /// Counts one more blocked entry. Returns false, and does nothing, if it is committing.
    pub(super) fn block(&self) -> bool {
        self.update_unless_committing(|word| word + ONE_BLOCKED)
    }

    /// Counts one blocked entry fewer. Returns whether the transaction may now commit.
    pub(super) fn unblock(&self) -> bool {
        self.source.store(ImageSource::encode(None), Relaxed);
        self.word.fetch_sub(ONE_BLOCKED, Release) == ONE_BLOCKED
    }

    pub(super) fn enqueue(&self) {
        self.word.fetch_or(QUEUED, Relaxed);
    }

    /// Ends the transaction's wait for a lock. If the granted entry is `blocked`, it is counted in
    /// the semaphore.
    pub(super) fn grant(&self, blocked: bool, source: Option<ImageSource>) {
        self.source.store(ImageSource::encode(source), Relaxed);
        self.word.fetch_add((u64::from(blocked) * ONE_BLOCKED).wrapping_sub(QUEUED), Release);
    }

    pub(super) fn source(&self) -> Option<ImageSource> {
        ImageSource::decode(self.source.load(Relaxed))
    }

    pub(super) fn await_grant(
        &self,
        me: ClientId,
        waiter: &mut Waiter<'_, P>,
    ) -> Result<(), Abort> {
        abort_from(waiter.wait_while(me, &self.word, |word| word & (MUST_ABORT | QUEUED) == QUEUED))
    }

    /// Waits until nothing that conflicts is ahead of it on any row.
    pub(super) fn await_unblocked(
        &self,
        me: ClientId,
        waiter: &mut Waiter<'_, P>,
    ) -> Result<(), Abort> {
        abort_from(waiter.wait_while(me, &self.word, |word| word & MUST_ABORT == 0 && word != 0))
    }

    /// As [`await_unblocked`](Self::await_unblocked), and then makes it safe from wounds.
    #[inline]
    pub(super) fn await_commit(
        &self,
        me: ClientId,
        waiter: &mut Waiter<'_, P>,
    ) -> Result<(), Abort> {
        while self.word.compare_exchange(0, COMMITTING, AcqRel, Relaxed).is_err() {
            self.await_unblocked(me, waiter)?;
        }
        Ok(())
    }

    fn update_unless_committing(&self, change: impl Fn(u64) -> u64) -> bool {
        let mut seen = self.word.load(Acquire);
        while seen & COMMITTING == 0 {
            match self.word.compare_exchange(seen, change(seen), AcqRel, Acquire) {
                Ok(_) => return true,
                Err(now) => seen = now,
            }
        }
        false
    }
}

#[inline]
fn abort_from(word: u64) -> Result<(), Abort> {
    match word & MUST_ABORT {
        0 => Ok(()),
        cause if cause == AbortCause::Cascade as u64 => Err(Abort::because("cascade")),
        _ => Err(Abort::because("wounded")),
    }
}

/// Every client's [`TxnStatus`], and the counter that timestamps are drawn from.
pub(super) struct StatusTable<P: Platform> {
    all: Box<[CachePadded<TxnStatus<P>>]>,
    clock: Box<CachePadded<P::AtomicU64>>,
}

impl<P: Platform> StatusTable<P> {
    pub(super) fn new(clients: usize) -> Self {
        let status = |_| TxnStatus {
            word: Atomic::new(0),
            timestamp: Atomic::new(0),
            source: Atomic::new(0),
        };
        let all: Box<[_]> = (0..clients).map(status).map(CachePadded::new).collect();
        let clock = Box::default();
        P::label(&*all, "commit semaphore");
        P::label(&*clock, "timestamp counter");
        Self { all, clock }
    }

    #[inline]
    pub(super) fn of(&self, client: ClientId) -> &TxnStatus<P> {
        &self.all[client.index()]
    }

    /// A transaction's timestamp, drawn now if it has none.
    pub(super) fn timestamp(&self, client: ClientId) -> Timestamp {
        const NONE: u64 = Timestamp::NONE.0;
        let word = &self.of(client).timestamp;
        Timestamp(match word.load(Relaxed) {
            NONE => {
                let drawn = self.clock.fetch_add(1, Relaxed);
                word.compare_exchange(NONE, drawn, Relaxed, Relaxed).err().unwrap_or(drawn)
            }
            known => known,
        })
    }
}
