//! A buffer of words that one client fills and other threads read. It has no latch of its own.
//!
//! The arena grows by chunks that never move, so an offset into it is one small number that fits in
//! a lock word or a message. The lock word or message that carries the offset must also order the
//! reads after the writes.

use std::num::NonZeroU32;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Access;

/// Chunk `k` holds the offsets from `FIRST << k` up to twice that.
const FIRST: usize = 256;
const CHUNKS: usize = (u32::BITS - FIRST.ilog2()) as usize;
const WORDS_PER_LINE: usize = 8;

/// Where a run of words starts in an [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Offset(pub(crate) NonZeroU32);

impl Offset {
    pub(crate) const START: Self = Self::at(FIRST);

    #[inline]
    const fn at(word: usize) -> Self {
        assert!(word <= u32::MAX as usize, "one transaction has outgrown 32 GiB");
        Self(NonZeroU32::new(word as u32).expect("places start at FIRST"))
    }

    /// Reserves `words` consecutive words within one chunk, at this offset or after it. Returns
    /// their offset, and advances `self` past them.
    #[inline]
    pub(crate) fn reserve(&mut self, words: usize) -> Self {
        let mut start = self.0.get() as usize;
        while start + words > 2 << start.ilog2() {
            start = 2 << start.ilog2();
        }
        *self = Self::at(start + words);
        Self::at(start)
    }
}

#[derive(Default)]
pub(crate) struct Arena([OnceLock<Box<[AtomicU64]>>; CHUNKS]);

impl Arena {
    /// The words that [`Offset::reserve`] set aside at this offset.
    #[inline]
    fn slice(&self, Offset(offset): Offset, words: usize) -> &[AtomicU64] {
        let (size, chunk) = (1 << offset.ilog2(), offset.ilog2() - FIRST.ilog2());
        let chunk = self.0[chunk as usize]
            .get_or_init(|| (0..size + WORDS_PER_LINE).map(|_| AtomicU64::new(0)).collect());
        let first_line = chunk.as_ptr().align_offset(8 * WORDS_PER_LINE);
        &chunk[first_line + offset.get() as usize - size..][..words]
    }

    #[inline]
    pub(crate) fn write<P: Platform>(
        &self,
        offset: Offset,
        words: usize,
        values: impl Iterator<Item = u64>,
    ) {
        let slice = self.slice(offset, words);
        P::touch(slice, Access::Write);
        slice.iter().zip(values).for_each(|(word, value)| word.store(value, Relaxed));
    }

    #[inline]
    pub(crate) fn read<P: Platform>(
        &self,
        offset: Offset,
        words: usize,
    ) -> impl Iterator<Item = u64> {
        let slice = self.slice(offset, words);
        P::touch(slice, Access::Read);
        slice.iter().map(|word| word.load(Relaxed))
    }

    #[inline]
    pub(crate) fn prefetch<P: Platform>(&self, offset: Offset, words: usize) {
        let lines = self.slice(offset, words).chunks(WORDS_PER_LINE);
        lines.for_each(|line| P::prefetch(line.as_ptr().cast()));
    }
}

#[cfg(test)]
mod tests {
    use lockbench_kernels::platform::Native;

    use super::*;

    #[test]
    fn runs_of_any_length_keep_their_words_while_it_grows() {
        let (arena, mut next) = (Arena::default(), Offset::START);
        let values =
            |run: usize, words: usize| (0..words as u64).map(move |at| at << 8 | run as u64);
        let lengths = [3, 253, 0, 1, 256, 5_000, 14, 70_000, 2];
        let offsets = lengths.map(|words| next.reserve(words));
        for (run, (offset, words)) in offsets.into_iter().zip(lengths).enumerate() {
            arena.write::<Native>(offset, words, values(run, words));
        }
        for (run, (offset, words)) in offsets.into_iter().zip(lengths).enumerate() {
            assert!(arena.read::<Native>(offset, words).eq(values(run, words)), "run {run}");
        }
    }
}
