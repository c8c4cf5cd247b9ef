//! Writer descriptors: the keys and the outcome behind each registration.
//!
//! Each worker writes its keys to a circular log of its own, with one *record* for each key. A
//! descriptor is a sequence of consecutive records, and a list's slot holds the 24-bit number of
//! the first. So a slot takes 4 bytes, half the size of the paper's pointer, and nothing is ever
//! allocated or garbage-collected. A record's tag says which registration it belongs to, which is
//! how a reader learns that the record has been reused.
//!
//! | Bits of a tag | Meaning |
//! |---|---|
//! | 0-1 | `BLANK` (the key is being replaced), `UNDECIDED`, `COMMITTED` or `ABORTED` |
//! | 2 | `MORE`: the next record belongs to the same descriptor |
//! | 3 | `POSITIONED`: the position is filled in |
//! | 4-27 | the key's range |
//! | 28-63 | the registration's position in its list, modulo 2^36 |

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Config, Outcome, RangeId, Write};
use crate::Platform;
use crate::cache_line::{AlignedSlice, padded_slice};
use crate::platform::Atomic;

pub(super) const RECORD_BITS: u32 = 24;
pub(super) const MAX_RECORDS: usize = 1 << RECORD_BITS;

const STATE: u64 = 3;
const BLANK: u64 = 0;
const UNDECIDED: u64 = 1;
const COMMITTED: u64 = 2;
const ABORTED: u64 = 3;
const MORE: u64 = 4;
const POSITIONED: u64 = 8;
const RANGE_SHIFT: u32 = 4;
const POSITION_SHIFT: u32 = 28;

/// The number of a record, among those of all workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct RecordNo(pub(super) u32);

/// The word that says whose a record is, and what became of its writer. The table above gives its
/// bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RecordTag(u64);

impl RecordTag {
    /// An undecided write that has no position yet.
    #[inline]
    pub(super) fn new(range: RangeId, more: bool) -> Self {
        Self(u64::from(range.0) << RANGE_SHIFT | if more { MORE } else { 0 } | UNDECIDED)
    }

    #[inline]
    pub(super) fn range(self) -> RangeId {
        RangeId((self.0 >> RANGE_SHIFT) as u32 & (Config::MOST_RANGES as u32 - 1))
    }

    #[inline]
    pub(super) fn has_more(self) -> bool {
        self.0 & MORE != 0
    }

    #[inline]
    pub(super) fn is_at(self, position: u64) -> bool {
        self.0 & POSITIONED != 0 && (self.0 ^ position << POSITION_SHIFT) >> POSITION_SHIFT == 0
    }

    #[inline]
    pub(super) fn is_undecided(self) -> bool {
        self.0 & STATE == UNDECIDED
    }

    #[inline]
    pub(super) fn is_aborted(self) -> bool {
        self.0 & STATE == ABORTED
    }

    /// Whether both tags belong to the same registration, whatever their outcomes.
    #[inline]
    fn same_registration(self, other: Self) -> bool {
        self.0 & POSITIONED != 0 && self.0 & !STATE == other.0 & !STATE
    }
}

/// A record as it was read.
#[derive(Clone, Copy, Debug)]
pub(super) struct RecordSnapshot {
    pub(super) record: RecordNo,
    pub(super) tag: RecordTag,
    pub(super) key: u64,
}

struct KeyRecord<P: Platform> {
    tag: P::AtomicU64,
    key: P::AtomicU64,
}

/// Consecutive records of one worker's log.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RecordSpan {
    pub(super) first: RecordNo,
    pub(super) len: u32,
}

pub(super) struct Descriptors<P: Platform> {
    records: AlignedSlice<KeyRecord<P>>,
    /// The records of each worker's unfinished transaction, as a packed [`RecordSpan`], which is
    /// empty between transactions. A span that is longer than a log has no records.
    current: Box<[CachePadded<P::AtomicU64>]>,
    /// The records in each log. A power of two.
    log_len: u32,
}

impl<P: Platform> Descriptors<P> {
    pub(super) fn new(config: Config) -> Self {
        let blank = |_| KeyRecord { tag: Atomic::new(BLANK), key: Atomic::new(0) };
        let records = AlignedSlice::new(config.workers * config.keys_per_worker, blank);
        P::label(&*records, "writer descriptors");
        let current = padded_slice::<P, _>(config.workers, "unfinished writers", || Atomic::new(0));
        Self { records, current, log_len: config.keys_per_worker as u32 }
    }

    pub(super) fn log_start(&self, worker: usize) -> RecordNo {
        RecordNo(worker as u32 * self.log_len)
    }

    #[inline]
    pub(super) fn fits(&self, span: RecordSpan) -> bool {
        span.len <= self.log_len
    }

    /// The record `steps` further on in the same circular log.
    #[inline]
    pub(super) fn after(&self, record: RecordNo, steps: u32) -> RecordNo {
        let within = self.log_len - 1;
        RecordNo(record.0 & !within | record.0.wrapping_add(steps) & within)
    }

    /// The records of `span`, or none if it does not fit.
    #[inline]
    pub(super) fn records_of(&self, span: RecordSpan) -> impl Iterator<Item = RecordNo> {
        (0..if self.fits(span) { span.len } else { 0 })
            .map(move |step| self.after(span.first, step))
    }

    #[inline]
    fn record(&self, number: RecordNo) -> &KeyRecord<P> {
        &self.records[number.0 as usize]
    }

    /// Overwrites a record of the caller's own log with a new key.
    #[inline]
    pub(super) fn write(&self, number: RecordNo, write: Write, more: bool) {
        let record = self.record(number);
        record.tag.store(BLANK, Release);
        record.key.store(write.key, Release);
        record.tag.store(RecordTag::new(write.range, more).0, Release);
    }

    /// Records the position of the caller's own registration.
    #[inline]
    pub(super) fn set_position(&self, span: RecordSpan, position: u64) {
        self.retag(span, |tag| tag | POSITIONED | position << POSITION_SHIFT);
    }

    #[inline]
    pub(super) fn set_outcome(&self, span: RecordSpan, outcome: Outcome) {
        let state = if outcome == Outcome::Aborted { ABORTED } else { COMMITTED };
        self.retag(span, |tag| tag & !STATE | state);
    }

    #[inline]
    fn retag(&self, span: RecordSpan, change: impl Fn(u64) -> u64) {
        for number in self.records_of(span) {
            let tag = &self.record(number).tag;
            tag.store(change(tag.load(Relaxed)), Release);
        }
    }

    #[inline]
    pub(super) fn set_current(&self, worker: usize, span: RecordSpan) {
        self.current[worker].store(u64::from(span.len) << 32 | u64::from(span.first.0), Release);
    }

    /// Every worker's unfinished transaction.
    pub(super) fn all_current(&self) -> impl Iterator<Item = RecordSpan> {
        let packed = self.current.iter().map(|current| current.load(Acquire));
        packed
            .map(|packed| RecordSpan { first: RecordNo(packed as u32), len: (packed >> 32) as u32 })
    }

    /// Reads a record of an unfinished transaction. If that finishes meanwhile, the key may be one
    /// of a later transaction's.
    #[inline]
    pub(super) fn read_unvalidated(&self, number: RecordNo) -> RecordSnapshot {
        let record = self.record(number);
        let tag = RecordTag(record.tag.load(Acquire));
        RecordSnapshot { record: number, tag, key: record.key.load(Acquire) }
    }

    /// Reads a record whose position is filled in. Returns `None` if it has none, or is being
    /// reused.
    #[inline]
    pub(super) fn read(&self, number: RecordNo) -> Option<RecordSnapshot> {
        let snapshot = self.read_unvalidated(number);
        self.tag_now(snapshot).map(|tag| RecordSnapshot { tag, ..snapshot })
    }

    /// The record's present tag, if it is known to be still of the same registration.
    #[inline]
    pub(super) fn tag_now(&self, snapshot: RecordSnapshot) -> Option<RecordTag> {
        Some(RecordTag(self.record(snapshot.record).tag.load(Acquire)))
            .filter(|&t| t.same_registration(snapshot.tag))
    }
}
