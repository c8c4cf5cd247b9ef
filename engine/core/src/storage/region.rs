//! Zeroed memory straight from the kernel, which costs nothing until it is touched.

use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use lockbench_kernels::Platform;

const HUGE_PAGE_BYTES: usize = 2 << 20;

/// A private mapping, on huge pages if it is large and the kernel grants them.
pub(crate) struct Region {
    mapping: NonNull<u8>,
    mapped_bytes: usize,
    /// Aligned to a page, and to a huge one if the region is that large.
    start: NonNull<u8>,
    /// Tells the platform that the addresses may be used again.
    unmapped: fn(*const u8, usize),
}

// SAFETY: a region only owns its mapping; those who use the memory say how it is shared.
unsafe impl Send for Region {}
// SAFETY: as above.
unsafe impl Sync for Region {}

impl Region {
    /// The address space that a region of this size takes.
    pub(super) fn reserved_bytes(bytes: u64) -> u64 {
        let huge_page = HUGE_PAGE_BYTES as u64;
        bytes.max(1).saturating_add(if bytes >= huge_page { huge_page } else { 0 })
    }

    pub(crate) fn new<P: Platform>(bytes: usize) -> io::Result<Self> {
        let slack = if bytes >= HUGE_PAGE_BYTES { HUGE_PAGE_BYTES } else { 0 };
        let mapped_bytes = bytes.max(1).saturating_add(slack);
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let mapping = unsafe { libc::mmap(ptr::null_mut(), mapped_bytes, access, flags, -1, 0) };
        let mapping = NonNull::new(mapping.cast::<u8>())
            .filter(|_| mapping != libc::MAP_FAILED)
            .ok_or_else(io::Error::last_os_error)?;
        // SAFETY: the offset is less than the slack.
        let start = unsafe { mapping.add(mapping.align_offset(slack.max(1))) };
        #[cfg(target_os = "linux")]
        if slack > 0 {
            // SAFETY: the range is inside the mapping. A refusal only means small pages.
            unsafe { libc::madvise(start.as_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
        }
        Ok(Self { mapping, mapped_bytes, start, unmapped: P::unmapped })
    }

    #[inline]
    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        (self.unmapped)(self.mapping.as_ptr(), self.mapped_bytes);
        // SAFETY: the mapping is ours, and whatever borrowed from it has ended.
        unsafe { libc::munmap(self.mapping.as_ptr().cast(), self.mapped_bytes) };
    }
}

/// A slice of values that begin as zeros, in a region of its own.
pub(super) struct Zeroed<T> {
    region: Region,
    len: usize,
    values: PhantomData<T>,
}

impl<T> Zeroed<T> {
    /// # Safety
    ///
    /// All-zero bytes must be a valid `T`, and its alignment at most a page.
    pub(super) unsafe fn new<P: Platform>(len: usize) -> io::Result<Self> {
        let region = Region::new::<P>(len.saturating_mul(size_of::<T>()))?;
        Ok(Self { region, len, values: PhantomData })
    }
}

impl<T> Deref for Zeroed<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the region holds `len` values, which are valid and aligned by the contract of `new`.
        unsafe { std::slice::from_raw_parts(self.region.start().as_ptr().cast(), self.len) }
    }
}
