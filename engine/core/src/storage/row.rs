//! A row in place: the protocol's header, then the row's *image*.
//!
//! An image is a [`Tag`] word followed by the fields. Protocols move whole images about, through
//! undo logs, buffers and version chains, and never look inside. So the tag, which says who wrote
//! the row, always tells the truth to the history checker.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_checker::recorded::{Seen, Version};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::LockWord;
use lockbench_kernels::platform::Access;

use crate::RowId;

/// What a protocol keeps at the start of every row.
///
/// # Safety
///
/// All-zero bytes must be a valid value, and its alignment at most 8. It is never dropped.
pub unsafe trait Header: Sync + 'static {}

// SAFETY: it has no bytes.
unsafe impl Header for () {}
// SAFETY: it is one atomic word, and zero is a free lock.
unsafe impl<P: Platform> Header for LockWord<P> {}

/// A header of `N` atomic words, which all start as zero. It needs no `unsafe` from its user.
#[repr(transparent)]
pub struct HeaderWords<P: Platform, const N: usize>(pub [P::AtomicU64; N]);

// SAFETY: a platform's atomic word is valid as zero bytes.
unsafe impl<P: Platform, const N: usize> Header for HeaderWords<P, N> {}

/// An image's first word: whether the row is present, and which write made it.
/// Zero is a row that has never existed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub u64);

impl Tag {
    const PRESENT: u64 = 1 << 63;
    const CLIENT_SHIFT: u32 = 48;

    /// Below the tag of any write by `client`, and above those of all lower clients.
    pub(crate) fn before_all_of(client: usize) -> Self {
        Self((client as u64) << Self::CLIENT_SHIFT)
    }

    /// The client that made the write.
    #[inline]
    pub(crate) fn client(self) -> usize {
        (self.version().to_bits() >> Self::CLIENT_SHIFT) as usize
    }

    #[inline]
    pub(crate) fn version(self) -> Version {
        Version::from_bits(self.0 & !Self::PRESENT)
    }

    /// A version's top bit is that of its client's number, and there are fewer than 2^15 clients.
    #[inline]
    pub fn new(version: Version, present: bool) -> Self {
        Self(version.to_bits() | if present { Self::PRESENT } else { 0 })
    }

    #[inline]
    pub fn of(image: &[u64]) -> Self {
        Self(image[0])
    }

    #[inline]
    pub fn is_present(self) -> bool {
        self.0 & Self::PRESENT != 0
    }

    pub(crate) fn seen(self) -> Seen {
        Seen { version: self.version(), present: self.is_present() }
    }
}

/// A row of a table, present or not.
///
/// Its words are relaxed atomics, so a racing read is merely torn. Ordering is up to the header.
pub struct Row<'a, H> {
    pub id: RowId,
    pub header: &'a H,
    pub(super) image: &'a [AtomicU64],
}

impl<H> Clone for Row<'_, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Row<'_, H> {}

/// Calls `copy` once with each number below `words`. The compiler neither merges atomic accesses nor
/// unrolls them well, and its own loop takes twice the instructions.
#[inline(always)]
fn each_word(words: usize, mut copy: impl FnMut(usize)) {
    let mut at = 0;
    let mut run = |length: usize| {
        (0..length).for_each(|offset| copy(at + offset));
        at += length;
    };
    (0..words / 8).for_each(|_| run(8));
    for length in [4, 2, 1] {
        if words & length != 0 {
            run(length);
        }
    }
}

impl<H> Row<'_, H> {
    /// The length of its image.
    #[inline]
    pub fn words(self) -> usize {
        self.image.len()
    }

    /// Copies the image out.
    #[inline(always)]
    pub fn load<P: Platform>(self, image: &mut [u64]) {
        P::touch(self.image, Access::Read);
        let image = &mut image[..self.words()];
        // SAFETY: both have that many words.
        each_word(self.words(), |at| unsafe {
            *image.get_unchecked_mut(at) = self.image.get_unchecked(at).load(Relaxed);
        });
    }

    /// Copies the image out, and onto the end of `kept`. One pass does both, since a wide copy of
    /// words that were just stored one by one must wait for them.
    #[inline(always)]
    pub(crate) fn load_and_keep<P: Platform>(self, image: &mut [u64], kept: &mut Vec<u64>) {
        P::touch(self.image, Access::Read);
        kept.reserve(self.words());
        let (image, room) = (&mut image[..self.words()], kept.spare_capacity_mut());
        // SAFETY: all three have that many words, and each of `room` is written before it counts.
        unsafe {
            each_word(self.words(), |at| {
                let word = self.image.get_unchecked(at).load(Relaxed);
                *image.get_unchecked_mut(at) = word;
                room.get_unchecked_mut(at).write(word);
            });
            kept.set_len(kept.len() + self.words());
        }
    }

    /// Copies an image in, unrecorded: for loading and undoing. A transaction's own writes go
    /// through [`Context::install`](crate::context::Context::install).
    #[inline(always)]
    pub fn store<P: Platform>(self, image: &[u64]) {
        P::touch(self.image, Access::Write);
        let image = &image[..self.words()];
        // SAFETY: both have that many words.
        each_word(self.words(), |at| unsafe {
            self.image.get_unchecked(at).store(*image.get_unchecked(at), Relaxed);
        });
    }

    /// Copies an image in, and returns the tag that it really replaced, even in a race.
    pub(crate) fn replace<P: Platform>(self, image: &[u64]) -> Tag {
        P::touch(self.image, Access::Write);
        self.image.iter().zip(image).skip(1).for_each(|(word, &copy)| word.store(copy, Relaxed));
        Tag(self.image[0].swap(image[0], Relaxed))
    }
}
