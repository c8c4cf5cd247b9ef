//! The write-ahead log, with group commit.
//!
//! Appending a record fixes a transaction's place in the commit order. A committer that then finds
//! no flush in progress performs one, for everything appended so far; the others sleep. One flush
//! runs at a time, whether it is real or modelled, so a lone committer pays for no wake-up and a
//! crowd shares the delay.
//!
//! Under `flushes=N` a record is durable only after the flush that took it and the next `N - 1`.
//! Each of those also takes whatever has been appended since, so commits share all of them.

mod audit;
mod device;
mod path;
mod progress;
mod record;
mod replica;

use std::collections::VecDeque;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;
use std::sync::atomic::Ordering::Acquire;

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Atomic, Mutex, MutexGuard, Nanos, Parker};

use audit::FlushHistory;
use device::Device;

pub use path::{CommitPath, LOG_FILE, RELEASE, Release, commit_takes_time};
pub(crate) use path::{PARAMS, in_force, round_trips};
pub(crate) use progress::Milestone;
pub use record::replay;
pub(crate) use record::{Lsn, Redo, prepare_record};
pub(crate) use replica::Replica;

#[derive(Default)]
struct Tail {
    /// Appended, and not yet taken by a flush.
    buffer: Vec<u8>,
    end: Lsn,
    /// The other buffer. It is `None` while a flush has it.
    spare: Option<Vec<u8>>,
    /// Where each of the latest flushes ended, oldest first. The next makes the first durable.
    recent_flushes: VecDeque<Lsn>,
    /// Clients asleep until the log is durable up to a place.
    waiters: Vec<(Lsn, usize)>,
}

impl Tail {
    fn push<P: Platform>(&mut self, record: &[u8]) -> Lsn {
        let start = self.buffer.len();
        self.buffer.extend_from_slice(record);
        P::touch(&self.buffer[start..], Access::Write);
        self.end.0 += record.len() as u64;
        self.end
    }
}

pub(crate) struct Log<P: Platform> {
    tail: CachePadded<Mutex<P, Tail>>,
    /// An [`Lsn`]. It changes under the tail's mutex.
    durable: CachePadded<P::AtomicU64>,
    parkers: Box<[CachePadded<P::Parker>]>,
    device: Device,
    failure: OnceLock<io::Error>,
    /// Present in a recorded run.
    history: Option<FlushHistory>,
}

impl<P: Platform> Log<P> {
    pub(crate) fn new(device: Device, clients: usize, flushes: usize, record: bool) -> Box<Self> {
        let recent_flushes = vec![Lsn(0); flushes - 1].into();
        let log = Box::new(Self {
            tail: CachePadded::new(Mutex::new(Tail {
                spare: Some(Vec::new()),
                recent_flushes,
                ..Tail::default()
            })),
            durable: CachePadded::default(),
            parkers: (0..clients).map(|_| CachePadded::default()).collect(),
            device,
            failure: OnceLock::new(),
            history: record.then(|| FlushHistory::new(flushes)),
        });
        P::label(&log.tail, "log mutex");
        P::label(&log.durable, "log's durable mark");
        log
    }

    /// Adds a record, and returns the place after it.
    pub(crate) fn append(&self, record: &[u8]) -> Lsn {
        self.tail.lock().push::<P>(record)
    }

    /// Waits until the log is durable up to `place`. For each flush that this client does itself,
    /// `flushed` hears how long the device took.
    pub(crate) fn harden(&self, client: usize, place: Lsn, mut flushed: impl FnMut(Nanos)) {
        while self.durable() < place {
            let mut tail = self.tail.lock();
            if self.durable() >= place {
                break;
            }
            if let Some(spare) = tail.spare.take() {
                if tail.buffer.is_empty() {
                    // A device would skip a flush of nothing. Replay skips this.
                    tail.push::<P>(&prepare_record(client));
                }
                flushed(self.flush(tail, spare));
            } else {
                tail.waiters.push((place, client));
                drop(tail);
                self.parkers[client].park();
            }
        }
    }

    /// The first error of the device. Commits go on after one, but the trial is void.
    pub(crate) fn failure(&self) -> Option<&io::Error> {
        self.failure.get()
    }

    fn durable(&self) -> Lsn {
        Lsn(self.durable.load(Acquire))
    }

    fn flush(&self, mut tail: MutexGuard<'_, P, Tail>, spare: Vec<u8>) -> Nanos {
        let (mut batch, end) = (std::mem::replace(&mut tail.buffer, spare), tail.end);
        drop(tail);
        let start = P::now();
        if let Err(error) = self.device.flush::<P>(&batch, end.0 - batch.len() as u64) {
            self.failure.get_or_init(|| error);
        }
        let took = P::now() - start;
        batch.clear();
        self.history.iter().for_each(|history| history.note(end, start + took));

        let mut tail = self.tail.lock();
        tail.recent_flushes.push_back(end);
        let end = tail.recent_flushes.pop_front().unwrap_or(end);
        self.durable.store(end.0, Ordering::Release);
        tail.spare = Some(batch);
        // One that needs another flush is woken first, to start the next.
        let next = tail.waiters.iter().position(|&(place, _)| place > end);
        let next = next.map(|at| tail.waiters.remove(at));
        let done = tail.waiters.extract_if(.., |&mut (place, _)| place <= end);
        let woken: smallvec::SmallVec<[_; 8]> = next.into_iter().chain(done).collect();
        drop(tail);
        woken.iter().for_each(|&(_, client)| self.parkers[client].unpark());
        took
    }
}
