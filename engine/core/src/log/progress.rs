//! How far each client's commits have got, for those who have seen their writes.
//!
//! Every image starts with a [`Tag`] that names its writer, and a client's tags only rise. A client
//! has one commit under way at most, so two words say all that others need: its last tag that has a
//! place in the log, and its last that is durable. A reader therefore waits for just the commits
//! that it saw, under any protocol, and a deleted row's tombstone counts like any other image.

use std::sync::atomic::Ordering::Release;

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, Nanos};

use crate::Setup;
use crate::storage::Tag;
use crate::waiting::{Awaited, Waiting};

/// A point on a commit's way.
#[derive(Clone, Copy)]
pub(crate) enum Milestone {
    Appended,
    Durable,
}

pub(crate) struct Progress<P: Platform> {
    /// By client and [`Milestone`], the version bits of a tag. An aborted attempt's pass both.
    reached: Box<[CachePadded<[P::AtomicU64; 2]>]>,
    waiting: Waiting<P>,
}

impl<P: Platform> Progress<P> {
    pub(super) fn new(setup: &Setup<'_>) -> Self {
        let reached: Box<[_]> = (0..setup.clients).map(|_| CachePadded::default()).collect();
        P::label(&*reached, "commit progress");
        Self { reached, waiting: Waiting::new(setup) }
    }

    /// Says that the writes of one client, up to `last`, have reached `milestone`.
    pub(crate) fn announce(&self, last: Tag, milestone: Milestone) {
        self.reached[last.client()][milestone as usize].store(last.version().to_bits(), Release);
        self.waiting.wake([Awaited::Client(last.client())]);
    }

    /// Has `client` wait until the writes that it has `seen` reach `milestone`. Returns how long.
    pub(crate) fn await_writers(&self, client: usize, seen: &[Tag], milestone: Milestone) -> Nanos {
        let mut waiter = self.waiting.waiter(client);
        for tag in seen.iter().filter(|tag| tag.client() != client) {
            let (word, wanted) = (&self.reached[tag.client()][milestone as usize], tag.version());
            waiter.wait_while(Awaited::Client(tag.client()), word, |last| last < wanted.to_bits());
        }
        waiter.waited()
    }

    pub(crate) fn describe(&self) -> String {
        self.waiting.describe()
    }
}
