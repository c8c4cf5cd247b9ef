//! The log in which one client records its attempts. It is a few flat arrays that are appended to,
//! so recording is cheap and needs no synchronization.

use std::ops::RangeInclusive;

use super::ids::{AttemptId, ClientId, Item, SERIAL_BITS, Seen, TableId, Version, WRITE_BITS};

/// The durable clock of a commit that never became durable.
pub(super) const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OpKind {
    Read,
    /// A read of the newest version, under the row's lock.
    LockingRead,
    /// A write that has not reached the store. `present` is the row's state after it.
    Buffered {
        present: bool,
    },
    /// A write that has reached the store. The operation's `version` and `found` tell what it
    /// replaced.
    Installed {
        present: bool,
    },
    /// A range scan. The operation's `key` and the bits of its `version` are the ends of the range.
    Scan,
    /// A row or tombstone that the preceding scan returned.
    Row,
}

/// An operation in 24 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Op {
    pub(super) key: u64,
    pub(super) version: Version,
    pub(super) table: TableId,
    pub(super) found: bool,
    pub(super) kind: OpKind,
}

impl Op {
    #[inline]
    pub(super) fn item(&self) -> Item {
        Item { table: self.table, key: self.key }
    }

    #[inline]
    pub(super) fn seen(&self) -> Seen {
        Seen { version: self.version, present: self.found }
    }

    /// If this is an installed write, what it replaced.
    #[inline]
    pub(super) fn replaced(&self) -> Option<Seen> {
        matches!(self.kind, OpKind::Installed { .. }).then(|| self.seen())
    }

    /// If this is a write, whether it leaves a row.
    #[inline]
    pub(super) fn leaves_row(&self) -> Option<bool> {
        match self.kind {
            OpKind::Buffered { present } | OpKind::Installed { present } => Some(present),
            OpKind::Read | OpKind::LockingRead | OpKind::Scan | OpKind::Row => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Attempt {
    pub(super) first_op: u32,
    pub(super) first_write: u32,
    pub(super) began: u64,
    pub(super) ended: u64,
    pub(super) committed: bool,
}

/// A position in a [`ClientLog`], to [rewind](ClientLog::rewind) to.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    ops: usize,
    writes: usize,
}

/// One client's attempts, each with its operations in program order.
///
/// An isolation level does not trust the clocks given to [`begin`](Self::begin) and
/// [`commit`](Self::commit). They only suggest where to start looking for an order that explains
/// the scans, so a wrong clock costs time and never raises an alarm. Any clock that the clients
/// roughly share will do.
///
/// [Real time](crate::Guarantees::real_time) and [durability](crate::Guarantees::durability) do
/// trust them. All clients must then share one clock, and read it before an attempt takes its
/// snapshot or timestamp, and again when its commit is acknowledged.
///
/// ```
/// use lockbench_checker::recorded::{ClientId, ClientLog, History, Item, Seen, TableId};
///
/// let item = Item { table: TableId(0), key: 7 };
/// let mut log = ClientLog::new(ClientId(0));
/// log.begin(100);
/// log.read(item, Seen::LOADED);
/// let stamp = log.write(item, true); // goes into the new row's bytes
/// log.installed(stamp, Seen::LOADED); // the store swapped it for the loaded row
/// log.commit(130);
/// let history = History::new(vec!["accounts".into()], vec![log]).unwrap();
/// assert_eq!(history.attempts(), 1);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClientLog {
    pub(super) client: ClientId,
    pub(super) attempts: Vec<Attempt>,
    pub(super) ops: Vec<Op>,
    /// Where each write is in `ops`.
    pub(super) writes: Vec<u32>,
    /// The versions that were installed in the middle of a version chain, each with the next newer
    /// version.
    pub(super) spliced: Vec<(Version, Version)>,
    /// When each attempt became durable, up to the last for which that is known.
    durable: Vec<Option<u64>>,
    pub(super) overflowed: bool,
}

impl ClientLog {
    /// An empty log.
    pub fn new(client: ClientId) -> Self {
        Self {
            client,
            attempts: Vec::new(),
            ops: Vec::new(),
            writes: Vec::new(),
            spliced: Vec::new(),
            durable: Vec::new(),
            overflowed: false,
        }
    }

    /// Starts an attempt. It counts as aborted unless [`commit`](Self::commit) is called before
    /// the next one starts, so an abort needs no call.
    #[inline]
    pub fn begin(&mut self, clock: u64) -> AttemptId {
        self.overflowed |= self.attempts.len() >> SERIAL_BITS != 0;
        self.attempts.push(Attempt {
            first_op: self.ops.len() as u32,
            first_write: self.writes.len() as u32,
            began: clock,
            ended: clock,
            committed: false,
        });
        self.current()
    }

    /// Records a read. A write that keeps or depends on any of the old row, such as an update of
    /// one field or an insert that needs the key to be free, is a read and then a write.
    #[inline]
    pub fn read(&mut self, item: Item, seen: Seen) {
        self.push(OpKind::Read, item, seen);
    }

    /// Records a locking read: a `SELECT FOR UPDATE`, or the read half of an update, insert or
    /// delete. Only [snapshot reads](crate::Guarantees::snapshot_reads) tell it from a plain one.
    #[inline]
    pub fn read_for_update(&mut self, item: Item, seen: Seen) {
        self.push(OpKind::LockingRead, item, seen);
    }

    /// Records an update or insert (`present`) or a delete, and draws the stamp for the new row
    /// or tombstone. The write replaces nothing until it is [`installed`](Self::installed).
    ///
    /// # Panics
    /// If no attempt has begun.
    #[inline]
    pub fn write(&mut self, item: Item, present: bool) -> Version {
        self.writes.push(self.ops.len() as u32);
        self.push(OpKind::Buffered { present }, item, Seen::NOTHING);
        let attempt = self.current();
        let number = self.writes.len() as u32 - self.attempts[self.attempts.len() - 1].first_write;
        self.overflowed |= number >> WRITE_BITS != 0;
        Version::new(attempt, number)
    }

    /// Records that a stamp of this log entered the store, and what it replaced there.
    ///
    /// A committed attempt must install its last write of each item. Its earlier ones may stay in
    /// a buffer. Undoing a write is not recorded.
    ///
    /// # Panics
    /// If this log did not draw `version`.
    #[inline]
    pub fn installed(&mut self, version: Version, replaced: Seen) {
        if self.overflowed {
            return;
        }
        let attempt = version.attempt();
        assert!(attempt.client == self.client && version.write() > 0, "{version} is not ours");
        let write = self.attempts[attempt.serial as usize].first_write + version.write() - 1;
        let op = &mut self.ops[self.writes[write as usize] as usize];
        if let OpKind::Buffered { present } = op.kind {
            op.kind = OpKind::Installed { present };
        }
        (op.version, op.found) = (replaced.version, replaced.present);
    }

    /// As [`installed`](Self::installed), for a version linked into the middle of a chain:
    /// directly above `older` and directly beneath `newer`. Either may be uncommitted.
    pub fn installed_between(&mut self, version: Version, older: Seen, newer: Version) {
        self.installed(version, older);
        self.spliced.push((version, newer));
    }

    /// Records a scan of the keys that it really covered: one that stopped at a limit covered
    /// the range up to its last row. `rows` are the rows returned, in any order, the attempt's
    /// own included. Tombstones may be listed too, which spares the checker from inferring them.
    pub fn scan(
        &mut self,
        table: TableId,
        covered: RangeInclusive<u64>,
        rows: impl IntoIterator<Item = (u64, Seen)>,
    ) {
        let end = Seen::row(Version::from_bits(*covered.end()));
        self.push(OpKind::Scan, Item { table, key: *covered.start() }, end);
        for (key, seen) in rows {
            self.push(OpKind::Row, Item { table, key }, seen);
        }
    }

    /// A place to [`rewind`](Self::rewind) to, within the current attempt.
    pub fn mark(&self) -> Mark {
        Mark { ops: self.ops.len(), writes: self.writes.len() }
    }

    /// Forgets the operations since `mark`, for a part of an attempt that is thrown away and run
    /// again. None of its writes may have been seen by anyone, since their stamps are drawn anew.
    pub fn rewind(&mut self, mark: Mark) {
        self.ops.truncate(mark.ops);
        self.writes.truncate(mark.writes);
    }

    /// Marks the current attempt as committed.
    ///
    /// # Panics
    /// If no attempt has begun.
    #[inline]
    pub fn commit(&mut self, clock: u64) {
        let attempt = self.attempts.last_mut().expect("an attempt has begun");
        (attempt.committed, attempt.ended) = (true, clock);
    }

    /// Records when an attempt's commit became durable, or `u64::MAX` if it never did. This may be
    /// called at any time after the attempt began, and the last call counts. It means nothing for
    /// an attempt that aborts.
    ///
    /// # Panics
    /// If this log did not begin `attempt`.
    #[inline]
    pub fn durable(&mut self, attempt: AttemptId, clock: u64) {
        let serial = attempt.serial as usize;
        let is_ours = attempt.client == self.client && serial < self.attempts.len();
        assert!(is_ours, "{attempt} is not ours");
        if self.durable.len() <= serial {
            self.durable.resize(serial + 1, None);
        }
        self.durable[serial] = Some(clock);
    }

    /// The memory that the records fill, for a recorder that stops at a budget.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.attempts[..])
            + size_of_val(&self.ops[..])
            + size_of_val(&self.writes[..])
            + size_of_val(&self.spliced[..])
            + size_of_val(&self.durable[..])
    }

    pub(super) fn durable_at(&self, attempt: AttemptId) -> Option<u64> {
        self.durable.get(attempt.serial as usize).copied().flatten()
    }

    /// Each attempt with its operations.
    pub(super) fn each_attempt(&self) -> impl Iterator<Item = (AttemptId, &Attempt, &[Op])> {
        self.attempts.iter().enumerate().map(|(serial, attempt)| {
            let next = self.attempts.get(serial + 1);
            let end = next.map_or(self.ops.len(), |next| next.first_op as usize);
            let id = AttemptId { client: self.client, serial: serial as u32 };
            (id, attempt, &self.ops[attempt.first_op as usize..end])
        })
    }

    #[inline]
    pub(super) fn current(&self) -> AttemptId {
        let serial = self.attempts.len().checked_sub(1).expect("an attempt has begun");
        AttemptId { client: self.client, serial: serial as u32 }
    }

    #[inline]
    pub(super) fn push(&mut self, kind: OpKind, Item { table, key }: Item, seen: Seen) {
        self.ops.push(Op { key, version: seen.version, table, found: seen.present, kind });
    }
}
