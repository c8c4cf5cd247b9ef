//! No concurrency control: reads and writes go straight to the rows.
//!
//! It is the ceiling on every other protocol's speed, and the proof that the checks bite: under
//! contention it loses updates, and its trials fail.

use lockbench_kernels::platform::Platform;

use super::shared::undo::UndoLog;
use super::{About, Isolation};
use crate::Abort;
use crate::context::{Change, Context};
use crate::control::{Attempt, Control, Protocol, Purpose};
use crate::engine::{Blueprint, Opened, assemble};
use crate::log::Release;
use crate::storage::{Row, Store};

pub(super) const ABOUT: About = About {
    isolation: Isolation::None,
    row_overhead_bytes: 0,
    ..About::new("none", "No concurrency control: the speed ceiling, and wrong under contention")
};

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    assemble::<P, _>(Unprotected, plan)
}

struct Unprotected;

impl<P: Platform> Protocol<P> for Unprotected {
    type Header = ();
    type Control<'a> = InPlace<'a>;
    const RELEASE: Release = Release::Append;

    fn control<'a>(&'a self, _: &'a Store<()>, _: usize) -> InPlace<'a> {
        InPlace(UndoLog::default())
    }
}

struct InPlace<'a>(UndoLog<'a, ()>);

impl<'a, P: Platform> Control<'a, P> for InPlace<'a> {
    type Header = ();
    const GUARDS_GAPS: bool = false;

    fn begin(&mut self, _: Attempt, _: &mut Context<'_, P>) {}

    #[inline]
    fn read(
        &mut self,
        row: Row<'a, ()>,
        _: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        row.load::<P>(image);
        Ok(())
    }

    #[inline]
    fn modify(
        &mut self,
        row: Row<'a, ()>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        Ok(self.0.modify(row, change, image, cx))
    }

    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        cx.append();
        self.0.forget();
        Ok(())
    }

    fn abort(&mut self, _: &mut Context<'_, P>) {
        self.0.roll_back::<P>();
    }
}
