//! What the optimistic protocols are built from.
//!
//! [`buffered`] runs an attempt, and calls the protocol's hooks with its [`workspace`]. The other
//! modules are the structures that those hooks validate against.

pub(crate) mod buffered;
pub(crate) mod critical_section;
pub(crate) mod lease;
pub(crate) mod readers;
pub(crate) mod recent_writes;
pub(crate) mod row_lists;
pub(crate) mod version_word;
pub(crate) mod workspace;
