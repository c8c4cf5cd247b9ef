//! Forward optimistic validation: a committer checks its writes against those who are still
//! running.
//!
//! Reads are visible. A writer, inside one critical section, finds the running readers of each row
//! that it wrote. Nobody has committed yet when the conflict is found, so either side can lose:
//! `focc-victim` chooses. Killing the readers means that every validation succeeds, and that a
//! killed reader stops at its next access. A read-only attempt has nothing to check.
//!
//! Unlike `bocc` and `occ`, it is not harmed by a commit that came before it read the row, and it
//! keeps no list of past writes. Unlike `maat`, it never lets the reader commit first in the order.
//!
//! Source: Härder, "Observations on Optimistic Concurrency Control Schemes" (Information Systems
//! 1984). Departures:
//!
//! - Read sets are indexed by row, so a check does not grow with the clients.
//! - A writer latches its rows before it enters the section, and installs after it has left.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::{
    About, Attempt, Context, OpenContext, Opened, ProtocolFactory, Row,
};
use lockbench_core::{Abort, locks};
use lockbench_input::params::Param;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Atomic;

use super::frame::buffered::{self, OccHooks, OccProtocol, TIME_VALIDATION};
use super::frame::critical_section::CriticalSection;
use super::frame::readers::{Reader, ReaderRegistry, WithReaders};
use super::frame::version_word::{ONE_VERSION, VersionWord};
use super::frame::workspace::Workspace;

const VICTIM: Param<&str> = Param::choice(
    "focc-victim",
    &["readers", "committer"],
    "Who aborts when a committer has written a row that running transactions have read",
);

/// Opens `focc`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        About::new("focc", "Optimistic; a committer checks its writes against running readers")
            .with_params(&[
                locks::SPIN.spec(),
                TIME_VALIDATION.spec(),
                VICTIM.spec(),
                locks::READ_BIAS.spec(),
            ])
            .with_row_overhead_bytes(16);

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let focc = Focc::<P> {
            readers: ReaderRegistry::new(&open_cx.setup),
            states: (0..open_cx.setup.clients).map(|_| CachePadded::default()).collect(),
            section: CriticalSection::new(&open_cx.setup, "validation mutex"),
            kills: open_cx.setup.params.get(VICTIM) == "readers",
        };
        P::label(&*focc.states, "transaction's state");
        buffered::open(focc, open_cx)
    }
}

/// The states of an attempt. Whoever first moves it out of `RUNNING` decides.
const RUNNING: u32 = 0;
const DOOMED: u32 = 1;
const VALIDATING: u32 = 2;

/// A committer wrote a row that this transaction had read.
const KILLED: Abort = Abort::because("killed");
/// This transaction wrote a row that a running transaction had read.
const ACTIVE_READER: Abort = Abort::because("active-reader");

type Header<P> = WithReaders<P, VersionWord<P>>;
type FoccWorkspace<'a, P> = Workspace<'a, P, Header<P>>;

struct Focc<P: Platform> {
    readers: ReaderRegistry<P>,
    states: Box<[CachePadded<P::AtomicU32>]>,
    section: CriticalSection<P>,
    kills: bool,
}

impl<P: Platform> OccProtocol<P> for Focc<P> {
    type Header = Header<P>;
    type OccHooks<'a> = FoccTxn<'a, P>;

    fn hooks(&self, client: usize) -> FoccTxn<'_, P> {
        let reader = self.readers.reader(client);
        FoccTxn { protocol: self, state: &self.states[client], reader, client }
    }

    fn check(&self) -> Result<(), String> {
        self.readers.check()
    }
}

struct FoccTxn<'a, P: Platform> {
    protocol: &'a Focc<P>,
    state: &'a P::AtomicU32,
    reader: Reader<'a, P, VersionWord<P>>,
    client: usize,
}

impl<P: Platform> FoccTxn<'_, P> {
    #[inline]
    fn check_not_killed(&self) -> Result<(), Abort> {
        if self.state.load(Acquire) == DOOMED { Err(KILLED) } else { Ok(()) }
    }
}

impl<'a, P: Platform> OccHooks<'a, P> for FoccTxn<'a, P> {
    type Header = Header<P>;

    /// Others find this state only through the rows that the attempt has registered as read. It has
    /// none yet, so a plain store is safe.
    #[inline]
    fn begin(&mut self, _: Attempt) {
        self.state.store(RUNNING, Relaxed);
    }

    #[inline]
    fn fetch(
        &mut self,
        row: Row<'a, Header<P>>,
        image: &mut [u64],
        workspace: &mut FoccWorkspace<'a, P>,
    ) -> Result<(), Abort> {
        self.reader.read(row, image, &mut workspace.waiter);
        self.check_not_killed()
    }

    fn validate(&mut self, workspace: &mut FoccWorkspace<'a, P>) -> Result<(), Abort> {
        self.check_not_killed()?;
        workspace.latch();
        self.check_not_killed()?;
        let _inside =
            (!workspace.writes.is_empty()).then(|| self.protocol.section.enter(self.client));
        self.state.compare_exchange(RUNNING, VALIDATING, AcqRel, Acquire).map_err(|_| KILLED)?;
        workspace.validated += workspace.writes.ids().len();
        self.reader.for_each_other_reader(workspace.writes.rows(), |other| {
            let state = &self.protocol.states[other];
            if self.protocol.kills {
                let _ = state.compare_exchange(RUNNING, DOOMED, AcqRel, Acquire);
            } else if state.load(Acquire) == RUNNING {
                return Err(ACTIVE_READER);
            }
            Ok(())
        })
    }

    #[inline]
    fn install(&mut self, workspace: &mut FoccWorkspace<'a, P>, cx: &mut Context<'_, P>) {
        workspace.install(cx, |word| word + ONE_VERSION);
    }

    #[inline]
    fn end(&mut self, _: &mut FoccWorkspace<'a, P>, _: &mut Context<'_, P>) {
        self.reader.leave();
    }
}
