//! Serial execution: one mutex, held from an attempt's beginning to its end.

use lockbench_kernels::platform::{Mutex, MutexGuard, Platform};

use super::About;
use super::shared::undo::UndoLog;
use crate::Abort;
use crate::context::{Change, Context};
use crate::control::{Attempt, Control, Protocol, Purpose};
use crate::engine::{Blueprint, Opened, assemble};
use crate::log::Release;
use crate::storage::{Row, Store};

pub(super) const ABOUT: About =
    About { row_overhead_bytes: 0, ..About::new("serial", "One transaction at a time") };

pub(super) fn open<P: Platform>(plan: &Blueprint<'_>) -> Opened {
    assemble(Serial::<P>(Mutex::new(())), plan)
}

/// What all clients share.
struct Serial<P: Platform>(Mutex<P, ()>);

impl<P: Platform> Protocol<P> for Serial<P> {
    type Header = ();
    type Control<'a> = Turn<'a, P>;
    const RELEASE: Release = Release::Append;

    fn control<'a>(&'a self, _: &'a Store<()>, _client: usize) -> Turn<'a, P> {
        Turn { mutex: &self.0, held: None, undo: UndoLog::default() }
    }
}

/// One client's side.
struct Turn<'a, P: Platform> {
    mutex: &'a Mutex<P, ()>,
    held: Option<MutexGuard<'a, P, ()>>,
    undo: UndoLog<'a, ()>,
}

impl<'a, P: Platform> Control<'a, P> for Turn<'a, P> {
    type Header = ();

    fn begin(&mut self, _: Attempt, _: &mut Context<'_, P>) {
        self.held = Some(self.mutex.lock());
    }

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

    fn modify(
        &mut self,
        row: Row<'a, ()>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        Ok(self.undo.modify(row, change, image, cx))
    }

    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        cx.append();
        cx.await_release();
        self.undo.forget();
        self.held = None;
        Ok(())
    }

    fn abort(&mut self, _: &mut Context<'_, P>) {
        self.undo.roll_back::<P>();
        self.held = None;
    }
}
