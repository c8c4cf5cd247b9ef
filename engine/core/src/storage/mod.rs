//! Tables, their rows and their indexes. Nothing here knows of transactions.

mod hash;
mod region;
mod row;
mod sim_hooks;
mod slots;
mod spec;
mod table;
#[cfg(test)]
mod tests;
mod tree;
mod tree_lines;

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, iter, thread};

use lockbench_kernels::Platform;

use crate::procedure::Target;
use crate::{RowId, TableId};
use table::Table;

pub use row::{Header, HeaderWords, Row, Tag};
pub use spec::{Index, ROW_LAYOUT, RowLayout, TableSpec};
pub use table::Link;

/// A [`TableId`] is one byte.
const MOST_TABLES: usize = 1 << u8::BITS;

/// All the tables of a database, with header `H` on every row.
pub struct Storage<H> {
    tables: Box<[Table<H>]>,
}

impl<H: Header> Storage<H> {
    #[doc(hidden)]
    pub fn new<P: Platform>(specs: &[TableSpec], layout: RowLayout) -> io::Result<Self> {
        if specs.len() > MOST_TABLES {
            return Err(io::Error::other(format!("a workload has at most {MOST_TABLES} tables")));
        }
        let tables = (0..=u8::MAX)
            .zip(specs)
            .map(|(id, spec)| Table::new::<P>(TableId(id), spec.clone(), layout));
        Ok(Self { tables: tables.collect::<io::Result<_>>()? })
    }

    /// The length of the longest image.
    pub(crate) fn widest_image(&self) -> usize {
        1 + self.tables.iter().map(|table| table.spec.fields).max().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn spec(&self, table: TableId) -> &TableSpec {
        &self.tables[table.index()].spec
    }

    /// The row with this id. An absent row is given a place too, so that protocols can protect it.
    #[inline(always)]
    pub fn row(&self, id: RowId) -> Row<'_, H> {
        self.tables[id.table().index()].row(id)
    }

    /// The row with this id, if it has a place.
    #[inline]
    pub(crate) fn find(&self, id: RowId) -> Option<Row<'_, H>> {
        self.tables[id.table().index()].find(id)
    }

    /// As [`row`](Self::row), for the one thread that sets this row while no transaction runs.
    #[inline]
    pub(crate) fn row_to_load(&self, id: RowId) -> Row<'_, H> {
        self.tables[id.table().index()].row_to_load(id)
    }

    /// As [`row`](Self::row), if its table [guards gaps](TableSpec::guards_gaps).
    #[inline]
    pub(crate) fn guarded(&self, id: RowId) -> Option<Link<'_, H>> {
        self.tables[id.table().index()].guarded(id.key())
    }

    /// Every row that has a place in the range, present or not, in the order of their keys. In an
    /// array or a hash table, that is a row for each key.
    pub fn rows(&self, id: TableId, keys: RangeInclusive<u64>) -> impl Iterator<Item = Row<'_, H>> {
        self.rows_and_gaps(id, keys.clone())
            .filter(move |row| row.id.key() != RowId::LAST_KEY && keys.contains(&row.id.key()))
    }

    /// As [`rows`](Self::rows), but a tree starts from the row whose gap holds the first key. Each
    /// row is looked for only when it is asked for, so after the one before it has been read.
    pub(crate) fn rows_and_gaps(
        &self,
        id: TableId,
        keys: RangeInclusive<u64>,
    ) -> impl Iterator<Item = Row<'_, H>> {
        let table = &self.tables[id.index()];
        let (start, last) = keys.into_inner();
        let mut dense = start..last.saturating_add(1).min(table.spec.key_end());
        let (mut link, mut started) = (table.floor(start), false);
        iter::from_fn(move || {
            let Some(at) = &mut link else { return dense.next().map(|key| table.row(id.row(key))) };
            if std::mem::replace(&mut started, true) {
                *at = at.next().filter(|next| next.key() <= last)?;
            }
            Some(at.row())
        })
    }

    /// Starts fetching the rows that a scan will soon reach, or else their hash buckets.
    #[inline]
    pub(crate) fn prefetch_keys<P: Platform>(&self, id: TableId, keys: RangeInclusive<u64>) {
        keys.for_each(|key| _ = self.tables[id.index()].prefetch::<P>(key));
    }

    /// Starts fetching rows. All the hash buckets are asked for before any is waited for, and
    /// `meanwhile` runs during the first wait. The rows that took a look-up are added to `found`.
    #[inline]
    pub(crate) fn prefetch<'a, P: Platform>(
        &'a self,
        targets: &[Target],
        found: &mut Vec<Row<'a, H>>,
        meanwhile: impl FnOnce(),
    ) {
        let mut hashed = false;
        for Target { row, .. } in targets {
            hashed |= self.tables[row.table().index()].prefetch::<P>(row.key());
        }
        meanwhile();
        if hashed {
            for &Target { row, .. } in targets {
                if let Some(row) =
                    self.tables[row.table().index()].prefetch_through_bucket::<P>(row)
                {
                    found.push(row);
                }
            }
        }
    }
}

/// Runs `job` for each of `0..parts`: on every CPU, or in order if the platform is not real.
pub(crate) fn in_parallel<P: Platform>(parts: u64, job: &(dyn Fn(u64) + Sync)) {
    let next = AtomicU64::new(0);
    let work = || {
        iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&n| n < parts).for_each(job);
    };
    let cpus = thread::available_parallelism().map_or(1, |cpus| cpus.get() as u64);
    thread::scope(|scope| {
        for _ in 1..if P::VIRTUAL { 1 } else { cpus.min(parts) } {
            // If the system refuses a thread, the others do its share.
            drop(thread::Builder::new().name("loader".to_owned()).spawn_scoped(scope, work));
        }
        work();
    });
}
