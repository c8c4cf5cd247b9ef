//! The table of active transaction ids (TDSQL, VLDB 2024, section 3.3.2).
//!
//! A transaction draws an id when it begins and stays in the table until it finishes. Others look
//! ids up (is this row's writer still active?), ask for the smallest, or copy them all.
//!
//! Every variant guarantees that an id is never missed. From the moment it is drawn until
//! [`finish`](TrxWorker::finish) is called, [`min_id`](TrxWorker::min_id) is no greater than it,
//! and it is in every [`snapshot`](TrxWorker::snapshot) whose limit is past it. Ids rise, but may
//! skip numbers.
//!
//! ```
//! use lockbench_kernels::platform::Native;
//! use lockbench_kernels::trx_table::{Status, Variant};
//!
//! let table = Variant::SplitOrdered.build::<Native>(2);
//! let (mut writer, mut reader) = (table.worker(), table.worker());
//!
//! let trx = writer.begin();
//! let id = trx.id();
//! assert_eq!(reader.min_id(), id);
//! let number = writer.prepare(&trx);
//! assert_eq!(reader.look_up(id), Some(Status::Prepared(number)));
//! writer.finish(trx);
//! assert_eq!(reader.look_up(id), None);
//! ```

mod id_allocator;
mod interface;
mod mutex_array;
#[cfg(feature = "peers")]
mod papaya;
mod slots;
mod split_ordered;
mod walk;

pub use interface::{CommitNo, Status, Trx, TrxId, TrxTable, TrxWorker};

pub(crate) use id_allocator::IdAllocator;
pub(crate) use interface::WRONG_WORKER;
pub(crate) use mutex_array::MutexArray;

use crate::Platform;

/// The designs of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// A sorted array under one mutex, as in InnoDB.
    MutexArray,
    /// A lock-free hash that grows, as in TDSQL.
    SplitOrdered,
    /// A padded slot for each worker, which readers scan.
    Slots,
    /// The papaya crate's hash map.
    #[cfg(feature = "peers")]
    Papaya,
}

impl Variant {
    /// Every variant, the baseline first.
    pub const ALL: &[Self] = &[
        Self::MutexArray,
        Self::SplitOrdered,
        Self::Slots,
        #[cfg(feature = "peers")]
        Self::Papaya,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::MutexArray => "mutex-array",
            Self::SplitOrdered => "split-ordered",
            Self::Slots => "slots",
            #[cfg(feature = "peers")]
            Self::Papaya => "papaya",
        }
    }

    /// An empty table for up to `workers` handles at a time.
    pub fn build<P: Platform>(self, workers: usize) -> Box<dyn TrxTable> {
        match self {
            Self::MutexArray => Box::new(MutexArray::<P>::new(workers)),
            Self::SplitOrdered => Box::new(split_ordered::SplitOrdered::<P>::new(workers)),
            Self::Slots => Box::new(slots::Slots::<P>::new(workers)),
            #[cfg(feature = "peers")]
            Self::Papaya => Box::new(papaya::Papaya::<P>::new(workers)),
        }
    }
}

#[cfg(test)]
mod tests;
