//! Visible readers: who has read each row, for protocols whose writers must find them.
//!
//! A reader enrols before it copies a row, and a writer latches the row before it looks. Both go
//! through the row's bucket, so either the writer finds the reader, or the reader finds the latch
//! and waits for the new image.

use lockbench_kernels::platform::Platform;

use super::row_lists::RowLists;
use super::version::{self, Versioned};
use crate::storage::Row;
use crate::waiting::Waiter;
use crate::{Abort, RowId};

/// The numbers of the clients that have read each row.
pub(crate) struct Readers<P: Platform>(RowLists<P, usize>);

impl<P: Platform> Readers<P> {
    pub(crate) fn new(clients: usize) -> Self {
        Self(RowLists::new(clients, "lists of readers"))
    }

    pub(crate) fn reader<'a, H>(&'a self, client: usize) -> Reader<'a, P, H> {
        Reader { lists: &self.0, client, rows: Vec::new() }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        self.0.check_empty()
    }
}

/// One client's enrolments.
pub(crate) struct Reader<'a, P: Platform, H> {
    lists: &'a RowLists<P, usize>,
    client: usize,
    rows: Vec<Row<'a, H>>,
}

impl<'a, P: Platform, H: Versioned<P>> Reader<'a, P, H> {
    /// Enrols as a reader of a row, and copies it. Returns its version word.
    #[inline]
    pub(crate) fn read(
        &mut self,
        row: Row<'a, H>,
        image: &mut [u64],
        waiter: &mut Waiter<'_, P>,
    ) -> u64 {
        // Enrolling during a commit would only get it mistaken for a reader of the old image.
        version::unlatched(row, waiter);
        let mut entries = self.lists.lock(row.id);
        if !entries.contains(&(row.id, self.client)) {
            entries.push((row.id, self.client));
            self.rows.push(row);
        }
        drop(entries);
        version::copy(row, image, waiter)
    }

    /// The rows that this attempt has read.
    #[inline]
    pub(crate) fn rows(&self) -> &[Row<'a, H>] {
        &self.rows
    }

    /// Shows `visit` every other reader of `rows`. None can start a new attempt during its visit.
    #[inline]
    pub(crate) fn for_others(
        &self,
        rows: impl IntoIterator<Item = RowId>,
        mut visit: impl FnMut(usize) -> Result<(), Abort>,
    ) -> Result<(), Abort> {
        for row in rows {
            let entries = self.lists.lock(row);
            let mut others = entries.iter().filter(|&&(id, who)| id == row && who != self.client);
            others.try_for_each(|&(_, who)| visit(who))?;
        }
        Ok(())
    }

    /// Withdraws from every row.
    #[inline]
    pub(crate) fn leave(&mut self) {
        for row in self.rows.drain(..) {
            let mut entries = self.lists.lock(row.id);
            if let Some(place) = entries.iter().position(|&entry| entry == (row.id, self.client)) {
                entries.swap_remove(place);
            }
        }
    }
}
