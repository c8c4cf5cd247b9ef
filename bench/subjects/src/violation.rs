//! Lets a kernel's clients report a broken invariant while they run.

use std::sync::OnceLock;

/// The first violation that any thread saw.
#[derive(Default)]
pub(super) struct Violation(OnceLock<String>);

impl Violation {
    /// Notes a violation unless `holds`.
    #[inline(always)]
    pub(super) fn unless(&self, holds: bool, describe: impl FnOnce() -> String) {
        if !holds {
            self.note(describe);
        }
    }

    #[cold]
    fn note(&self, describe: impl FnOnce() -> String) {
        self.0.get_or_init(describe);
    }

    pub(super) fn verdict(&self) -> Result<(), String> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }
}
