//! Where old versions live: each client fills chunks of its own in order, and reuses the oldest
//! once no reader can need them. Nothing is allocated once a client has seen its longest backlog,
//! and that is bounded by [`UNDO_BYTES`].

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{Context, OpenContext};
use lockbench_core::workload::TableSpec;
use lockbench_input::in_force::InForce;
use lockbench_input::params::{Param, Value};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Atomic, AtomicInt, Nanos};

use super::timestamp::VersionTs;

pub(crate) const UNDO_BYTES: Param<u64> = Param::count(
    "undo-bytes",
    "8M",
    1_000..=100_000_000_000,
    "Room for old versions, for each CPU; a client that has filled its share waits for readers",
);

pub(super) const ALLOCATED: &str = "undo bytes allocated";
pub(super) const STALLS: &str = "waits for undo space";
const STALLED: &str = "undo space";

/// How many chunks a client fills between two attempts to reclaim some.
const CHUNKS_PER_RECLAIM: usize = 4;
const FEWEST_CHUNKS: usize = 2 * CHUNKS_PER_RECLAIM;
const USUAL_CHUNK_BYTES: usize = 16 << 10;

/// The header of an old version, which its image follows in memory. Only `overwriter` changes once
/// it is linked into a chain.
#[repr(C)]
pub(crate) struct UndoRecord {
    timestamp: VersionTs,
    older: *mut UndoRecord,
    words: usize,
    overwriter: [AtomicU64; 2],
}

/// A record that is not reused during `'a`.
#[derive(Clone, Copy)]
pub(crate) struct OldVersion<'a>(NonNull<UndoRecord>, PhantomData<&'a UndoRecord>);

impl<'a> OldVersion<'a> {
    /// # Safety
    ///
    /// `record` must be linked, and not be reused during `'a`.
    pub(super) unsafe fn at<P: Platform>(record: *mut UndoRecord) -> Self {
        let record = NonNull::new(record).expect("every reader sees a row's first version");
        let version = Self(record, PhantomData);
        P::touch(version.record(), Access::Read);
        version
    }

    /// Two words in which the transaction that replaced this version can describe its commit. They
    /// start as 0.
    #[inline]
    pub(crate) fn overwriter(self) -> &'a [AtomicU64; 2] {
        &self.record().overwriter
    }

    pub(super) fn timestamp(self) -> VersionTs {
        self.record().timestamp
    }

    pub(super) fn address(self) -> *mut UndoRecord {
        self.0.as_ptr()
    }

    pub(super) fn older(self) -> *mut UndoRecord {
        self.record().older
    }

    pub(super) fn image(self) -> &'a [u64] {
        // SAFETY: `UndoSpace::save` put that many words after the record.
        unsafe { std::slice::from_raw_parts(self.0.add(1).cast().as_ptr(), self.record().words) }
    }

    pub(super) fn copy<P: Platform>(self, image: &mut [u64]) {
        P::touch(self.image(), Access::Read);
        image.copy_from_slice(self.image());
    }

    #[inline]
    fn record(self) -> &'a UndoRecord {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

/// A record that has been saved and not yet linked. It is the only handle to that record, so it may
/// write the links that an [`OldVersion`] only reads.
pub(crate) struct SavedImage<'a>(NonNull<UndoRecord>, PhantomData<&'a mut UndoRecord>);

impl<'a> SavedImage<'a> {
    /// Sets the record's timestamp and its link to the next older version.
    #[inline]
    pub(super) fn link(self, timestamp: VersionTs, older: *mut UndoRecord) -> OldVersion<'a> {
        let record = self.0.as_ptr();
        // SAFETY: nobody else can reach the record, and this consumes its only handle.
        unsafe { ((*record).timestamp, (*record).older) = (timestamp, older) };
        OldVersion(self.0, PhantomData)
    }
}

/// The unit in which chunks are allocated. It is aligned, so that which records share a cache line
/// does not depend on the allocator.
type Line = CachePadded<[u64; 16]>;

struct Chunk(NonNull<[MaybeUninit<Line>]>);

// SAFETY: a chunk only owns its memory; the chains say how that is shared.
unsafe impl Send for Chunk {}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and all who borrowed from the pool have ended.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// Owns every client's chunks, since readers may need them after their client has left.
pub(crate) struct UndoPool<P: Platform> {
    chunk_bytes: usize,
    /// The most chunks that one client may fill.
    most_chunks: usize,
    chunks: Mutex<Vec<Chunk>>,
    /// The highest horizon that any client has computed, which often saves the others from
    /// computing it.
    horizon: Box<CachePadded<P::AtomicU64>>,
}

/// A chunk holds at least four old images of the widest table.
fn least_chunk_bytes(tables: &[TableSpec]) -> usize {
    let fields = tables.iter().map(|table| table.fields).max().unwrap_or(0);
    4 * (size_of::<UndoRecord>() + (1 + fields) * size_of::<u64>())
}

pub(crate) fn in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    let least = (FEWEST_CHUNKS * least_chunk_bytes(open_cx.tables)) as u64;
    let bytes = Value::Count(open_cx.setup.params.get(UNDO_BYTES).max(least));
    values.change(
        UNDO_BYTES,
        bytes,
        "a client needs room for some of the widest rows; give at least that",
    );
}

impl<P: Platform> UndoPool<P> {
    pub(crate) fn new(OpenContext { setup, tables, .. }: &OpenContext<'_>) -> Self {
        let all = setup.params.get(UNDO_BYTES) as usize * setup.cpus.min(setup.clients);
        let share = all / setup.clients.max(1);
        let chunk_bytes =
            (share / FEWEST_CHUNKS).min(USUAL_CHUNK_BYTES).max(least_chunk_bytes(tables));
        let horizon = Box::default();
        P::label(&*horizon, "last horizon found");
        let most_chunks = (share / chunk_bytes).max(FEWEST_CHUNKS);
        Self { chunk_bytes, most_chunks, chunks: Mutex::default(), horizon }
    }

    pub(crate) fn undo(&self) -> UndoSpace<'_, P> {
        UndoSpace {
            pool: self,
            filled: VecDeque::new(),
            spare: Vec::new(),
            next: NonNull::dangling(),
            free_bytes: 0,
            unsealed: 0,
            reclaim_at: CHUNKS_PER_RECLAIM,
            allocated_bytes: 0,
        }
    }

    fn allocate(&self) -> NonNull<u8> {
        let lines = Box::new_uninit_slice(self.chunk_bytes.div_ceil(size_of::<Line>()));
        P::label(&*lines, "old versions");
        let lines = NonNull::from(Box::leak(lines));
        self.chunks.lock().unwrap_or_else(PoisonError::into_inner).push(Chunk(lines));
        lines.cast()
    }
}

/// One client's old versions.
///
/// Each transaction [seals](Self::seal) what it saved with a number, and the numbers rise. A
/// *horizon* is a number such that every reader, now or later, sees the transactions below it.
pub(crate) struct UndoSpace<'a, P: Platform> {
    pool: &'a UndoPool<P>,
    /// The chunks in use, oldest first, each with the number of the last transaction that wrote to
    /// it. The last chunk is being filled.
    filled: VecDeque<(NonNull<u8>, u64)>,
    spare: Vec<NonNull<u8>>,
    next: NonNull<u8>,
    free_bytes: usize,
    /// How many chunks have been begun since the last call of [`seal`](Self::seal).
    unsealed: usize,
    /// The length of `filled` at which to try to reuse some.
    reclaim_at: usize,
    allocated_bytes: u64,
}

impl<'a, P: Platform> UndoSpace<'a, P> {
    /// Keeps a copy of `image`, to be [pushed](super::Chain::push) or forgotten. The result must
    /// not be used after the next call of [`reclaim`](Self::reclaim) or
    /// [`reclaim_below`](Self::reclaim_below).
    #[inline]
    pub(crate) fn save(&mut self, image: &[u64]) -> SavedImage<'a> {
        let (words, bytes) = (image.len(), size_of::<UndoRecord>() + size_of_val(image));
        if bytes > self.free_bytes {
            self.begin_chunk(bytes);
        }
        let (record, overwriter) = (self.next.cast::<UndoRecord>(), Default::default());
        // SAFETY: the chunk has that much room, aligned to a word, which no reader can reach.
        unsafe {
            record.write(UndoRecord {
                timestamp: VersionTs::NOBODY,
                older: ptr::null_mut(),
                words,
                overwriter,
            });
            ptr::copy_nonoverlapping(image.as_ptr(), record.add(1).cast().as_ptr(), words);
            P::touch(std::slice::from_raw_parts(self.next.as_ptr(), bytes), Access::Write);
            self.next = self.next.add(bytes);
        }
        self.free_bytes -= bytes;
        SavedImage(record, PhantomData)
    }

    /// Labels the chunks that a transaction wrote to with its `number`. Call it when a transaction
    /// that pushed versions ends, whether it committed or rolled back.
    #[inline]
    pub(crate) fn seal(&mut self, number: u64) {
        let touched = self.filled.iter_mut().rev().take(std::mem::take(&mut self.unsealed) + 1);
        touched.for_each(|(_, last)| *last = number);
    }

    /// Between transactions: reuses what lies below the horizon, which `find_horizon` computes, and
    /// waits while the client's share is full. The client must not itself hold the horizon back.
    #[inline]
    pub(crate) fn reclaim(
        &mut self,
        mut find_horizon: impl FnMut() -> u64,
        cx: &mut Context<'_, P>,
    ) {
        if self.filled.len() >= self.reclaim_at {
            let known = &**self.pool.horizon;
            self.reuse(known, &mut || _ = known.fetch_max(find_horizon(), AcqRel), cx);
        }
    }

    /// As [`reclaim`](Self::reclaim), where other threads raise the horizon.
    #[inline]
    pub(crate) fn reclaim_below(&mut self, horizon: &P::AtomicU64, cx: &mut Context<'_, P>) {
        if self.filled.len() >= self.reclaim_at {
            self.reuse(horizon, &mut || (), cx);
        }
    }

    #[cold]
    fn reuse(&mut self, horizon: &P::AtomicU64, raise: &mut dyn FnMut(), cx: &mut Context<'_, P>) {
        const SHORTEST_PAUSE: Nanos = Nanos::from_micros(50);
        const LONGEST_PAUSE: Nanos = Nanos::from_millis(5);
        let mut pause = SHORTEST_PAUSE;
        self.release_below(horizon.load(Acquire));
        while self.spare.len() < CHUNKS_PER_RECLAIM || self.is_full() {
            raise();
            self.release_below(horizon.load(Acquire));
            if !self.is_full() {
                break;
            }
            cx.tally(STALLS, (pause == SHORTEST_PAUSE).into());
            let start = P::now();
            P::sleep(pause);
            cx.spent(STALLED, P::now() - start);
            pause = (pause + pause).min(LONGEST_PAUSE);
        }
        self.reclaim_at = (self.filled.len() + CHUNKS_PER_RECLAIM).min(self.pool.most_chunks);
        cx.tally(ALLOCATED, std::mem::take(&mut self.allocated_bytes));
    }

    fn is_full(&self) -> bool {
        self.filled.len() >= self.pool.most_chunks
    }

    fn release_below(&mut self, horizon: u64) {
        while self.filled.len() > 1
            && let Some((chunk, _)) = self.filled.pop_front_if(|(_, last)| *last < horizon)
        {
            self.spare.push(chunk);
        }
    }

    #[cold]
    fn begin_chunk(&mut self, bytes: usize) {
        assert!(bytes <= self.pool.chunk_bytes, "a chunk holds the widest row");
        self.next = self.spare.pop().unwrap_or_else(|| {
            self.allocated_bytes += self.pool.chunk_bytes as u64;
            self.pool.allocate()
        });
        self.free_bytes = self.pool.chunk_bytes;
        self.filled.push_back((self.next, 0));
        self.unsealed += 1;
    }
}
