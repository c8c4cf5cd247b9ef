//! What `si`, `ssi`, `wsi` and `innodb` share: reads through a view of the visibility kernel, and
//! writes in place under the lock kernels' row locks, with the old images in version chains.
//!
//! A [`SnapshotProtocol`] adds the rules in which the four differ.

mod certifier;
mod header;
mod params;
pub(crate) mod purge;
mod timer;
mod txn;

use lockbench_core::protocol::{About, OpenContext, Opened, Protocol, Storage, TxnManager};
use lockbench_core::{Figure, assemble, locks, log};
use lockbench_input::in_force::InForce;
use lockbench_input::params::Spec;
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::visibility::{CLEANING_INTERVAL, Visibility};

use super::versions::{self, UndoPool};
use crate::locking::frame as locking;
use crate::locking::frame::Locking;
use timer::Timer;

pub(crate) use certifier::{CertifiedTxn, Certifier};
pub(crate) use header::{SnapshotHeader, SnapshotRow};
pub(crate) use txn::SnapshotTxn;

pub(crate) const PARAMS: [Spec; locking::PARAMS.len() + params::PARAMS.len()] =
    concat_params(locking::PARAMS, &params::PARAMS);

/// Concatenates two lists of parameters, whose lengths must add up to `N`.
pub(crate) const fn concat_params<const N: usize>(first: &[Spec], second: &[Spec]) -> [Spec; N] {
    let mut all = [first[0]; N];
    let (front, back) = all.split_at_mut(first.len());
    front.copy_from_slice(first);
    back.copy_from_slice(second);
    all
}

/// Describes a protocol built on this module. It is serializable unless the caller says otherwise.
pub(crate) const fn about(name: &'static str, summary: &'static str) -> About {
    About::new(name, summary)
        .with_params(&PARAMS)
        .with_row_overhead_bytes(32)
        .with_needs(|open_cx| params::needs(&open_cx.setup))
        .with_in_force(|open_cx, values| {
            in_force(open_cx, values);
            locks::hot_rows_in_force(Strategy::Plain, values);
        })
}

/// What the frame makes of [`PARAMS`], those of hot rows aside.
pub(crate) fn in_force(open_cx: &OpenContext<'_>, values: &mut InForce) {
    locking::table_in_force(open_cx, values);
    versions::in_force(open_cx, values);
    values.ignore(&[locks::READ_BIAS.spec()]);
}

/// What one snapshot protocol adds to the frame: its shared state, and its transaction manager.
pub(crate) trait SnapshotProtocol<P: Platform>: Send + Sync + 'static {
    type TxnManager<'a>: TxnManager<'a, P, Header = SnapshotHeader<P>>;

    fn txn_manager<'a>(
        &'a self,
        snapshot: SnapshotTxn<'a, P>,
        client: usize,
    ) -> Self::TxnManager<'a>;

    /// As [`Protocol::background_threads`]. The frame adds the deadlock detector and the cleaner.
    fn background_threads(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn background(&self, _visibility: &dyn Visibility, _index: usize) {}

    fn stop_background(&self) {}

    fn waits(&self) -> String {
        String::new()
    }

    fn figures(&self) -> Vec<Figure> {
        Vec::new()
    }
}

pub(crate) fn open<P: Platform>(
    protocol: impl SnapshotProtocol<P>,
    hot_rows: Strategy,
    open_cx: &OpenContext<'_>,
) -> Opened {
    let (variant, config) = params::visibility(&open_cx.setup)?;
    let protocol = SnapshotFrame {
        protocol,
        locks: Locking::new(open_cx, hot_rows, |table| table.read_bias = false),
        visibility: variant.build::<P>(config),
        cleaner: variant.has_cleaner().then(Timer::new),
        pool: UndoPool::new(open_cx),
    };
    assemble(protocol, open_cx)
}

struct SnapshotFrame<P: Platform, S> {
    protocol: S,
    locks: Locking<P>,
    visibility: Box<dyn Visibility>,
    cleaner: Option<Timer<P>>,
    pool: UndoPool<P>,
}

impl<P: Platform, S: SnapshotProtocol<P>> Protocol<P> for SnapshotFrame<P, S> {
    type Header = SnapshotHeader<P>;
    type TxnManager<'a> = S::TxnManager<'a>;
    const RELEASE: log::Release = log::Release::Durable;

    fn txn_manager<'a>(
        &'a self,
        _: &'a Storage<SnapshotHeader<P>>,
        client: usize,
    ) -> S::TxnManager<'a> {
        let (locks, undo) = (self.locks.txn(client), self.pool.undo());
        self.protocol.txn_manager(SnapshotTxn::new(locks, &*self.visibility, undo), client)
    }

    fn background_threads(&self) -> Vec<&'static str> {
        let mut threads = self.protocol.background_threads();
        threads.push("detector");
        threads.extend(self.cleaner.as_ref().map(|_| "cleaner"));
        threads
    }

    fn background(&self, _: &Storage<SnapshotHeader<P>>, index: usize) {
        match (index.checked_sub(self.protocol.background_threads().len()), &self.cleaner) {
            (None, _) => self.protocol.background(&*self.visibility, index),
            (Some(1), Some(timer)) => {
                let mut worker = self.visibility.worker();
                while timer.sleep(CLEANING_INTERVAL) {
                    worker.clean();
                }
            }
            _ => self.locks.rows.run_detector(),
        }
    }

    fn stop_background(&self) {
        self.protocol.stop_background();
        self.locks.stop_background();
        self.cleaner.iter().for_each(Timer::stop);
    }

    fn waits(&self) -> String {
        self.locks.waits() + &self.protocol.waits()
    }

    fn figures(&self) -> Vec<Figure> {
        [self.locks.figures(), versions::figures().into(), self.protocol.figures()].concat()
    }

    fn check(&self) -> Result<(), String> {
        self.locks.check()
    }
}
