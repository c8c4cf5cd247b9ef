//! Another crate can write its own variant of a kernel, with the public API alone.
//!
//! Each variant here is the simplest that keeps its trait's promises: all its state is under one
//! mutex.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Condvar, Mutex};

use lockbench_kernels::platform::Native;
use lockbench_kernels::purge_queue::{Config, Dispatch, Handles};
use lockbench_kernels::range_registry::{
    Conflict, Outcome, RangeId, RangeRegistry, RangeWorker, Write,
};
use lockbench_kernels::trx_table::{CommitNo, Status, Trx, TrxId, TrxTable, TrxWorker};
use lockbench_kernels::visibility::{Tally, ViewWorker, Visibility};

/// The last number drawn, and the active transactions.
#[derive(Default)]
struct TreeTable(Mutex<(u64, BTreeMap<TrxId, Status>)>);

impl TrxTable for TreeTable {
    fn worker(&self) -> Box<dyn TrxWorker + '_> {
        Box::new(self)
    }
}

impl TrxWorker for &TreeTable {
    fn begin(&mut self) -> Trx {
        let (last, active) = &mut *self.0.lock().unwrap();
        *last += 1;
        active.insert(TrxId(*last), Status::Running);
        Trx::new(TrxId(*last))
    }

    fn prepare(&mut self, trx: &Trx) -> CommitNo {
        let (last, active) = &mut *self.0.lock().unwrap();
        *last += 1;
        active.insert(trx.id(), Status::Prepared(CommitNo(*last)));
        CommitNo(*last)
    }

    fn finish(&mut self, trx: Trx) {
        self.0.lock().unwrap().1.remove(&trx.id());
    }

    fn look_up(&mut self, id: TrxId) -> Option<Status> {
        self.0.lock().unwrap().1.get(&id).copied()
    }

    fn min_id(&mut self) -> TrxId {
        let (last, active) = &*self.0.lock().unwrap();
        active.keys().next().copied().unwrap_or(TrxId(last + 1))
    }

    fn snapshot(&mut self, ids: &mut Vec<TrxId>) -> TrxId {
        let (last, active) = &*self.0.lock().unwrap();
        *ids = active.keys().copied().collect();
        TrxId(last + 1)
    }
}

#[test]
fn a_transaction_table() {
    let table: Box<dyn TrxTable> = Box::new(TreeTable::default());
    let (mut writer, mut reader) = (table.worker(), table.worker());
    let trx = writer.begin();
    let (id, number) = (trx.id(), writer.prepare(&trx));
    assert_eq!((reader.min_id(), reader.look_up(id)), (id, Some(Status::Prepared(number))));
    writer.finish(trx);
    assert_eq!(reader.look_up(id), None);
}

/// The last id drawn, and every finished transaction in commit order. It never allows a purge.
#[derive(Default)]
struct CommitLog(Mutex<(u64, Vec<TrxId>)>);

struct LogWorker<'a> {
    log: &'a CommitLog,
    /// How many commits the view sees.
    view: usize,
    tally: Tally,
}

impl Visibility for CommitLog {
    fn worker(&self) -> Box<dyn ViewWorker + '_> {
        Box::new(LogWorker { log: self, view: 0, tally: Tally::default() })
    }

    fn horizon(&self) -> CommitNo {
        CommitNo(0)
    }
}

impl ViewWorker for LogWorker<'_> {
    fn begin(&mut self) -> Trx {
        let last = &mut self.log.0.lock().unwrap().0;
        *last += 1;
        Trx::new(TrxId(*last))
    }

    fn finish(&mut self, trx: Trx) -> CommitNo {
        let commits = &mut self.log.0.lock().unwrap().1;
        commits.push(trx.id());
        CommitNo(commits.len() as u64)
    }

    fn open_view(&mut self) -> CommitNo {
        self.view = self.log.0.lock().unwrap().1.len();
        CommitNo(self.view as u64 + 1)
    }

    fn sees(&mut self, writer: TrxId) -> bool {
        self.tally.searches += 1;
        writer == TrxId(0) || self.log.0.lock().unwrap().1[..self.view].contains(&writer)
    }

    fn close_view(&mut self) {}

    fn tally(&self) -> Tally {
        self.tally
    }
}

#[test]
fn a_read_view() {
    let visibility: Box<dyn Visibility> = Box::new(CommitLog::default());
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let trx = writer.begin();
    let id = trx.id();
    reader.open_view();
    let number = writer.finish(trx);
    assert!(!reader.sees(id));
    assert!(reader.open_view() > number && reader.sees(id));
    assert_eq!(reader.tally().searches, 2);
}

/// Every write that was ever registered. A scan conservatively conflicts with all of them, however
/// old, except its own.
#[derive(Default)]
struct WriteLog(Mutex<Vec<Write>>);

struct Scanner<'a> {
    log: &'a WriteLog,
    scanned: Vec<(RangeId, RangeInclusive<u64>)>,
    own_writes: std::ops::Range<usize>,
}

impl RangeRegistry for WriteLog {
    fn worker(&self) -> Box<dyn RangeWorker + '_> {
        Box::new(Scanner { log: self, scanned: Vec::new(), own_writes: 0..0 })
    }
}

impl RangeWorker for Scanner<'_> {
    fn observe(&mut self, range: RangeId, keys: RangeInclusive<u64>) {
        self.scanned.push((range, keys));
    }

    fn narrow(&mut self, keys: RangeInclusive<u64>) {
        self.scanned.last_mut().unwrap().1 = keys;
    }

    fn register(&mut self, writes: &[Write]) {
        let mut log = self.log.0.lock().unwrap();
        self.own_writes = log.len()..log.len() + writes.len();
        log.extend(writes);
    }

    fn validate(&mut self) -> Result<(), Conflict> {
        let log = self.log.0.lock().unwrap();
        let mut others = log[..self.own_writes.start].iter().chain(&log[self.own_writes.end..]);
        let was_scanned = |write: &Write| {
            self.scanned
                .iter()
                .any(|(range, keys)| *range == write.range && keys.contains(&write.key))
        };
        if others.any(was_scanned) { Err(Conflict::Overlap) } else { Ok(()) }
    }

    fn finish(&mut self, _: Outcome) {
        self.scanned.clear();
        self.own_writes = 0..0;
    }

    fn examined(&self) -> u64 {
        0
    }
}

#[test]
fn a_range_registry() {
    let registry: Box<dyn RangeRegistry> = Box::new(WriteLog::default());
    let (mut scanner, mut writer) = (registry.worker(), registry.worker());
    scanner.observe(RangeId(0), 10..=19);
    for (key, verdict) in [(25, Ok(())), (15, Err(Conflict::Overlap))] {
        writer.register(&[Write { range: RangeId(0), key }]);
        writer.finish(Outcome::Committed);
        assert_eq!(scanner.validate(), verdict);
    }
}

struct Countdown {
    /// How many of the round's tasks have not been taken, or `None` once closed.
    untaken: Mutex<Option<usize>>,
    changed: Condvar,
}

impl Countdown {
    fn set(&self, untaken: Option<usize>) {
        *self.untaken.lock().unwrap() = untaken;
        self.changed.notify_all();
    }
}

// SAFETY: the count falls under one mutex, so each submitted number is taken once, after `submit`.
unsafe impl Dispatch for Countdown {
    fn submit(&self, tasks: usize) {
        self.set(Some(tasks));
    }

    fn take(&self, _purger: usize) -> Option<usize> {
        let untaken = self.untaken.lock().unwrap();
        let mut untaken = self.changed.wait_while(untaken, |left| *left == Some(0)).unwrap();
        *untaken = untaken.map(|left| left - 1);
        *untaken
    }

    fn close(&self) {
        self.set(None);
    }
}

#[test]
fn a_purge_queue() {
    let dispatch = Countdown { untaken: Mutex::new(Some(0)), changed: Condvar::new() };
    let Handles { mut producers, mut coordinator, mut purgers } =
        Handles::<Native, &str>::new(Config::new(1, 1), Box::new(dispatch));
    let purger = std::thread::spawn(move || {
        let mut purged = Vec::new();
        while purgers[0].purge_next(|_, record| purged.push(record)) {}
        purged
    });
    producers[0].append(CommitNo(1), "old");
    producers[0].append(CommitNo(7), "still needed");
    assert_eq!(coordinator.run_round(CommitNo(5)), 1);
    drop(coordinator);
    assert_eq!(purger.join().unwrap(), ["old"]);
}
