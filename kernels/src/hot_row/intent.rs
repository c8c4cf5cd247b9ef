//! What a transaction means to do with a row, which decides how it is admitted.

use crate::lock_table::Mode;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    /// To hold the lock until the end.
    Lock(Mode),
    /// To read the row, and be the next to change it.
    Reserve,
    /// To change the row once, after which others may.
    Update,
}

impl Intent {
    /// Whether it takes a turn in a hot row's group, rather than the row's lock.
    #[inline]
    pub(super) fn joins_groups(self) -> bool {
        !matches!(self, Self::Lock(_))
    }

    #[inline]
    pub(super) fn mode(self) -> Mode {
        match self {
            Self::Lock(mode) => mode,
            Self::Reserve | Self::Update => Mode::Exclusive,
        }
    }
}
