//! An attempt's new images, kept private until it commits.

use lockbench_kernels::Platform;

use super::row_map::RowMap;
use crate::RowId;
use crate::access::Change;
use crate::context::Context;
use crate::storage::Row;

/// The last image of each row written. It allocates only while it grows past its largest size.
pub struct WriteBuffer<'a, H> {
    /// Each row, and where its image starts.
    rows: RowMap<(Row<'a, H>, usize)>,
    images: Vec<u64>,
}

impl<H> Default for WriteBuffer<'_, H> {
    fn default() -> Self {
        Self { rows: RowMap::default(), images: Vec::new() }
    }
}

impl<'a, H> WriteBuffer<'a, H> {
    /// Whether the attempt has written nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows.entries().is_empty()
    }

    /// Whether the attempt has written this row.
    #[inline]
    pub fn contains(&self, row: RowId) -> bool {
        self.rows.contains(row)
    }

    /// Copies the attempt's own image of a row. Returns false if it has none.
    #[inline(always)]
    pub fn read(&self, row: RowId, image: &mut [u64]) -> bool {
        self.image(row).map(|own| image.copy_from_slice(own)).is_some()
    }

    /// The attempt's own image of a row.
    #[inline(always)]
    pub fn image(&self, row: RowId) -> Option<&[u64]> {
        self.rows.get(row).map(|&(row, start)| &self.images[start..][..row.words()])
    }

    /// Applies a change to the row's old `image`, and keeps the result. Returns whether it applied.
    #[inline(always)]
    pub fn apply<P: Platform>(
        &mut self,
        row: Row<'a, H>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> bool {
        if !cx.apply(row.id, change, image) {
            return false;
        }
        self.put(row, image);
        true
    }

    /// Keeps an image as the row's last.
    #[inline(always)]
    pub fn put(&mut self, row: Row<'a, H>, image: &[u64]) {
        let end = self.images.len();
        let &mut (_, start) = self.rows.get_or_insert(row.id, (row, end));
        if start == end {
            self.images.extend_from_slice(image);
        } else {
            self.images[start..][..image.len()].copy_from_slice(image);
        }
    }

    /// The rows, in the order that they were first written.
    #[inline]
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'a, H>> {
        self.rows.entries().iter().map(|&(_, (row, _))| row)
    }

    /// Their ids.
    #[inline]
    pub fn ids(&self) -> impl ExactSizeIterator<Item = RowId> {
        self.rows.rows()
    }

    /// The rows, each with its new image.
    #[inline]
    pub fn images(&self) -> impl Iterator<Item = (Row<'a, H>, &[u64])> {
        let entries = self.rows.entries().iter();
        entries.map(|&(_, (row, start))| (row, &self.images[start..][..row.words()]))
    }

    /// Forgets every write, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.images.clear();
    }
}
