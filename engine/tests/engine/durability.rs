//! Kills a process in mid-run, and replays its log.
//!
//! The child is this test binary again. It reports each commit on its standard output only after the
//! engine has acknowledged it, so the log must hold every commit reported.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use lockbench_core::log::LOG_FILE;
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::protocol::Isolation;
use lockbench_core::workload::{Program, Rows, TableSpec, Workload};
use lockbench_core::{Abort, RowId, Setup, TableId, Transaction};
use lockbench_engine::testing::{self, params, protocol, run, workload};
use lockbench_engine::{Database, protocols};

const CLIENTS: usize = 6;
/// Far more than a child lives for, but an orphan ends.
const MOST_TRANSACTIONS: u64 = 20_000;
const SETTINGS: &str = "LOCKBENCH_CRASH_SETTINGS";
const FOLDER: &str = "LOCKBENCH_CRASH_FOLDER";

/// One row, which counts all commits.
const TOTAL: RowId = TableId(0).row(0);
/// A row for each client, which counts its commits.
const COUNTS: TableId = TableId(1);
/// A row for each commit, with the total that it found.
const RECEIPTS: TableId = TableId(2);

fn receipt(client: usize, serial: u64) -> RowId {
    RECEIPTS.row(serial * CLIENTS as u64 + client as u64)
}

/// A transaction writes all three tables. Every fifth then rolls back.
struct Receipts;

impl Workload for Receipts {
    fn tables(&self) -> Vec<TableSpec> {
        let clients = CLIENTS as u64;
        [("total", 1), ("count", clients), ("receipt", clients * MOST_TRANSACTIONS)]
            .map(|(name, rows)| TableSpec::array(name, 1, rows))
            .into()
    }

    fn procedures(&self) -> Vec<Procedure> {
        let step = Step::new(TOTAL.table(), Use::Write).or(COUNTS, Use::Write);
        let step = step.or(RECEIPTS, Use::Insert).repeats(true).may_abort(true);
        vec![Procedure::new("entry", vec![step])]
    }

    fn load(&self, rows: &dyn Rows) {
        rows.load(TOTAL, &[0]);
        (0..CLIENTS as u64).for_each(|client| rows.load(COUNTS.row(client), &[0]));
    }

    fn program(&self, client: usize, _: u64) -> Box<dyn Program + '_> {
        Box::new(Clerk { client, drawn: 0, commits: 0 })
    }

    /// Every commit is there whole or not at all, and none is missing before a later one.
    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let mut totals_found = Vec::new();
        for (client, count) in counts(rows).into_iter().enumerate() {
            for serial in 0..count + 3 {
                let found = value(rows, receipt(client, serial));
                if found.is_some() != (serial < count) {
                    return Err(format!("client {client} is at {count}; {serial} is {found:?}"));
                }
                totals_found.extend(found);
            }
        }
        totals_found.sort_unstable();
        let total = value(rows, TOTAL).unwrap();
        let whole = totals_found.iter().copied().eq(0..total);
        whole.then_some(()).ok_or(format!("the total is {total}; receipts: {totals_found:?}"))
    }
}

fn value(rows: &dyn Rows, row: RowId) -> Option<u64> {
    rows.get(row, &mut Vec::new()).map(|fields| fields[0])
}

fn counts(rows: &dyn Rows) -> [u64; CLIENTS] {
    std::array::from_fn(|client| value(rows, COUNTS.row(client as u64)).unwrap())
}

struct Clerk {
    client: usize,
    drawn: u64,
    commits: u64,
}

impl Program for Clerk {
    fn draw(&mut self) -> usize {
        self.drawn += 1;
        0
    }

    fn targets(&self, _: usize, targets: &mut Vec<Target>) {
        let rows = [TOTAL, COUNTS.row(self.client as u64), receipt(self.client, self.commits)];
        let kinds = [Use::Write, Use::Write, Use::Insert];
        targets.extend(rows.into_iter().zip(kinds).map(|(row, kind)| Target { row, kind }));
    }

    fn run(&mut self, _: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        let mut found = 0;
        txn.update(TOTAL, &mut |fields| (found, fields[0]) = (fields[0], fields[0] + 1))?;
        txn.update(COUNTS.row(self.client as u64), &mut |fields| fields[0] += 1)?;
        txn.insert(receipt(self.client, self.commits), &[found])?;
        if self.drawn.is_multiple_of(5) { Err(Abort::USER) } else { Ok(()) }
    }

    fn committed(&mut self) {
        self.commits += 1;
        // One write, which is not captured as `println!` would be.
        let line = format!("\nacknowledged {}\n", self.client);
        std::io::stdout().write_all(line.as_bytes()).unwrap();
    }
}

/// `settings` start with the protocol's name.
fn open(settings: &str, folder: &Path) -> Database {
    let about = protocol(settings.split(' ').next().unwrap());
    let params = params(workload("churn"), settings);
    let setup = Setup::new(&params, CLIENTS).with(|it| (it.cpus, it.folder) = (2, folder));
    let open = testing::opener(about);
    Database::open_with(Box::new(Receipts), open, &setup).unwrap()
}

/// Runs a child until it has reported `commits`, and kills it. Returns all that it reported.
fn crash(settings: &str, folder: &Path, commits: u64) -> [u64; CLIENTS] {
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["--exact", "durability::a_killed_run_is_restored_from_its_log"])
        .env(SETTINGS, format!("{settings} commit=fsync backoff-max=1ms"))
        .env(FOLDER, folder)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut reported = [0; CLIENTS];
    for line in BufReader::new(child.stdout.take().unwrap()).lines() {
        if let Some(client) = line.unwrap().strip_prefix("acknowledged ") {
            reported[client.parse::<usize>().unwrap()] += 1;
            if reported.iter().sum::<u64>() == commits {
                child.kill().unwrap();
            }
        }
    }
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGKILL), "{settings}");
    reported
}

/// Replays the log, and returns each client's commits once they are found whole.
fn recover(settings: &str, folder: &Path) -> [u64; CLIENTS] {
    let database = open(settings, folder);
    let restored = database.recover(folder).unwrap();
    assert_eq!(database.check(), Ok(()), "{settings}");
    assert_eq!(value(database.rows(), TOTAL), Some(restored), "{settings}");
    counts(database.rows())
}

#[test]
fn a_killed_run_is_restored_from_its_log() {
    if let (Ok(settings), Some(folder)) = (env::var(SETTINGS), env::var_os(FOLDER)) {
        run(&open(&settings, folder.as_ref()), CLIENTS, MOST_TRANSACTIONS as usize);
        return;
    }
    let protocols = protocols::ALL.iter().filter(|about| about.isolation != Isolation::None);
    let more = [
        "group hot-threshold=0",
        "group hot-threshold=0 cross-shard=0.5 shard-delay=20us",
        "innodb hot-lock=group hot-threshold=0",
        "detect replica-delay=100us replica-ack=thread",
    ];
    for (commits, settings) in (30..).zip(protocols.map(|about| about.name).chain(more)) {
        let folder = tempfile::tempdir().unwrap();
        let reported = crash(settings, folder.path(), commits);
        let restored = recover(settings, folder.path());
        // A client's last commit may have been durable, and killed before it could be reported.
        let kept = reported.iter().zip(restored).all(|(&told, has)| has == told || has == told + 1);
        assert!(kept, "{settings}: acknowledged {reported:?}, restored {restored:?}");
    }
}

#[test]
fn a_torn_tail_is_dropped() {
    let (settings, folder) = ("group hot-threshold=0", tempfile::tempdir().unwrap());
    crash(settings, folder.path(), 40);
    let total = || recover(settings, folder.path()).iter().sum::<u64>();
    let (whole, path) = (total(), folder.path().join(LOG_FILE));
    let mut log = fs::read(&path).unwrap();
    // A head, and three writes of an id, a length, a tag and a field.
    let record_bytes = 8 * (1 + 3 * 4);
    let last = (whole as usize - 1) * record_bytes;
    for kept in [record_bytes - 9, 44, 8, 3] {
        // Torn by a power cut: the rest of the extent is still zeros.
        log[last + kept..].fill(0);
        fs::write(&path, &log).unwrap();
        assert_eq!(total(), whole - 1, "{kept} bytes, then zeros");
        fs::write(&path, &log[..last + kept]).unwrap();
        assert_eq!(total(), whole - 1, "{kept} bytes, then the end");
    }
}

#[test]
fn the_check_notices_part_of_a_commit() {
    for row in [TOTAL, COUNTS.row(2), receipt(2, 0)] {
        let database = open("detect", Path::new("."));
        assert_eq!(database.check(), Ok(()));
        database.rows().load(row, &[1]);
        assert!(database.check().is_err(), "{row:?}");
    }
}
