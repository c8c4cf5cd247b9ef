//! TXSQL's copy-free view: opening one only reads the clock.
//!
//! A finishing transaction marks its entry as being stamped, draws from the clock, and stores that
//! commit number, its *stamp*, in the entry. A check that meets the mark waits for the stamp. TXSQL
//! spins for as long as that takes; we spin briefly and then draw the stamp on the writer's behalf,
//! so a writer that has lost its CPU holds up no reader.

use super::Tally;
use super::stamped::{StampingRule, VisibilityCheck};
use crate::Platform;
use crate::lock_free::{Clock, MapHandle};
use crate::trx_table::WRONG_WORKER;

pub(super) struct CopyFree;

impl<P: Platform> StampingRule<P> for CopyFree {
    #[inline]
    fn view_number(clock: &Clock<P>) -> u64 {
        clock.read()
    }

    #[inline]
    fn prepare(_: &Clock<P>, _: &mut MapHandle<'_, P>, _: u64) {}

    #[inline]
    fn stamp(&self, clock: &Clock<P>, map: &mut MapHandle<'_, P>, id: u64) -> u64 {
        map.with(id, |word| clock.draw_into(word, 0)).expect(WRONG_WORKER)
    }

    #[inline]
    fn look_up(
        &self,
        clock: &Clock<P>,
        map: &mut MapHandle<'_, P>,
        check: VisibilityCheck,
        _: &mut Tally,
    ) -> Option<u64> {
        map.with(check.writer, |word| clock.resolve(word))
    }
}
