//! What a statement asks of a row.

/// What a statement does to a row.
#[non_exhaustive]
pub enum Change<'a> {
    /// Changes the fields of a present row.
    Update(&'a mut dyn FnMut(&mut [u64])),
    /// Sets the fields, whether or not the row is present. Only this does not depend on the old image.
    Write(&'a [u64]),
    /// Gives an absent row these fields.
    Insert(&'a [u64]),
    /// Makes a present row absent.
    Delete,
    /// Reads the image and writes it back unchanged. An insert into a tree does this to the row
    /// before it, so that it conflicts with scans of that gap.
    Touch,
}

/// Why a row is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// It is only read.
    Read,
    /// It will be written later.
    Update,
    /// It is one of the rows in a scan's range, or the row whose gap that range starts in.
    Scan,
}
