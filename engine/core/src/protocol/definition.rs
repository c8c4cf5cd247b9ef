//! A protocol as a whole: how it is opened, and the state that its clients share.

use lockbench_kernels::Platform;

use super::{About, OpenContext, TxnManager};
use crate::engine::Opened;
use crate::figures::Figure;
use crate::log::Release;
use crate::storage::{Header, Row, Storage};

/// A protocol as a catalogue knows it. Implement it on a unit struct.
pub trait ProtocolFactory: 'static {
    /// Its name, its promises and its parameters.
    const ABOUT: About;

    /// Makes its shared state for one trial, and passes that to [`assemble`](crate::assemble).
    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened;
}

/// The state that a protocol's clients share.
pub trait Protocol<P: Platform>: Send + Sync + 'static {
    /// What it keeps in every row. It starts as zeros.
    type Header: Header;
    /// One client's side of it.
    type TxnManager<'a>: TxnManager<'a, P, Header = Self::Header>;

    /// What `release=auto` stands for.
    const RELEASE: Release;

    /// Makes the manager of client number `client`, on that client's own thread.
    fn txn_manager<'a>(
        &'a self,
        storage: &'a Storage<Self::Header>,
        client: usize,
    ) -> Self::TxnManager<'a>;

    /// The name of each thread that it needs beside the clients.
    fn background_threads(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// The whole body of the thread at `index` in that list.
    fn background(&self, _store: &Storage<Self::Header>, _index: usize) {}

    /// Makes every [`background`](Self::background) return. The clients have ended.
    fn stop_background(&self) {}

    /// Who waits for what, for the report of a hang.
    fn waits(&self) -> String {
        String::new()
    }

    /// What to report from its [tallies](super::Context::tally).
    fn figures(&self) -> Vec<Figure> {
        Vec::new()
    }

    /// Copies a row's newest committed image. Every thread has ended.
    fn committed_image(&self, row: Row<'_, Self::Header>, image: &mut [u64]) {
        row.load::<P>(image);
    }

    /// Checks its own invariants. Every thread has ended.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}
