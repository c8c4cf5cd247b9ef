//! Phantom protection for tree tables, written once for all protocols.
//!
//! In an array or a hash table every key that a scan covers has a row, so a protocol protects the
//! absent ones by its ordinary means. A tree has rows only for the keys that someone has asked for.
//! There, the gap after a row counts as part of that row:
//!
//! - A scan reads the row whose gap holds its first key, and every row in its range, absent or not.
//!   It looks for each next row only after reading the one before.
//! - Anyone may link an absent row into a gap, outside any protocol. The row is *unsettled*: there
//!   may be scans that cover its key and never met it.
//! - A transaction that makes an unsettled row present also [touches](Change::Touch) the rows before
//!   it, back to the nearest settled one. When it commits, they all become settled.
//!
//! Take a scan that missed a row, and the row `p` that it read last before that key. If the inserter
//! touches `p`, the scan cannot have seen the touch, or it would have found the link. So the protocol
//! orders the scan first. If the inserter stops at a settled row after `p`, the scan missed that row
//! too, and by the same argument precedes whoever settled it. That transaction both read and wrote
//! the settled row, so no later writer of the row can be ordered before it, even by timestamps.
//!
//! As with next-key locking, this raises some false conflicts: between an insert and any other use of
//! the row before it. Touches are in neither the history nor the log.

use lockbench_kernels::Platform;

use crate::Abort;
use crate::access::Change;
use crate::protocol::{TxnManager, Worker};
use crate::storage::Link;

impl<'a, P: Platform, C: TxnManager<'a, P>> Worker<'a, P, C> {
    /// The attempt has committed. Passes that were thrown away guarded nothing.
    #[inline]
    pub(super) fn settle(&mut self) {
        let guarded = self.settling.iter().filter(|(_, pass)| *pass == self.cx.pass);
        guarded.for_each(|(link, _)| link.settle());
    }

    /// Makes a change that may fill an unsettled row.
    pub(super) fn fill_gap(
        &mut self,
        mut link: Link<'a, C::Header>,
        change: Change<'_>,
    ) -> Result<bool, Abort> {
        if matches!(change, Change::Write(_)) {
            // Whoever settles a row must have read it, and a blind write does not.
            self.change(link.row(), Change::Touch)?;
        }
        if !self.change(link.row(), change)? {
            return Ok(false);
        }
        loop {
            self.settling.push((link, self.cx.pass));
            link = link.before();
            // Asked before the touch, so that the touch follows the commit that settled it.
            let settled = link.is_settled();
            self.change(link.row(), Change::Touch)?;
            if settled {
                return Ok(true);
            }
        }
    }
}
