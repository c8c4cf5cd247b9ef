//! What `si`, `ssi`, `wsi` and `innodb` share: reads through a view of the visibility kernel, and
//! writes in place under the lock kernels' row locks, with the old images in version chains.
//!
//! A [`SnapshotProtocol`] adds the rules that tell one from another.

mod certifier;
mod choice;
mod client;
pub(crate) mod purge;

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{
    About, Header, OpenContext, Opened, Protocol, Row, Storage, TxnManager, assemble,
};
use lockbench_core::{Figure, log};
use lockbench_input::params::Spec;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::LockWord;
use lockbench_kernels::platform::{Atomic, Nanos, Parker, Platform};
use lockbench_kernels::visibility::{CLEANING_INTERVAL, Visibility};

use super::versions::{self, Chain, Pool};
use crate::locking::frame::{self as locking, Locking};

pub(crate) use certifier::{Certified, Certifier};
pub(crate) use client::Snapshot;

pub(crate) const PARAMS: [Spec; locking::PARAMS.len() + choice::PARAMS.len()] =
    joined(locking::PARAMS, &choice::PARAMS);

/// Two lists of parameters, which have `N` between them.
pub(crate) const fn joined<const N: usize>(first: &[Spec], second: &[Spec]) -> [Spec; N] {
    let mut all = [first[0]; N];
    let (front, back) = all.split_at_mut(first.len());
    front.copy_from_slice(first);
    back.copy_from_slice(second);
    all
}

/// A serializable protocol built on this module.
pub(crate) const fn about(name: &'static str, summary: &'static str) -> About {
    About::new(name, summary)
        .with_params(&PARAMS)
        .with_row_overhead_bytes(32)
        .with_needs(|open_cx| choice::needs(&open_cx.setup))
}

pub(crate) struct Versioned<P: Platform> {
    pub(crate) lock: LockWord<P>,
    pub(crate) chain: Chain<P>,
    /// The scheme's own.
    pub(crate) mark: P::AtomicU64,
}

// SAFETY: it is four atomic words, and zeros are a loaded row that nobody has locked.
unsafe impl<P: Platform> Header for Versioned<P> {}

pub(crate) type VersionedRow<'a, P> = Row<'a, Versioned<P>>;

/// The shared state of one protocol's own rules.
pub(crate) trait SnapshotProtocol<P: Platform>: Send + Sync + 'static {
    type TxnManager<'a>: TxnManager<'a, P, Header = Versioned<P>>;

    fn txn_manager<'a>(&'a self, snapshot: Snapshot<'a, P>, client: usize) -> Self::TxnManager<'a>;

    /// As [`Protocol`]'s, beside the detector and the cleaner.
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
    scheme: impl SnapshotProtocol<P>,
    hot_rows: Strategy,
    open_cx: &OpenContext<'_>,
) -> Opened {
    let (variant, config) = choice::visibility(&open_cx.setup)?;
    let protocol = Snapshots {
        scheme,
        locks: Locking::new(open_cx, hot_rows, |table| table.read_bias = false),
        visibility: variant.build::<P>(config),
        cleaner: variant.has_cleaner().then(Timer::new),
        pool: Pool::new(open_cx),
    };
    assemble(protocol, open_cx)
}

struct Snapshots<P: Platform, S> {
    scheme: S,
    locks: Locking<P>,
    visibility: Box<dyn Visibility>,
    cleaner: Option<Timer<P>>,
    pool: Pool<P>,
}

impl<P: Platform, S: SnapshotProtocol<P>> Protocol<P> for Snapshots<P, S> {
    type Header = Versioned<P>;
    type TxnManager<'a> = S::TxnManager<'a>;
    const RELEASE: log::Release = log::Release::Durable;

    fn txn_manager<'a>(&'a self, _: &'a Storage<Versioned<P>>, client: usize) -> S::TxnManager<'a> {
        let (locks, undo) = (self.locks.client(client), self.pool.undo());
        self.scheme.txn_manager(Snapshot::new(locks, &*self.visibility, undo), client)
    }

    fn background_threads(&self) -> Vec<&'static str> {
        let mut threads = self.scheme.background_threads();
        threads.push("detector");
        threads.extend(self.cleaner.as_ref().map(|_| "cleaner"));
        threads
    }

    fn background(&self, _: &Storage<Versioned<P>>, index: usize) {
        match (index.checked_sub(self.scheme.background_threads().len()), &self.cleaner) {
            (None, _) => self.scheme.background(&*self.visibility, index),
            (Some(1), Some(timer)) => {
                let mut worker = self.visibility.worker();
                while timer.rest(CLEANING_INTERVAL) {
                    worker.clean();
                }
            }
            _ => self.locks.rows.run_detector(),
        }
    }

    fn stop_background(&self) {
        self.scheme.stop_background();
        self.locks.stop_background();
        self.cleaner.iter().for_each(Timer::stop);
    }

    fn waits(&self) -> String {
        self.locks.waits() + &self.scheme.waits()
    }

    fn figures(&self) -> Vec<Figure> {
        [self.locks.figures(), versions::figures().into(), self.scheme.figures()].concat()
    }

    fn check(&self) -> Result<(), String> {
        self.locks.check()
    }
}

/// Paces a background thread until it is stopped.
struct Timer<P: Platform>(Box<CachePadded<(P::AtomicU32, P::Parker)>>);

impl<P: Platform> Timer<P> {
    fn new() -> Self {
        Self(Box::default())
    }

    /// Sleeps for `span`. Returns whether to go on.
    fn rest(&self, span: Nanos) -> bool {
        let (stopped, bell) = &**self.0;
        if span > Nanos::ZERO {
            bell.park_until(P::now() + span);
        }
        stopped.load(Acquire) == 0
    }

    fn stop(&self) {
        let (stopped, bell) = &**self.0;
        stopped.store(1, Release);
        bell.unpark();
    }
}
