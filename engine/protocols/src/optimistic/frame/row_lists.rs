//! A short list for each row that is in use, kept beside the rows in a hash table.

use lockbench_core::RowId;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, SpinGuard, SpinMutex};
use smallvec::SmallVec;

const FEWEST_BUCKETS: usize = 4_096;
const BUCKETS_PER_CLIENT: usize = 64;

/// The entries of every row that hashes to one bucket. Three small ones fit in its cache line.
pub(crate) type Entries<T> = SmallVec<[(RowId, T); 3]>;

#[repr(align(64))]
struct Bucket<P: Platform, T>(SpinMutex<P, Entries<T>>);

pub(crate) struct RowLists<P: Platform, T>(Box<[Bucket<P, T>]>);

impl<P: Platform, T> RowLists<P, T> {
    pub(crate) fn new(clients: usize, label: &'static str) -> Self {
        let buckets = FEWEST_BUCKETS.max(BUCKETS_PER_CLIENT * clients);
        let lists = Self((0..buckets).map(|_| Bucket(SpinMutex::default())).collect());
        P::label(&*lists.0, label);
        lists
    }

    /// Latches the bucket that holds a row's entries, among those of other rows. Hold only one at a
    /// time.
    #[inline]
    pub(crate) fn lock(&self, row: RowId) -> SpinGuard<'_, P, Entries<T>> {
        let entries = self.0[row.slot(self.0.len())].0.lock();
        P::touch(&entries[..], Access::Write);
        entries
    }

    /// Checks that every entry has been removed.
    pub(crate) fn check_empty(&self) -> Result<(), String> {
        match self.0.iter().find_map(|bucket| bucket.0.lock().first().map(|&(row, _)| row)) {
            Some(row) => Err(format!("{row:?} is still in use after every transaction ended")),
            None => Ok(()),
        }
    }
}
