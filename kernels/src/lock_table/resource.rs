//! A lockable resource: a key, and whether its lock is in the hash table or in the row.

use super::{LockKey, LockWord};
use crate::Platform;

/// A key, and where its lock is kept. Everybody must keep a given key in the same place.
pub struct Resource<'a, P: Platform> {
    pub(crate) key: LockKey,
    pub(super) word: Option<&'a LockWord<P>>,
}

impl<'a, P: Platform> Resource<'a, P> {
    /// A lock kept in `word`. It uses the hash table only while it is inflated.
    #[inline]
    pub fn embedded(key: LockKey, word: &'a LockWord<P>) -> Self {
        Self { key, word: Some(word) }
    }
}

/// A lock kept in the hash table.
impl<P: Platform> From<LockKey> for Resource<'_, P> {
    #[inline]
    fn from(key: LockKey) -> Self {
        Self { key, word: None }
    }
}

impl<P: Platform> Clone for Resource<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Copy for Resource<'_, P> {}
