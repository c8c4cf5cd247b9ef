//! Waiting for a shared word to change: a brief spin, then sleep.
//!
//! The word needs no bit for its sleepers, so it is released by a plain store. Whoever has changed
//! some words then pays for one fence, and reads a count of sleepers that is nearly always zero.

use std::fmt::Write;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Atomic, AtomicInt, Mutex, Nanos, Parker};
use smallvec::SmallVec;

use crate::{RowId, Setup, locks};

const LISTS: usize = 256;
/// About as long as a commit holds a row. Spinning for that long beats sleeping, even with more
/// clients than CPUs.
const SHORTEST_SPIN: Nanos = Nanos::from_micros(2);

/// The tally of waits begun.
pub const WAITS: &str = "waits";

/// What a word stands for. The waiter and the waker must name it alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    Row(RowId),
    /// A word that belongs to this client.
    Client(usize),
    /// The turn with this number, in some order that the clients take turns in.
    Turn(u64),
}

impl From<RowId> for Awaited {
    #[inline]
    fn from(row: RowId) -> Self {
        Self::Row(row)
    }
}

#[derive(Clone, Copy)]
struct Sleeper {
    awaited: Awaited,
    client: usize,
    /// It has been woken for a row before, and another got there first.
    passed_over: bool,
}

type Sleepers<P> = Mutex<P, Vec<Sleeper>>;

/// Where one protocol's clients sleep.
pub struct Waiting<P: Platform> {
    spin: Nanos,
    asleep: Box<CachePadded<P::AtomicU64>>,
    lists: Box<[CachePadded<Sleepers<P>>]>,
    parkers: Box<[CachePadded<P::Parker>]>,
}

impl<P: Platform> Waiting<P> {
    /// For the clients of `setup`. They spin for as long as the parameter `spin` says.
    pub fn new(setup: &Setup<'_>) -> Self {
        let waiting = Self {
            spin: locks::spin(setup.params, setup.clients, setup.cpus).max(SHORTEST_SPIN),
            asleep: Box::default(),
            lists: (0..LISTS).map(|_| CachePadded::default()).collect(),
            parkers: (0..setup.clients).map(|_| CachePadded::default()).collect(),
        };
        P::label(&*waiting.asleep, "count of sleepers");
        P::label(&*waiting.lists, "lists of sleepers");
        waiting
    }

    /// The handle of client number `client`.
    pub fn waiter(&self, client: usize) -> Waiter<'_, P> {
        Waiter { waiting: self, client, counts: WaitCounts::default() }
    }

    /// Wakes all who sleep for any of these. Call it after changing their words.
    #[inline]
    pub fn wake<A: Into<Awaited>>(&self, changed: impl IntoIterator<Item = A>) {
        self.wake_counting(changed);
    }

    /// Returns how many of them had been passed over.
    #[inline]
    fn wake_counting<A: Into<Awaited>>(&self, changed: impl IntoIterator<Item = A>) -> u32 {
        // Paired with the fence in `sleep`: it sees the new word, or this sees it counted.
        P::fence(SeqCst);
        if self.asleep.load(Relaxed) == 0 {
            return 0;
        }
        changed.into_iter().map(|awaited| self.wake_sleepers(awaited.into())).sum()
    }

    /// Who sleeps for what, a line each.
    pub fn describe(&self) -> String {
        let mut text = String::new();
        for Sleeper { awaited, client, .. } in
            self.lists.iter().flat_map(|list| list.lock().clone())
        {
            let _ = match awaited {
                Awaited::Row(row) => writeln!(text, "client {client} waits for {row:?}"),
                Awaited::Client(id) if id == client => {
                    writeln!(text, "client {client} waits for its turn")
                }
                Awaited::Client(id) => writeln!(text, "client {client} waits for client {id}"),
                Awaited::Turn(_) => writeln!(text, "client {client} waits for its turn"),
            };
        }
        text
    }

    fn list(&self, awaited: Awaited) -> &Sleepers<P> {
        &self.lists[match awaited {
            Awaited::Row(row) => row.slot(LISTS),
            Awaited::Client(id) => id % LISTS,
            Awaited::Turn(number) => number as usize % LISTS,
        }]
    }

    #[cold]
    fn wake_sleepers(&self, awaited: Awaited) -> u32 {
        let mut sleepers = self.list(awaited).lock();
        let woken: SmallVec<[_; 8]> = sleepers.extract_if(.., |it| it.awaited == awaited).collect();
        drop(sleepers);
        woken.iter().for_each(|sleeper| self.parkers[sleeper.client].unpark());
        woken.iter().map(|sleeper| u32::from(sleeper.passed_over)).sum()
    }
}

/// One client's handle on [`Waiting`].
pub struct Waiter<'a, P: Platform> {
    waiting: &'a Waiting<P>,
    client: usize,
    counts: WaitCounts,
}

/// What one client's waiting has added up to.
#[derive(Default)]
pub(crate) struct WaitCounts {
    pub(crate) waits: u64,
    pub(crate) waited: Nanos,
    /// How many of the clients that it woke had already missed their row once.
    pub(crate) passed_over: u32,
}

impl<P: Platform> Waiter<'_, P> {
    /// Returns the first value of `word` that is not `blocked`, read with acquire ordering.
    #[inline]
    pub fn wait_while(
        &mut self,
        awaited: impl Into<Awaited>,
        word: &P::AtomicU64,
        blocked: impl Fn(u64) -> bool,
    ) -> u64 {
        let value = word.load(Acquire);
        if blocked(value) { self.wait(awaited.into(), word, &blocked) } else { value }
    }

    /// As [`Waiting::wake`].
    #[inline]
    pub fn wake<A: Into<Awaited>>(&mut self, changed: impl IntoIterator<Item = A>) {
        self.counts.passed_over += self.waiting.wake_counting(changed);
    }

    /// The time waited since the context last took its counts.
    #[inline]
    pub fn waited(&self) -> Nanos {
        self.counts.waited
    }

    /// Starts the counts again, and returns what they were.
    #[inline]
    pub(crate) fn take_counts(&mut self) -> WaitCounts {
        std::mem::take(&mut self.counts)
    }

    #[cold]
    fn wait(
        &mut self,
        awaited: Awaited,
        word: &P::AtomicU64,
        blocked: &dyn Fn(u64) -> bool,
    ) -> u64 {
        let start = P::now_less_latch_waits();
        let value = self.wait_untimed(awaited, word, blocked);
        self.counts.waits += 1;
        self.counts.waited += P::now_less_latch_waits() - start;
        value
    }

    /// As [`wait_while`](Self::wait_while), for a caller that does its own accounting.
    #[doc(hidden)]
    pub fn wait_untimed(
        &self,
        awaited: Awaited,
        word: &P::AtomicU64,
        blocked: &dyn Fn(u64) -> bool,
    ) -> u64 {
        let spun = word.spin_while_for(Acquire, self.waiting.spin, blocked);
        spun.unwrap_or_else(|| self.sleep(awaited, word, blocked))
    }

    fn sleep(&self, awaited: Awaited, word: &P::AtomicU64, blocked: &dyn Fn(u64) -> bool) -> u64 {
        let list = self.waiting.list(awaited);
        let mut entry = Sleeper { awaited, client: self.client, passed_over: false };
        self.waiting.asleep.fetch_add(1, Relaxed);
        P::fence(SeqCst);
        loop {
            // A waker changes the word before it takes the list, so it cannot slip past.
            let mut sleepers = list.lock();
            sleepers.retain(|other| other.client != self.client);
            let value = word.load(Acquire);
            if !blocked(value) {
                drop(sleepers);
                self.waiting.asleep.fetch_sub(1, Relaxed);
                return value;
            }
            sleepers.push(entry);
            drop(sleepers);
            self.waiting.parkers[self.client].park();
            entry.passed_over = matches!(awaited, Awaited::Row(_));
        }
    }
}
