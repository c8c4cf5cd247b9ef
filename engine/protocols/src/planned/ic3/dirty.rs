//! Uncommitted images that others may read, kept beside the rows.
//!
//! A row itself holds only committed data, so a rollback has nothing to undo.

use lockbench_core::protocol::Row;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Access;

/// The most spare images that a client keeps. Without a limit they would pile up at the clients
/// that remove other transactions' entries in a cascade.
const MOST_SPARE: usize = 256;

#[derive(Default)]
pub(super) struct ImageWords(Vec<u64>);

/// An uncommitted image, if there is one. It is boxed to keep the entries that hold it small.
pub(super) type DirtyImage = Option<Box<ImageWords>>;

/// Copies `newest`, or else the row's committed image. The caller has latched the row's list of
/// accessors.
#[inline]
pub(super) fn load<P: Platform, H>(
    row: Row<'_, H>,
    newest: Option<&ImageWords>,
    image: &mut [u64],
) {
    match newest {
        Some(ImageWords(words)) => {
            P::touch(&words[..], Access::Read);
            image.copy_from_slice(words);
        }
        None => row.load::<P>(image),
    }
}

/// One client's spare images, so that sharing one allocates nothing.
#[derive(Default)]
pub(super) struct ImagePool(Vec<DirtyImage>);

impl ImagePool {
    #[inline]
    pub(super) fn share<P: Platform>(&mut self, image: &[u64]) -> DirtyImage {
        let mut dirty = self.0.pop().flatten().unwrap_or_default();
        image.clone_into(&mut dirty.0);
        P::touch(&dirty.0[..], Access::Write);
        Some(dirty)
    }

    #[inline]
    pub(super) fn recycle(&mut self, dirty: DirtyImage) {
        if dirty.is_some() && self.0.len() < MOST_SPARE {
            self.0.push(dirty);
        }
    }
}
