//! No concurrency control: reads and writes go straight to the rows.
//!
//! It is the upper bound on every other protocol's speed. It also shows that the correctness checks
//! work: under contention it loses updates, and its trials fail.

use lockbench_core::protocol::{
    About, Attempt, Change, Context, Isolation, OpenContext, Opened, Protocol, ProtocolFactory,
    Purpose, Release, Row, Storage, TxnManager, UndoLog,
};
use lockbench_core::{Abort, assemble, log};
use lockbench_kernels::Platform;

/// Opens `none`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("none", "No concurrency control: the speed ceiling, and wrong under contention")
            .with_isolation(Isolation::None)
            .with_row_overhead_bytes(0)
            .with_in_force(|open_cx, values| {
                crate::in_force::never_waits(open_cx, values);
                values.ignore(&[log::RELEASE.spec()]);
            });

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        assemble::<P, _>(Unprotected, open_cx)
    }
}

struct Unprotected;

impl<P: Platform> Protocol<P> for Unprotected {
    type Header = ();
    type TxnManager<'a> = UnprotectedTxn<'a>;
    const RELEASE: Release = Release::Append;

    fn txn_manager<'a>(&'a self, _: &'a Storage<()>, _: usize) -> UnprotectedTxn<'a> {
        UnprotectedTxn(UndoLog::default())
    }
}

struct UnprotectedTxn<'a>(UndoLog<'a, ()>);

impl<'a, P: Platform> TxnManager<'a, P> for UnprotectedTxn<'a> {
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
