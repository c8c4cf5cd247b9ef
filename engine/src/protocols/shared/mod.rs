//! Parts that several protocols are built from.

pub(crate) mod arena;
pub(crate) mod buffered;
pub(crate) mod dirty;
pub(crate) mod footprint;
pub(crate) mod lease;
pub(crate) mod locking;
pub(crate) mod ranges;
pub(crate) mod readers;
pub(crate) mod recent;
pub(crate) mod row_lists;
pub(crate) mod row_map;
pub(crate) mod section;
pub(crate) mod snapshots;
pub(crate) mod undo;
pub(crate) mod version;
pub(crate) mod versions;
pub(crate) mod workspace;
pub(crate) mod write_buffer;
