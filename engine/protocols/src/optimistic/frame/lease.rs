//! Logical leases: a row's image is good from the logical time of its write to that of its last
//! read, and a transaction may commit at any time that lies in the leases of all that it read.

use std::sync::atomic::Ordering::SeqCst;

use lockbench_core::protocol::Row;
use lockbench_core::waiting::Waiter;
use lockbench_core::{Abort, RowId};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Atomic;

use super::buffered::{OVERWRITTEN, READ_LOCKED};
use super::version_word::{self, HasVersionWord, LATCHED, VersionWord};

/// A writer will choose its commit time from the lease's end, so the lease must not be extended.
/// Readers do not wait for this bit.
pub(crate) const FROZEN: u64 = 1 << 1;
const LENGTH_SHIFT: u32 = 2;
const START_SHIFT: u32 = 18;
const LONGEST: u64 = (1 << (START_SHIFT - LENGTH_SHIFT)) - 1;

/// A version word that holds a lease. Its 46 bits of time last 80 days at ten million ticks a
/// second.
///
/// | Bits | Field |
/// |---|---|
/// | 0 | [`LATCHED`] |
/// | 1 | [`FROZEN`] |
/// | 2-17 | the lease's length |
/// | 18-63 | its start |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lease(pub(crate) u64);

impl Lease {
    /// The lease of an image written at `time`.
    #[inline]
    pub(crate) fn at(time: u64) -> Self {
        Self(time << START_SHIFT)
    }

    #[inline]
    pub(crate) fn start(self) -> u64 {
        self.0 >> START_SHIFT
    }

    #[inline]
    pub(crate) fn end(self) -> u64 {
        self.start() + (self.0 >> LENGTH_SHIFT & LONGEST)
    }

    /// Whether `later`, a later reading of the word, is surely of the same image. A new image's
    /// lease starts after the old one's end, so this allows for a start that has been moved up.
    #[inline]
    fn is_same_image_as(self, later: Self) -> bool {
        later.start() <= self.end()
    }

    /// Extends the lease to `end`. If its length would overflow its field, its start moves up.
    #[inline]
    fn extended_to(self, end: u64) -> Self {
        let start = self.start().max(end.saturating_sub(LONGEST));
        Self(start << START_SHIFT | (end - start) << LENGTH_SHIFT | self.0 & (LATCHED | FROZEN))
    }
}

/// An attempt's read set: the lease of each image that it has read.
pub(crate) struct Leases<'a, P: Platform> {
    reads: Vec<(RowId, &'a VersionWord<P>, Lease)>,
    /// The latest of their starts.
    earliest_commit: u64,
}

impl<P: Platform> Default for Leases<'_, P> {
    fn default() -> Self {
        Self { reads: Vec::new(), earliest_commit: 0 }
    }
}

impl<'a, P: Platform> Leases<'a, P> {
    /// Copies a row, and notes its lease.
    #[inline(always)]
    pub(crate) fn read<H: HasVersionWord<P>>(
        &mut self,
        row: Row<'a, H>,
        image: &mut [u64],
        waiter: &mut Waiter<'_, P>,
    ) {
        let same_image = |before, after| Lease(before).is_same_image_as(Lease(after));
        let lease = Lease(version_word::copy_while(row, image, waiter, same_image));
        self.earliest_commit = self.earliest_commit.max(lease.start());
        self.reads.push((row.id, row.header.version(), lease));
    }

    /// The earliest time that is no earlier than any image read, and after the leases of `written`.
    #[inline]
    pub(crate) fn commit_time<H: HasVersionWord<P>>(
        &self,
        written: impl Iterator<Item = Row<'a, H>>,
    ) -> u64 {
        let ends = written.map(|row| Lease(row.header.version().load()).end() + 1);
        ends.fold(self.earliest_commit, u64::max)
    }

    /// Whether some lease ends before `time` and can no longer be extended. It writes nothing.
    pub(crate) fn any_expired(&self, time: u64) -> bool {
        let mut short = self.reads.iter().filter(|(.., seen)| seen.end() < time);
        short.any(|(_, word, seen)| !seen.is_same_image_as(Lease(word.load())))
    }

    /// Extends every lease to `time`, counting in `examined` those that fell short. `holds` says
    /// whether a row is latched or frozen by this attempt, and `replaces` whether it is written.
    #[inline]
    pub(crate) fn extend(
        &self,
        time: u64,
        examined: &mut usize,
        replaces: impl Fn(RowId) -> bool,
        holds: impl Fn(RowId) -> bool,
    ) -> Result<(), Abort> {
        for &(row, word, seen) in self.reads.iter().filter(|(.., seen)| seen.end() < time) {
            *examined += 1;
            let mut now = Lease(word.load());
            loop {
                let held = now.0 & (LATCHED | FROZEN) != 0;
                if !seen.is_same_image_as(now) {
                    return Err(OVERWRITTEN);
                } else if now.end() >= time || held && replaces(row) {
                    break;
                } else if held && !holds(row) {
                    return Err(READ_LOCKED);
                }
                match word.0.compare_exchange(now.0, now.extended_to(time).0, SeqCst, SeqCst) {
                    Ok(_) => break,
                    Err(changed) => now = Lease(changed),
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.reads.clear();
        self.earliest_commit = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_too_long_for_its_field_moves_its_start_and_stays_the_same_image() {
        let seen = Lease(Lease::at(7).0 | FROZEN).extended_to(7 + LONGEST);
        assert_eq!((seen.start(), seen.end()), (7, 7 + LONGEST));
        let moved = seen.extended_to(10 + LONGEST);
        assert_eq!((moved.start(), moved.end(), moved.0 & FROZEN), (10, 10 + LONGEST, FROZEN));
        assert!(seen.is_same_image_as(moved));
        assert!(!seen.is_same_image_as(Lease::at(seen.end() + 1)));
    }
}
