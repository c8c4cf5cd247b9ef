//! TDSQL's kernel path, which is InnoDB's: row locks for writes, snapshot reads, background purge.
//!
//! A plain read goes through a view that the attempt opens at its first such read. A write, or a
//! read for update, waits for the row's lock and then acts on the newest version, whatever the view
//! shows. That is where it differs from `si`: writers queue instead of aborting, but an update can
//! be lost by a transaction that reads a row plainly and writes it back. InnoDB calls this
//! repeatable read. The strongest standard level that it always meets is read committed, and
//! `--verify` holds it to `snapshot-reads` as well.
//!
//! Each part is a kernel, chosen by a parameter: `lock-table`, `hot-lock`, `trx-table`,
//! `visibility` and `purge`.
//!
//! Source: "TDSQL: Tencent Distributed Database System" (VLDB 2024), sections 3.3.2 and 3.3.6.
//! There are no gap locks, since a scan is always a plain read, and no table locks, which TDSQL
//! removes. A commit is durable before it is visible, as it is in MySQL with a binary log, unless
//! `release=append`, which is MariaDB without one.
//!
//! # Group locking
//!
//! A group's members update each other's uncommitted versions. A view that saw one without those
//! before it would show part of a transaction. So at their release they become visible in order: a
//! row's `protocol_word` names the client that wrote its newest version, and the next updater waits
//! for that client.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::figures::part;
use lockbench_core::locks;
use lockbench_core::protocol::{
    About, Attempt, Change, Context, Isolation, OpenContext, Opened, ProtocolFactory, Purpose,
    TxnManager,
};
use lockbench_core::waiting::{Awaited, Waiter, Waiting};
use lockbench_core::{Abort, Figure};
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::platform::Atomic;
use lockbench_kernels::visibility::{Tally, Visibility};

use super::snapshots::purge::{self, HistoryList, Purge};
use super::snapshots::{self, SnapshotHeader, SnapshotProtocol, SnapshotRow, SnapshotTxn};
use super::versions::VersionTs;

const HOT_LOCK: Param<&str> = Param::choice(
    "hot-lock",
    &["none", "queue", "group"],
    "What innodb does for the writers of a hot row: nothing, queue locking or group locking",
);

const PARAMS: [Spec; snapshots::PARAMS.len() + 3] = snapshots::concat_params(
    &snapshots::PARAMS,
    &[HOT_LOCK.spec(), purge::PARAMS[0], purge::PARAMS[1]],
);

/// Opens `innodb`.
pub struct Factory;

impl ProtocolFactory for Factory {
    const ABOUT: About =
        snapshots::about("innodb", "Snapshot reads; writes lock and change the newest row; purge")
            .with_isolation(Isolation::ReadCommitted)
            .with_snapshot_reads()
            .with_params(&PARAMS)
            // The purge workers, their coordinator, the detector and the cleaner.
            .with_background_threads(|params| params.get(purge::PURGE_THREADS) as usize + 3)
            .with_in_force(|open_cx, values| {
                snapshots::in_force(open_cx, values);
                let hot_lock = open_cx.setup.params.get(HOT_LOCK);
                values.only_with(
                    locks::HOT_THRESHOLD,
                    "hot-lock=queue or group",
                    hot_lock != "none",
                );
                values.only_with(locks::QUEUE_TIMEOUT, "hot-lock=queue", hot_lock == "queue");
                values.only_with(locks::GROUP_SIZE, "hot-lock=group", hot_lock == "group");
            });

    fn open<P: Platform>(open_cx: &OpenContext<'_>) -> Opened {
        let setup = &open_cx.setup;
        let hot_rows = match setup.params.get(HOT_LOCK) {
            "queue" => Strategy::Queue,
            "group" => Strategy::Group,
            _ => Strategy::Plain,
        };
        let order = (hot_rows == Strategy::Group).then(|| VisibilityOrder {
            unfinished: (0..setup.clients).map(|_| CachePadded::default()).collect(),
            waiting: Waiting::new(setup),
        });
        snapshots::open::<P>(InnoDb { purge: Purge::new(setup), order }, hot_rows, open_cx)
    }
}

const IDS_COPIED: &str = "ids copied into views";
const SEARCHES: &str = "visibility searches";
const PREPARED_WAITS: &str = "waits for prepared rows";

struct InnoDb<P: Platform> {
    purge: Purge<P>,
    /// Only under group locking.
    order: Option<VisibilityOrder<P>>,
}

impl<P: Platform> SnapshotProtocol<P> for InnoDb<P> {
    type TxnManager<'a> = InnoDbTxn<'a, P>;

    fn txn_manager<'a>(&'a self, snapshot: SnapshotTxn<'a, P>, client: usize) -> InnoDbTxn<'a, P> {
        let member = self.order.as_ref().map(|order| GroupMember {
            order,
            client,
            waiter: order.waiting.waiter(client),
            predecessors: Vec::new(),
        });
        InnoDbTxn {
            snapshot,
            history: self.purge.history(client),
            member,
            reported: Tally::default(),
        }
    }

    fn background_threads(&self) -> Vec<&'static str> {
        self.purge.threads()
    }

    fn background(&self, visibility: &dyn Visibility, index: usize) {
        self.purge.run(visibility, index);
    }

    fn stop_background(&self) {
        self.purge.stop();
    }

    fn waits(&self) -> String {
        self.order.iter().map(|order| order.waiting.describe()).collect()
    }

    fn figures(&self) -> Vec<Figure> {
        [IDS_COPIED, SEARCHES, PREPARED_WAITS, purge::STALLS].map(Figure::per_commit).into()
    }
}

/// Makes the members of a group visible in the order of their updates.
struct VisibilityOrder<P: Platform> {
    /// Indexed by client: the timestamp of its versions that are not yet visible, or else
    /// [`VersionTs::NOBODY`].
    unfinished: Box<[CachePadded<P::AtomicU64>]>,
    waiting: Waiting<P>,
}

/// One client's part in keeping the [`VisibilityOrder`].
struct GroupMember<'a, P: Platform> {
    order: &'a VisibilityOrder<P>,
    client: usize,
    waiter: Waiter<'a, P>,
    /// The rows updated, each with the client and the timestamp of the version that was found
    /// there.
    predecessors: Vec<(SnapshotRow<'a, P>, usize, VersionTs)>,
}

impl<'a, P: Platform> GroupMember<'a, P> {
    /// Records whose version the attempt `found` in a row. Call it after an update or a read for
    /// update, while the attempt still has the row to itself.
    fn record_predecessor(&mut self, row: SnapshotRow<'a, P>, found: VersionTs, own: VersionTs) {
        if found != own {
            self.predecessors.push((row, row.header.protocol_word.load(Relaxed) as usize, found));
        }
        if row.header.chain.head().timestamp() == own {
            self.order.unfinished[self.client].store(own.0, Relaxed);
            row.header.protocol_word.store(self.client as u64, Relaxed);
        }
    }

    /// Waits until the writers of those versions are visible. They have all been appended to the
    /// log, so none of them waits for a transaction that is still running.
    fn await_predecessors(&mut self) {
        // A loaded row has no writer.
        for &(_, client, timestamp) in
            self.predecessors.iter().filter(|&&(.., timestamp)| timestamp.0 != 0)
        {
            let word = &self.order.unfinished[client];
            self.waiter.wait_while(Awaited::Client(client), word, |word| word == timestamp.0);
        }
    }

    fn restore_last_writers(&self) {
        for &(row, client, _) in self.predecessors.iter().rev() {
            row.header.protocol_word.store(client as u64, Relaxed);
        }
    }

    fn finish(&mut self, cx: &mut Context<'_, P>) {
        let word = &self.order.unfinished[self.client];
        if word.load(Acquire) != VersionTs::NOBODY.0 {
            word.store(VersionTs::NOBODY.0, Release);
            self.waiter.wake([Awaited::Client(self.client)]);
        }
        self.predecessors.clear();
        cx.add_waits(&mut self.waiter);
    }
}

struct InnoDbTxn<'a, P: Platform> {
    snapshot: SnapshotTxn<'a, P>,
    history: HistoryList<'a, P>,
    member: Option<GroupMember<'a, P>>,
    /// The visibility kernel's counters, as they were when last reported.
    reported: Tally,
}

impl<P: Platform> InnoDbTxn<'_, P> {
    #[inline]
    fn end(&mut self, cx: &mut Context<'_, P>) {
        let number = self.snapshot.versions.finish();
        self.member.iter_mut().for_each(|member| member.finish(cx));
        self.snapshot.end(cx);
        number.into_iter().for_each(|number| self.history.append(number));

        let tally = self.snapshot.versions.views.tally();
        cx.tally(IDS_COPIED, tally.ids_copied - self.reported.ids_copied);
        cx.tally(SEARCHES, tally.searches - self.reported.searches);
        cx.tally(PREPARED_WAITS, tally.waits - self.reported.waits);
        cx.spent(part::WAITING, tally.waited - self.reported.waited);
        self.reported = tally;
    }
}

impl<'a, P: Platform> TxnManager<'a, P> for InnoDbTxn<'a, P> {
    type Header = SnapshotHeader<P>;
    const GUARDS_GAPS: bool = false;

    #[inline]
    fn begin(&mut self, attempt: Attempt, cx: &mut Context<'_, P>) {
        self.history.throttle(cx);
        self.snapshot.versions.undo.reclaim_below(self.history.purged, cx);
        self.snapshot.locks.locker.set_age(attempt.age);
    }

    #[inline]
    fn read(
        &mut self,
        row: SnapshotRow<'a, P>,
        purpose: Purpose,
        image: &mut [u64],
        _: &mut Context<'_, P>,
    ) -> Result<(), Abort> {
        if purpose == Purpose::Update {
            let SnapshotTxn { locks, versions } = &mut self.snapshot;
            locks.read_for_update(locks.lock_in(row.id, &row.header.lock), || {
                row.load::<P>(image);
                let found = row.header.chain.head().timestamp();
                self.member
                    .iter_mut()
                    .for_each(|member| member.record_predecessor(row, found, versions.timestamp()));
            })
        } else {
            self.snapshot.versions.read(row, image);
            Ok(())
        }
    }

    #[inline]
    fn modify(
        &mut self,
        row: SnapshotRow<'a, P>,
        change: Change<'_>,
        image: &mut [u64],
        cx: &mut Context<'_, P>,
    ) -> Result<bool, Abort> {
        self.snapshot.update(row, |versions| {
            let Some(member) = &mut self.member else {
                return versions.modify(row, change, image, cx);
            };
            let found = row.header.chain.head().timestamp();
            let changed = versions.modify(row, change, image, cx);
            member.record_predecessor(row, found, versions.timestamp());
            changed
        })
    }

    #[inline]
    fn commit(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        let SnapshotTxn { locks, versions } = &mut self.snapshot;
        versions.close_view();
        locks.locker.commit(|| {
            // Prepare no sooner than this. Readers may wait for a prepared transaction, and an
            // earlier member of the group may be one of those readers.
            if cx.is_cross_shard() {
                versions.prepare();
            }
            cx.append();
        })?;
        cx.await_release();
        self.member.iter_mut().for_each(GroupMember::await_predecessors);
        self.end(cx);
        Ok(())
    }

    fn confirm_reads(&mut self, cx: &mut Context<'_, P>) -> Result<(), Abort> {
        self.snapshot.locks.confirm_reads(cx)
    }

    fn abort(&mut self, cx: &mut Context<'_, P>) {
        let SnapshotTxn { locks, versions } = &mut self.snapshot;
        locks.locker.roll_back(|| {
            versions.roll_back();
            self.member.iter().for_each(GroupMember::restore_last_writers);
        });
        self.end(cx);
    }
}
