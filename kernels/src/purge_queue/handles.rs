//! The handles of a purge queue's three roles, which every variant shares.
//!
//! Each [`Producer`] appends undo records to a history of its own. The [`Coordinator`] works in
//! *rounds*: it moves purgeable records from the histories into at most one task for each
//! [`Purger`], sends the tasks' numbers through the variant's [`Dispatch`], and sleeps until all of
//! them are done. The tasks need no lock, because the coordinator touches them only between rounds,
//! and in a round each belongs to the one purger that received its number.

use std::cell::UnsafeCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::{Config, Dispatch};
use crate::Platform;
use crate::cache_line::{padded_box, padded_slice};
use crate::platform::{Access, Atomic, AtomicInt, Moment, Mutex, Parker};
use crate::trx_table::CommitNo;

/// One producer's records, oldest first: its rollback segment.
struct UndoHistory<P: Platform, T> {
    state: Mutex<P, HistoryState<T>>,
    room: P::Parker,
}

struct HistoryState<T> {
    records: VecDeque<(CommitNo, T)>,
    /// Whether the producer sleeps until the backlog has halved.
    waiting: bool,
}

/// How many tasks of the current round are unfinished, and where the coordinator sleeps until none
/// is.
struct Round<P: Platform> {
    unfinished: P::AtomicU32,
    done: P::Parker,
}

/// A task's records. They are the coordinator's between rounds, and in a round belong to the purger
/// that took the task's number.
struct Task<T>(UnsafeCell<Vec<(CommitNo, T)>>);

// SAFETY: one thread at a time has the records, as above.
unsafe impl<T: Send> Sync for Task<T> {}

struct PurgeQueue<P: Platform, T> {
    config: Config,
    histories: Box<[CachePadded<UndoHistory<P, T>>]>,
    tasks: Box<[CachePadded<Task<T>>]>,
    round: Box<CachePadded<Round<P>>>,
    dispatch: Box<dyn Dispatch>,
}

/// The handles of a new queue. Move each to its thread.
pub struct Handles<P: Platform, T> {
    /// One for each thread that commits.
    pub producers: Vec<Producer<P, T>>,
    /// For the thread that starts the rounds.
    pub coordinator: Coordinator<P, T>,
    /// One for each purge worker. All must be running for a round to end.
    pub purgers: Vec<Purger<P, T>>,
}

impl<P: Platform, T> Handles<P, T> {
    /// An empty queue whose tasks reach the purgers through `dispatch`, which must be new and must
    /// serve [`Config::purgers`] of them.
    ///
    /// # Panics
    ///
    /// If a size is 0.
    pub fn new(config: Config, dispatch: Box<dyn Dispatch>) -> Self {
        let Config { producers, purgers, batch, backlog } = config;
        assert!(producers.min(purgers).min(batch).min(backlog) > 0, "a size is 0: {config:?}");
        let history = || UndoHistory {
            state: Mutex::new(HistoryState { records: VecDeque::new(), waiting: false }),
            room: P::Parker::default(),
        };
        let round = Round { unfinished: Atomic::new(0), done: P::Parker::default() };
        let queue = Arc::new(PurgeQueue {
            config,
            histories: padded_slice::<P, _>(config.producers, "undo histories", history),
            tasks: padded_slice::<P, _>(config.purgers, "purge tasks", || {
                Task(UnsafeCell::default())
            }),
            round: padded_box::<P, _>(round, "unfinished purge tasks"),
            dispatch,
        });
        let producer = |index| Producer { queue: Arc::clone(&queue), index };
        let purger = |index| Purger { queue: Arc::clone(&queue), index };
        Self {
            producers: (0..config.producers).map(producer).collect(),
            purgers: (0..config.purgers).map(purger).collect(),
            coordinator: Coordinator { queue, next_history: 0, closed: false },
        }
    }
}

/// Appends one thread's undo records.
pub struct Producer<P: Platform, T> {
    queue: Arc<PurgeQueue<P, T>>,
    index: usize,
}

impl<P: Platform, T> Producer<P, T> {
    /// Adds a record, which may be purged once the horizon is past `number`. Append in commit
    /// order: a record also waits for those before it.
    ///
    /// This never blocks. It returns whether the backlog still has room.
    #[inline]
    pub fn append(&mut self, number: CommitNo, record: T) -> bool {
        let records = &mut self.queue.histories[self.index].state.lock().records;
        records.push_back((number, record));
        P::touch(&records[records.len() - 1], Access::Write);
        records.len() < self.queue.config.backlog
    }

    /// Sleeps until at most half the backlog is in use, and returns whether that came before
    /// `deadline`. Close this thread's own view first, or it may hold the horizon back.
    pub fn wait_for_room(&mut self, deadline: Moment) -> bool {
        let history = &self.queue.histories[self.index];
        loop {
            let mut state = history.state.lock();
            state.waiting = state.records.len() > self.queue.config.backlog / 2;
            if !state.waiting {
                return true;
            }
            drop(state);
            if !history.room.park_until(deadline) {
                return false;
            }
        }
    }
}

/// Divides records into tasks, and runs the rounds. Dropping it closes the queue.
pub struct Coordinator<P: Platform, T> {
    queue: Arc<PurgeQueue<P, T>>,
    /// Each round goes on from where the last stopped, so that no producer is passed over.
    next_history: usize,
    closed: bool,
}

impl<P: Platform, T> Coordinator<P, T> {
    /// Runs one round: gives each purger at most one batch of the records below `horizon`, and
    /// waits until they are purged. Returns how many there were. If that is 0 there was nothing to
    /// purge, so pause before trying again.
    pub fn run_round(&mut self, horizon: CommitNo) -> usize {
        let queue = &*self.queue;
        let (mut tasks, mut records) = (0, 0);
        let mut unvisited = if self.closed { 0 } else { queue.histories.len() };
        while tasks < queue.tasks.len() && unvisited > 0 {
            // SAFETY: no round is under way, and this is the only coordinator.
            let task = unsafe { &mut *queue.tasks[tasks].0.get() };
            while task.len() < queue.config.batch && unvisited > 0 {
                let exhausted = queue.fill_task(self.next_history, horizon, task);
                unvisited = if exhausted { unvisited - 1 } else { queue.histories.len() };
                self.next_history = (self.next_history + 1) % queue.histories.len();
            }
            P::touch(task.as_slice(), Access::Write);
            records += task.len();
            tasks += usize::from(!task.is_empty());
        }
        if tasks > 0 {
            // Should this thread unwind in mid-round, it must never touch the tasks again.
            self.closed = true;
            queue.round.unfinished.store(tasks as u32, Relaxed);
            queue.dispatch.submit(tasks);
            while queue.round.unfinished.load(Acquire) != 0 {
                queue.round.done.park();
            }
            self.closed = false;
        }
        records
    }
}

impl<P: Platform, T> Drop for Coordinator<P, T> {
    fn drop(&mut self) {
        if !self.closed {
            self.queue.dispatch.close();
        }
    }
}

impl<P: Platform, T> PurgeQueue<P, T> {
    /// Fills `task` from one history. Returns whether that history has no more records below
    /// `horizon`.
    fn fill_task(&self, history: usize, horizon: CommitNo, task: &mut Vec<(CommitNo, T)>) -> bool {
        let history = &self.histories[history];
        let mut state = history.state.lock();
        let room = self.config.batch - task.len();
        let ready = state.records.iter().take(room).take_while(|record| record.0 < horizon).count();
        let (front, back) = state.records.as_slices();
        P::touch(&front[..ready.min(front.len())], Access::Read);
        P::touch(&back[..ready.saturating_sub(front.len())], Access::Read);
        P::compute(ready);
        task.extend(state.records.drain(..ready));
        let wakes = state.waiting && state.records.len() <= self.config.backlog / 2;
        state.waiting &= !wakes;
        drop(state);
        if wakes {
            history.room.unpark();
        }
        ready < room
    }
}

/// Purges one task after another.
pub struct Purger<P: Platform, T> {
    queue: Arc<PurgeQueue<P, T>>,
    index: usize,
}

impl<P: Platform, T> Purger<P, T> {
    /// Sleeps until there is a task, and passes each of its records to `purge`. Returns `false`
    /// instead once the coordinator is gone.
    pub fn purge_next(&mut self, mut purge: impl FnMut(CommitNo, T)) -> bool {
        let queue = &*self.queue;
        let Some(number) = queue.dispatch.take(self.index) else { return false };
        let _ends_task = TaskGuard(&queue.round);
        // SAFETY: we alone took this number, and the coordinator waits until `TaskGuard` drops.
        let task = unsafe { &mut *queue.tasks[number].0.get() };
        P::touch(task.as_slice(), Access::Read);
        P::compute(task.len());
        task.drain(..).for_each(|(number, record)| purge(number, record));
        true
    }
}

/// Reports a task as done, even if purging it panicked.
struct TaskGuard<'a, P: Platform>(&'a Round<P>);

impl<P: Platform> Drop for TaskGuard<'_, P> {
    fn drop(&mut self) {
        if self.0.unfinished.fetch_sub(1, Release) == 1 {
            self.0.done.unpark();
        }
    }
}
