//! Calvin's lock table. One thread at a time works on it, so nothing in it is latched.
//!
//! Each row in use has a queue of requests, of which some at the front are granted. A new
//! transaction gets the next sequence number and joins the back of all its rows' queues at once. It
//! *starts* when all its requests are granted. A transaction that has started may find that it
//! needs another row. That *late* request is inserted by sequence number, so it can go ahead of
//! requests that are already granted. For example, with exclusive locks on the rows `a` and `b`:
//!
//! ```text
//! event                 queue of a   queue of b   outcome
//! T1 requests a         [T1]                      T1 starts
//! T2 requests a and b   [T1] T2      [T2]         T2 waits for a ([ ] marks a grant)
//! T1 requests b late    [T1] T2      [T1] T2      T2 has not started, so it loses its grant
//! T1 releases           [T2]         [T2]         T2 starts
//! ```
//!
//! If T2 had already started, it might have used `b`. T1's late request would then be refused, and
//! T1 would restart with a new number.
//!
//! # Invariants
//!
//! - A row's requests are in the order of their transactions' numbers.
//! - A request is granted exactly if no earlier one conflicts with it. So every wait is for an
//!   earlier transaction, and there are no deadlocks.
//! - A grant is taken back only from a transaction that has not started.

use std::collections::hash_map::Entry;

use lockbench_core::RowId;
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::Access;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The cost of one hash look-up with its insertion or removal, in the steps that
/// [`Platform::compute`] charges to the simulator.
const LOOKUP_STEPS: usize = 16;

/// A transaction's position in the global sequence, counted from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SequenceNo(pub(super) u64);

#[derive(Clone, Copy)]
struct Request {
    client: u16,
    mode: Mode,
}

#[derive(Default)]
struct LockQueue {
    requests: SmallVec<[Request; 4]>,
    /// How many requests at the front of the queue are granted.
    granted: usize,
}

impl LockQueue {
    /// Grants the next request, if that conflicts with none before it.
    #[inline]
    fn grant_next(&mut self) -> Option<usize> {
        let next = self.requests.get(self.granted)?;
        let shares = |ahead: &Request| ahead.mode.max(next.mode) == Mode::Shared;
        self.requests[..self.granted].last().is_none_or(shares).then(|| {
            self.granted += 1;
            next.client.into()
        })
    }

    /// Removes a client's granted request. Returns whether it had one.
    #[inline]
    fn withdraw(&mut self, client: usize) -> bool {
        let mut granted = self.requests[..self.granted].iter();
        let own = granted.position(|request| usize::from(request.client) == client);
        self.granted -= usize::from(own.is_some());
        own.map(|at| self.requests.remove(at)).is_some()
    }

    /// Charges the simulator for looking this queue up and changing it.
    fn simulate_update<P: Platform>(&self) {
        P::compute(LOOKUP_STEPS + self.requests.len() / 8);
        P::touch(self, Access::Write);
        if self.requests.spilled() {
            P::touch(&self.requests[..], Access::Write);
        }
    }
}

/// The lock requests of one client's current transaction.
#[derive(Default)]
struct TxnLocks {
    number: SequenceNo,
    rows: Vec<RowId>,
    /// How many of its requests are not granted.
    ungranted: usize,
    started: bool,
}

pub(super) struct LockManager {
    queues: FxHashMap<RowId, LockQueue>,
    /// Indexed by client.
    transactions: Box<[TxnLocks]>,
    last_number: SequenceNo,
    /// The clients whose requests have all been granted, and who have not been told yet.
    ready: Vec<usize>,
}

impl LockManager {
    pub(super) fn new(clients: usize) -> Self {
        Self {
            queues: FxHashMap::default(),
            transactions: (0..clients).map(|_| TxnLocks::default()).collect(),
            last_number: SequenceNo::default(),
            ready: Vec::new(),
        }
    }

    /// Gives a client's transaction the next number, and queues it for `rows`, which are distinct.
    pub(super) fn acquire<P: Platform>(
        &mut self,
        client: usize,
        rows: impl Iterator<Item = (RowId, Mode)>,
    ) {
        self.last_number.0 += 1;
        let own = &mut self.transactions[client];
        (own.number, own.started) = (self.last_number, false);
        for (row, mode) in rows {
            let queue = self.queues.entry(row).or_default();
            queue.requests.push(Request { client: client as u16, mode });
            own.ungranted += usize::from(queue.grant_next().is_none());
            own.rows.push(row);
            queue.simulate_update::<P>();
        }
        P::touch(own, Access::Write);
        P::touch(&own.rows[..], Access::Write);
        if own.ungranted == 0 {
            own.started = true;
            self.ready.push(client);
        }
    }

    /// Requests one more row, or a stronger mode of one, for a transaction that has started. The
    /// request is queued by the transaction's sequence number. Returns false if it conflicts with
    /// the request of a later transaction that has also started.
    pub(super) fn acquire_late<P: Platform>(
        &mut self,
        client: usize,
        row: RowId,
        mode: Mode,
    ) -> bool {
        let Self { queues, transactions, ready, .. } = self;
        let (queue, number) = (queues.entry(row).or_default(), transactions[client].number);
        queue.simulate_update::<P>();
        let of = |request: &Request| &transactions[usize::from(request.client)];
        let mut index = queue.requests.partition_point(|request| of(request).number <= number);
        let conflicts = |request: &Request| request.mode.max(mode) == Mode::Exclusive;
        if queue.requests[index..].iter().any(|later| conflicts(later) && of(later).started) {
            return false;
        }
        if queue.withdraw(client) {
            index -= 1;
        } else {
            transactions[client].rows.push(row);
        }
        let passed = &queue.requests[index.min(queue.granted)..queue.granted];
        let joins_readers = passed.first().is_some_and(|first| !conflicts(first));
        if joins_readers {
            queue.granted += 1;
            ready.push(client);
        } else {
            passed.iter().for_each(|later| transactions[usize::from(later.client)].ungranted += 1);
            queue.granted = queue.granted.min(index);
            transactions[client].ungranted += 1;
        }
        queue.requests.insert(index, Request { client: client as u16, mode });
        grant::<P>(queue, transactions, ready);
        true
    }

    /// Releases all of a client's locks, and grants the requests that were waiting for them.
    pub(super) fn release<P: Platform>(&mut self, client: usize) {
        let mut rows = std::mem::take(&mut self.transactions[client].rows);
        P::touch(&rows[..], Access::Read);
        for row in rows.drain(..) {
            let Entry::Occupied(mut entry) = self.queues.entry(row) else {
                unreachable!("a request keeps its queue open");
            };
            let queue = entry.get_mut();
            queue.simulate_update::<P>();
            queue.withdraw(client);
            grant::<P>(queue, &mut self.transactions, &mut self.ready);
            if queue.requests.is_empty() {
                entry.remove();
            }
        }
        self.transactions[client].rows = rows;
    }

    /// Drains the clients whose requests have all been granted, each with its sequence number.
    #[inline]
    pub(super) fn take_ready(&mut self) -> impl Iterator<Item = (usize, SequenceNo)> {
        self.ready.drain(..).map(|client| (client, self.transactions[client].number))
    }

    pub(super) fn check(&self) -> Result<(), String> {
        match self.queues.keys().min() {
            Some(row) => Err(format!("{row:?} is still in use after every transaction ended")),
            None => Ok(()),
        }
    }
}

/// Grants every request that can now be granted, and adds the transactions that can start to
/// `ready`.
fn grant<P: Platform>(
    queue: &mut LockQueue,
    transactions: &mut [TxnLocks],
    ready: &mut Vec<usize>,
) {
    while let Some(client) = queue.grant_next() {
        let transaction = &mut transactions[client];
        P::touch(transaction, Access::Write);
        transaction.ungranted -= 1;
        if transaction.ungranted == 0 {
            transaction.started = true;
            ready.push(client);
        }
    }
}
