//! Protocols that are broken on purpose, to show that the checks notice.

use std::collections::BTreeMap;
use std::time::Duration;

use lockbench_checker::{Anomaly, Finding, Level};
use lockbench_core::protocol::{
    Attempt, Change, Context, OpenContext, Protocol, Purpose, Release, Row, Storage, TxnManager,
};
use lockbench_core::{Abort, RowId, Setup, assemble};
use lockbench_engine::Database;
use lockbench_engine::testing::{params, protocol, run, workload};
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::{Config, LockWord, OnConflict};
use lockbench_kernels::platform::Native;
use lockbench_protocols::locking::frame::{Locking, LockingTxn};

type Word = LockWord<Native>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Bug {
    /// The control: nothing is broken.
    None,
    /// Releases its locks after each write.
    EarlyRelease,
    /// Undoes its updates without first rolling back those who saw them.
    NoCascade,
    /// Leaves its writes behind when it aborts.
    NoUndo,
    /// Drops the writes that guard a tree's gaps.
    NoGapWrite,
    /// Answers a reader without waiting for the commits that it saw.
    HastyReader,
    /// Answers a writer without waiting for its own record.
    HastyWriter,
    /// Answers each plain read of a row with what the client first read there.
    StaleReads,
    /// Releases its locks after each plain read until it writes, which is still read committed.
    NoSnapshot,
}

pub(super) struct BrokenClient<'a>(LockingTxn<'a, Native>, Bug, BTreeMap<RowId, Vec<u64>>);

pub(super) struct Broken<T>(pub(super) T, pub(super) Bug);

impl Protocol<Native> for Broken<Locking<Native>> {
    type Header = Word;
    type TxnManager<'a> = BrokenClient<'a>;
    const RELEASE: Release = Release::Durable;

    fn txn_manager<'a>(
        &'a self,
        storage: &'a Storage<Word>,
        client: usize,
    ) -> Self::TxnManager<'a> {
        BrokenClient(self.0.txn_manager(storage, client), self.1, BTreeMap::new())
    }
}

impl<'a> TxnManager<'a, Native> for BrokenClient<'a> {
    type Header = Word;

    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, Native>) {
        self.0.begin(attempt, cx);
    }

    fn read(
        &mut self,
        row: Row<'a, Word>,
        purpose: Purpose,
        image: &mut [u64],
        cx: &mut Context<'_, Native>,
    ) -> Result<(), Abort> {
        self.0.read(row, purpose, image, cx)?;
        match (self.1, purpose) {
            (_, Purpose::Update) => {}
            (Bug::StaleReads, _) => {
                let first = self.2.entry(row.id).or_insert_with(|| image.to_vec());
                image.copy_from_slice(first);
            }
            (Bug::NoSnapshot, _) if cx.commit.mark().is_none() => {
                self.0.release(cx);
                // Long enough for a writer to commit before the next read.
                std::thread::sleep(Duration::from_millis(1));
            }
            _ => {}
        }
        Ok(())
    }

    fn modify(
        &mut self,
        row: Row<'a, Word>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, Native>,
    ) -> Result<bool, Abort> {
        if self.1 == Bug::NoGapWrite && matches!(change, Change::Touch) {
            return Ok(true);
        }
        let changed = self.0.modify(row, change, image, cx)?;
        if self.1 == Bug::EarlyRelease {
            self.0.release(cx);
        }
        Ok(changed)
    }

    fn commit(&mut self, cx: &mut Context<'_, Native>) -> Result<(), Abort> {
        self.0.commit(cx)?;
        match self.1 {
            Bug::HastyReader => cx.commit.forget_seen(),
            Bug::HastyWriter => cx.commit.forget_to_harden(),
            _ => {}
        }
        Ok(())
    }

    fn abort(&mut self, cx: &mut Context<'_, Native>) {
        match self.1 {
            Bug::NoCascade => {
                self.0.undo.roll_back::<Native>();
                // Lets the later updaters commit, as if nothing had happened.
                if self.0.locker.commit(|| ()).is_ok() {
                    return self.0.release(cx);
                }
            }
            Bug::NoUndo => self.0.undo.forget(),
            _ => {}
        }
        self.0.abort(cx);
    }
}

/// Runs a hotspot whose transactions sleep between statements, so that they overlap.
fn run_with(bug: Bug, strategy: Strategy) -> Database {
    run_on("hotspot", "rollback=0.3 op-delay=200us hot-threshold=0", bug, strategy)
}

fn run_on(name: &str, settings: &str, bug: Bug, strategy: Strategy) -> Database {
    let params = params(workload(name), settings);
    let setup = Setup::new(&params, 4).with(|it| (it.cpus, it.record) = (2, true));
    let refuse = |table: &mut Config| {
        // There is no detector.
        if name == "ycsb" {
            table.on_conflict = OnConflict::Refuse;
        }
    };
    let open = |open_cx: &OpenContext<'_>| {
        assemble(Broken(Locking::new(open_cx, strategy, refuse), bug), open_cx)
    };
    let loaded = workload(name).make(&setup).unwrap();
    let database = Database::open_with(loaded, open, &setup).unwrap();
    run(&database, 4, 40);
    database
}

/// Each bug passes the protocol's isolation level, and only what it promises beyond that finds it.
#[test]
fn the_promises_beyond_a_level_each_catch_a_bug() {
    let (one_row, early) = ("rows=1 ops=1 release=append", Anomaly::EarlyAcknowledgement);
    for (bug, promises_of, settings, anomaly) in [
        (Bug::HastyReader, "detect", format!("{one_row} commit=1ms"), early),
        (Bug::HastyReader, "detect", format!("{one_row} replica-delay=1ms"), early),
        (Bug::HastyWriter, "detect", format!("{one_row} commit=1ms flushes=2"), early),
        (Bug::StaleReads, "detect", one_row.into(), Anomaly::StaleRead),
        (Bug::StaleReads, "tictoc", one_row.into(), Anomaly::MissedOwnCommit),
        (Bug::NoSnapshot, "innodb", "rows=3 ops=3 backoff-max=2us".into(), Anomaly::ReadSkew),
    ] {
        let history =
            |bug| run_on("ycsb", &settings, bug, Strategy::Plain).take_history().unwrap().unwrap();
        let promised = protocol(promises_of).guarantees().unwrap();
        let sound = history(Bug::None).check_guarantees(promised);
        assert!(sound.is_valid(), "{settings}: {sound}");

        let broken = history(bug);
        assert!(broken.check(promised.level()).is_valid(), "{bug:?}");
        let verdict = broken.check_guarantees(promised);
        let found = verdict.findings.iter().any(|finding| finding.anomaly == anomaly);
        assert!(found, "{bug:?}, {settings}: {verdict}");
    }
}

#[test]
fn the_hotspot_check_catches_each_broken_protocol() {
    for (bug, strategy) in [
        (Bug::EarlyRelease, Strategy::Plain),
        (Bug::NoCascade, Strategy::Group),
        (Bug::NoUndo, Strategy::Plain),
    ] {
        assert_eq!(run_with(Bug::None, strategy).check(), Ok(()));
        assert!(run_with(bug, strategy).check().is_err(), "{bug:?} went unnoticed");
    }
}

#[test]
fn the_history_checker_names_an_early_release_and_a_skipped_cascade() {
    for (bug, strategy) in [(Bug::EarlyRelease, Strategy::Plain), (Bug::NoCascade, Strategy::Group)]
    {
        let judge = |bug| {
            run_with(bug, strategy).take_history().unwrap().unwrap().check(Level::Serializable)
        };
        assert!(judge(Bug::None).is_valid());
        let verdict = judge(bug);
        let dirty = |finding: &Finding| finding.anomaly == Anomaly::AbortedRead;
        assert!(verdict.findings.iter().any(dirty), "{bug:?}: {verdict}");
    }
}
