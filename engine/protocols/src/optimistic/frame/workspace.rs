//! An attempt's private workspace: its buffered writes, and the latching and installing of them at
//! commit.

use std::sync::atomic::Ordering::Release;

use lockbench_core::protocol::{Context, Row, WriteBuffer};
use lockbench_core::waiting::Waiter;
use lockbench_kernels::Platform;

use super::version_word::{self, HasVersionWord};

pub(crate) struct Workspace<'a, P: Platform, H> {
    pub(crate) writes: WriteBuffer<'a, H>,
    pub(crate) waiter: Waiter<'a, P>,
    /// How many entries this attempt's validation has examined.
    pub(crate) validated: usize,
    /// Whether the rows of `writes` are latched. Either all of them are, or none.
    latched: bool,
    sorted: Vec<Row<'a, H>>,
}

impl<'a, P: Platform, H: HasVersionWord<P>> Workspace<'a, P, H> {
    pub(crate) fn new(waiter: Waiter<'a, P>) -> Self {
        let writes = WriteBuffer::default();
        Self { writes, waiter, validated: 0, latched: false, sorted: Vec::new() }
    }

    /// Latches every written row. It cannot deadlock: it waits only in the order of the rows' ids,
    /// and sorts them only if it has to wait.
    #[inline]
    pub(crate) fn latch(&mut self) {
        if self.try_latch().is_err() {
            self.latch_in_order();
        }
    }

    /// Latches every written row without waiting, or else none. The error is the row in the way.
    #[inline]
    pub(crate) fn try_latch(&mut self) -> Result<(), Row<'a, H>> {
        let taken =
            self.writes.rows().enumerate().find(|(_, row)| !row.header.version().try_latch());
        match taken {
            Some((held, row)) => {
                self.unlatch(held);
                Err(row)
            }
            None => {
                self.latched = true;
                Ok(())
            }
        }
    }

    /// Latches every written row, when the protocol already keeps all other writers from them.
    #[inline]
    pub(crate) fn latch_uncontended(&mut self) {
        self.writes.rows().for_each(|row| row.header.version().latch_uncontended());
        self.latched = true;
    }

    /// Installs the images in their latched rows, and unlatches each with the word that `next`
    /// makes of its old one.
    #[inline]
    pub(crate) fn install(&mut self, cx: &mut Context<'_, P>, next: impl Fn(u64) -> u64) {
        debug_assert!(self.latched || self.writes.is_empty());
        self.latched = false;
        if self.writes.is_empty() {
            return;
        }
        // Paired with the fence in `version_word::copy_while`.
        P::fence(Release);
        for (row, image) in self.writes.images() {
            cx.install(row, image);
            row.header.version().release(&next);
        }
        self.waiter.wake(self.writes.ids());
    }

    /// Forgets the writes, and unlatches their rows if they were not installed.
    #[inline]
    pub(crate) fn discard(&mut self) {
        if std::mem::take(&mut self.latched) {
            self.unlatch(usize::MAX);
        }
        self.writes.clear();
    }

    /// Unlatches the first `held` rows, unchanged.
    #[cold]
    fn unlatch(&mut self, held: usize) {
        self.writes.rows().take(held).for_each(|row| row.header.version().release(|word| word));
        self.waiter.wake(self.writes.ids().take(held));
    }

    #[cold]
    fn latch_in_order(&mut self) {
        self.sorted.extend(self.writes.rows());
        self.sorted.sort_unstable_by_key(|row| row.id);
        P::compute(4 * self.sorted.len());
        for row in self.sorted.drain(..) {
            version_word::latch(row, &mut self.waiter);
        }
        self.latched = true;
    }
}
