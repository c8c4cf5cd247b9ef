//! Writing in place, with the old images kept for a rollback.

use lockbench_kernels::Platform;

use crate::access::Change;
use crate::context::Context;
use crate::storage::Row;

/// The old images of the rows that an attempt has written in place.
pub struct UndoLog<'a, H> {
    rows: Vec<Row<'a, H>>,
    /// The old images of `rows`, end to end.
    images: Vec<u64>,
}

impl<H> Default for UndoLog<'_, H> {
    fn default() -> Self {
        Self { rows: Vec::new(), images: Vec::new() }
    }
}

impl<'a, H> UndoLog<'a, H> {
    /// Changes a row in place, by way of `image`. Returns whether the change applied.
    #[inline(always)]
    pub fn modify<P: Platform>(
        &mut self,
        row: Row<'a, H>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> bool {
        row.load_and_keep::<P>(image, &mut self.images);
        let changed = cx.apply(row.id, change, image);
        if changed {
            self.rows.push(row);
            cx.install(row, image);
        } else {
            self.images.truncate(self.images.len() - image.len());
        }
        changed
    }

    /// Puts the old images back, newest first.
    pub fn roll_back<P: Platform>(&mut self) {
        while let Some(row) = self.rows.pop() {
            let start = self.images.len() - row.words();
            row.store::<P>(&self.images[start..]);
            self.images.truncate(start);
        }
    }

    /// Keeps the changes.
    #[inline]
    pub fn forget(&mut self) {
        self.rows.clear();
        self.images.clear();
    }
}
