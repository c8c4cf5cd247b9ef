//! Visible readers: who has read each row, for protocols whose writers must find them.
//!
//! A read is registered as a shared lock is, though it blocks nobody. It goes in the lock kernel's
//! word in the row, or in the reader's own read-bias slot if the row has many readers, or else in a
//! list in a hash table.
//!
//! A reader registers before it copies a row, and a writer latches the row before it looks. So
//! either the writer finds the reader, or the reader finds the latch and waits for the new image.

use std::ops::Deref;

use lockbench_core::protocol::{Header, Row};
use lockbench_core::waiting::Waiter;
use lockbench_core::{Abort, Setup, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::{Answer, LockWord, Mode, ReadBias, ThinLocker};
use lockbench_kernels::platform::SpinGuard;

use super::row_lists::{Entries, RowLists};
use super::version_word::{self, HasVersionWord, VersionWord};

/// A header, and the word that names the row's readers.
#[repr(C)]
pub(crate) struct WithReaders<P: Platform, H> {
    inner: H,
    readers: LockWord<P>,
}

// SAFETY: both of its parts are headers.
unsafe impl<P: Platform, H: Header> Header for WithReaders<P, H> {}

impl<P: Platform, H: HasVersionWord<P>> HasVersionWord<P> for WithReaders<P, H> {
    #[inline]
    fn version(&self) -> &VersionWord<P> {
        self.inner.version()
    }
}

impl<P: Platform, H> Deref for WithReaders<P, H> {
    type Target = H;

    #[inline]
    fn deref(&self) -> &H {
        &self.inner
    }
}

pub(crate) struct ReaderRegistry<P: Platform> {
    /// The numbers of the clients that have read each row whose word is inflated.
    lists: RowLists<P, usize>,
    bias: ReadBias<P>,
}

impl<P: Platform> ReaderRegistry<P> {
    /// It reads the parameter [`locks::READ_BIAS`].
    pub(crate) fn new(setup: &Setup<'_>) -> Self {
        Self {
            lists: RowLists::new(setup.clients, "lists of readers"),
            bias: ReadBias::new(setup.clients, setup.params.get(locks::READ_BIAS)),
        }
    }

    pub(crate) fn reader<'a, H>(&'a self, client: usize) -> Reader<'a, P, H> {
        Reader { registry: self, thin: self.bias.locker(client), client, rows: Vec::new() }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.lists.check_empty()
    }

    /// Latches a row's list, and moves into it the readers that its word names.
    fn inflate<H>(&self, row: Row<'_, WithReaders<P, H>>) -> SpinGuard<'_, P, Entries<usize>> {
        let mut entries = self.lists.lock(row.id);
        if entries.iter().all(|&(id, _)| id != row.id) {
            entries.extend(row.header.readers.inflate().holders().map(|reader| (row.id, reader)));
        }
        entries
    }
}

/// Deflates a row's word if its list is empty, so that readers can register in the word again.
fn deflate<P: Platform, H>(row: Row<'_, WithReaders<P, H>>, entries: &Entries<usize>) {
    if entries.iter().all(|&(id, _)| id != row.id) {
        row.header.readers.deflate();
    }
}

/// One client's registrations as a reader.
pub(crate) struct Reader<'a, P: Platform, H> {
    registry: &'a ReaderRegistry<P>,
    thin: ThinLocker<'a, P>,
    client: usize,
    rows: Vec<Row<'a, WithReaders<P, H>>>,
}

impl<'a, P: Platform, H: HasVersionWord<P>> Reader<'a, P, H> {
    /// Registers as a reader of a row, and copies it. Returns its version word.
    #[inline]
    pub(crate) fn read(
        &mut self,
        row: Row<'a, WithReaders<P, H>>,
        image: &mut [u64],
        waiter: &mut Waiter<'_, P>,
    ) -> u64 {
        // Wait out a commit in progress. Registering during it would only get this attempt mistaken
        // for a reader of the old image.
        version_word::unlatched(row, waiter);
        let is_listed = || self.rows.iter().any(|read| read.id == row.id);
        match self.thin.request(row.id.into(), &row.header.readers, Mode::Shared, is_listed) {
            Answer::Acquired => self.rows.push(row),
            Answer::Held => {}
            Answer::Conflict | Answer::NeedsQueue => self.join_list(row),
        }
        version_word::copy(row, image, waiter)
    }

    /// The rows that this attempt has read.
    #[inline]
    pub(crate) fn rows(&self) -> &[Row<'a, WithReaders<P, H>>] {
        &self.rows
    }

    /// Calls `visit` with every other client that has read one of `rows`, which the caller has
    /// latched. That client cannot start a new attempt during the call.
    #[inline]
    pub(crate) fn for_each_other_reader(
        &self,
        rows: impl Iterator<Item = Row<'a, WithReaders<P, H>>>,
        mut visit: impl FnMut(usize) -> Result<(), Abort>,
    ) -> Result<(), Abort> {
        for row in rows.filter(|row| !self.thin.is_alone(&row.header.readers)) {
            let mut entries = self.registry.inflate(row);
            let adopt = |reader| entries.push((row.id, reader));
            self.registry.bias.revoke(row.id.into(), &row.header.readers, adopt);
            deflate(row, &entries);
            let mut others =
                entries.iter().filter(|&&(id, who)| id == row.id && who != self.client);
            others.try_for_each(|&(_, who)| visit(who))?;
        }
        Ok(())
    }

    /// Removes all of the attempt's registrations.
    #[inline]
    pub(crate) fn leave(&mut self) {
        for row in self.rows.drain(..) {
            if !self.thin.release(row.id.into(), &row.header.readers, Mode::Shared) {
                let mut entries = self.registry.lists.lock(row.id);
                let own = entries.iter().position(|&entry| entry == (row.id, self.client));
                entries.swap_remove(own.expect("a reader of an inflated word is in its list"));
                deflate(row, &entries);
            }
        }
    }

    #[cold]
    fn join_list(&mut self, row: Row<'a, WithReaders<P, H>>) {
        let mut entries = self.registry.inflate(row);
        if !entries.contains(&(row.id, self.client)) {
            entries.push((row.id, self.client));
            self.rows.push(row);
        }
        let readers = entries.iter().filter(|&&(id, _)| id == row.id).count();
        self.registry.bias.offer(&row.header.readers, readers, &self.thin);
    }
}
