//! Which thread runs the lock manager, and how clients talk to it.
//!
//! A client posts a message to the [`Inbox`], and waits on a reply word of its own. The manager
//! applies the messages to the [`LockManager`] in order. When a transaction has all its locks, the
//! manager stores its sequence number in that word, and wakes the client.
//!
//! Calvin gives its lock manager a dedicated thread, which keeps the whole table in one cache. This
//! module does the same if there are several clients and a CPU to spare. Otherwise the clients take
//! turns in the manager's *role*, as in flat combining (Hendler and others, SPAA 2010):
//!
//! - A client that has posted a message and finds the role free takes it.
//! - It serves the others first, for up to [`MESSAGES_PER_TURN`] messages, so that the table seldom
//!   moves between caches. It holds no locks meanwhile, since it leaves its own request to the end.
//! - If it must then wait for its locks, it goes on serving instead of spinning.
//! - It then frees the role if the inbox is empty. Otherwise it passes the role to the next client
//!   that is waiting to start a transaction.
//!
//! Here two clients want the same row, and there is no dedicated thread:
//!
//! ```text
//! client A                                      client B
//! posts Acquire, takes the role                 posts Acquire, finds the role taken, waits
//! sets its own request aside
//! serves B's request, replies                   wakes with its locks, runs
//! serves its own, which must wait for B
//! keeps serving while it waits                  commits, posts Release
//! serves that, which grants its own locks
//! finds the inbox empty, frees the role, runs
//! ```

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;
use lockbench_core::protocol::Context;
use lockbench_core::waiting::{Awaited, Waiter, Waiting};
use lockbench_core::{RowId, Setup, locks};
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::{Atomic, Nanos, SpinMutex};

use super::inbox::{Inbox, Message, MessageKind, Ticket};
use super::manager::{LockManager, SequenceNo};

/// How many messages a client serves before it attends to its own.
const MESSAGES_PER_TURN: u64 = 1_024;

// A reply word is 0 while its client waits. Any other value is a `SequenceNo`, or one of these.
const NO_REPLY: u64 = 0;
const REFUSED: u64 = u64::MAX;
const YOUR_TURN: u64 = u64::MAX - 1;

const ROLE_FREE: u64 = 0;
const ROLE_TAKEN: u64 = 1;

/// The state that belongs to whichever thread has the manager's role.
struct ManagerState {
    manager: LockManager,
    /// The next message to take.
    head: Ticket,
    batch: Vec<Message>,
    /// Clients that have a reply, and have yet to be woken.
    to_wake: Vec<Awaited>,
}

pub(super) struct Service<P: Platform> {
    has_thread: bool,
    /// How long a client that waits for its locks keeps the role while the inbox is empty.
    linger: Nanos,
    role: Box<CachePadded<P::AtomicU64>>,
    /// Only the holder of the role takes it, so nobody waits for it.
    state: Box<CachePadded<SpinMutex<P, ManagerState>>>,
    inbox: Inbox<P>,
    replies: Box<[CachePadded<P::AtomicU64>]>,
    /// Where clients sleep until their replies come. The manager's thread sleeps here too, as one
    /// more client.
    waiting: Waiting<P>,
}

impl<P: Platform> Service<P> {
    pub(super) fn new(setup: &Setup<'_>) -> Self {
        let (clients, has_thread) = (setup.clients, (2..setup.cpus).contains(&setup.clients));
        let manager = LockManager::new(clients);
        let state =
            ManagerState { manager, head: Ticket::FIRST, batch: Vec::new(), to_wake: Vec::new() };
        let service = Self {
            has_thread,
            linger: locks::spin(setup.params, clients, setup.cpus),
            role: Box::default(),
            state: Box::new(CachePadded::new(SpinMutex::new(state))),
            inbox: Inbox::new(clients),
            replies: (0..clients).map(|_| CachePadded::default()).collect(),
            waiting: Waiting::new(&setup.with(|it| it.clients = clients + usize::from(has_thread))),
        };
        P::label(&*service.role, "lock manager's role");
        P::label(&*service.replies, "waiter's state");
        service
    }

    pub(super) fn has_thread(&self) -> bool {
        self.has_thread
    }

    /// The whole body of the manager's thread.
    pub(super) fn run(&self) {
        let (mut state, waiter) = (self.state.lock(), self.waiting.waiter(self.replies.len()));
        loop {
            let Ticket(head) = state.head;
            let arrival = self.inbox.arrival(state.head);
            waiter.wait_untimed(Awaited::Turn(head), arrival, &|ticket| ticket != head);
            if self.serve_batch(&mut state, |message| message.kind == MessageKind::Stop).is_some() {
                return;
            }
        }
    }

    pub(super) fn stop(&self) {
        if self.has_thread {
            let Ticket(ticket) = self.inbox.post(Message::without_rows(MessageKind::Stop, 0));
            self.waiting.wake([Awaited::Turn(ticket)]);
        }
    }

    pub(super) fn connect(&self, client: usize) -> Connection<'_, P> {
        let waiter = self.waiting.waiter(client);
        Connection { service: self, client, waiter, number: SequenceNo::default() }
    }

    pub(super) fn describe(&self) -> String {
        self.waiting.describe()
    }

    pub(super) fn check(&self) -> Result<(), String> {
        self.state.lock().manager.check()
    }

    /// Serves one batch of messages. A message that `is_deferred` is not served, but returned.
    fn serve_batch(
        &self,
        state: &mut ManagerState,
        is_deferred: impl Fn(Message) -> bool,
    ) -> Option<Message> {
        let (mut batch, mut found) = (std::mem::take(&mut state.batch), None);
        self.inbox.take_batch(&mut state.head, &mut batch);
        for message in batch.drain(..) {
            if is_deferred(message) { found = Some(message) } else { self.serve(state, message) }
        }
        state.batch = batch;
        self.wake(state);
        found
    }

    fn serve(&self, ManagerState { manager, to_wake, .. }: &mut ManagerState, message: Message) {
        let mut reply = |client: usize, word| {
            self.replies[client].store(word, Release);
            to_wake.push(Awaited::Client(client));
        };
        let client = message.client;
        match message.kind {
            MessageKind::Acquire => manager.acquire::<P>(client, self.inbox.rows(message)),
            MessageKind::AcquireLate => {
                let mut rows = self.inbox.rows(message);
                if !rows.all(|(row, mode)| manager.acquire_late::<P>(client, row, mode)) {
                    reply(client, REFUSED);
                }
            }
            MessageKind::Release => manager.release::<P>(client),
            MessageKind::Stop => {}
        }
        manager.take_ready().for_each(|(client, SequenceNo(number))| reply(client, number));
    }

    fn wake(&self, state: &mut ManagerState) {
        if !state.to_wake.is_empty() {
            self.waiting.wake(state.to_wake.drain(..));
        }
    }

    /// Tries to take the manager's role. Whoever posts a message or frees the role calls this
    /// afterwards, so that no message is left without a thread to serve it.
    fn try_take_role(&self) -> bool {
        P::fence(SeqCst);
        self.role.load(Relaxed) == ROLE_FREE
            && self.role.compare_exchange(ROLE_FREE, ROLE_TAKEN, Acquire, Relaxed).is_ok()
    }

    /// Serves the other clients for one turn, and then `client`'s own request for a new
    /// transaction's rows.
    fn serve_turn(&self, state: &mut ManagerState, client: usize) {
        let is_own =
            |message: Message| message.client == client && message.kind == MessageKind::Acquire;
        let (end, mut own) = (state.head.0 + MESSAGES_PER_TURN, None);
        // An earlier manager may have queued this client's request. Once that is granted the client
        // must stop serving, or it would hold its locks without using them.
        let is_waiting = || self.replies[client].load(Relaxed) == NO_REPLY;
        while state.head.0 < end && is_waiting() && self.inbox.peek(state.head).is_some() {
            own = self.serve_batch(state, is_own).or(own);
        }
        if let Some(own) = own {
            self.serve(state, own);
        }
    }

    /// Serves until `client` has its own reply, or no message has come for a while.
    fn serve_while_waiting(&self, state: &mut ManagerState, client: usize) {
        self.wake(state);
        while self.linger > Nanos::ZERO && self.replies[client].load(Relaxed) == NO_REPLY {
            let (arrival, Ticket(head)) = (self.inbox.arrival(state.head), state.head);
            let spin = || arrival.spin_while_for(Acquire, self.linger, |ticket| ticket != head);
            if arrival.load(Acquire) != head && P::wait_for_latch(spin).is_none() {
                return;
            }
            self.serve_batch(state, |_| false);
        }
    }

    /// Serves messages until the role can be freed or passed on. The caller has the role.
    fn act_as_manager(&self, client: usize, last_posted: MessageKind) {
        let mut state = self.state.lock();
        if last_posted == MessageKind::Acquire {
            self.serve_turn(&mut state, client);
        }
        if last_posted != MessageKind::Release {
            self.serve_while_waiting(&mut state, client);
        }
        loop {
            let head = state.head;
            match self.inbox.peek(head) {
                Some(next) if next.kind == MessageKind::Acquire && next.client != client => {
                    self.wake(&mut state);
                    drop(state);
                    self.replies[next.client].store(YOUR_TURN, Release);
                    return self.waiting.wake([Awaited::Client(next.client)]);
                }
                Some(next) => {
                    state.head.0 += 1;
                    self.serve(&mut state, next);
                }
                None => {
                    self.wake(&mut state);
                    drop(state);
                    self.role.store(ROLE_FREE, Release);
                    P::fence(SeqCst);
                    // Check for a message that was posted before the role was freed. If the slot
                    // holds a later ticket, another client has had the role since.
                    if self.inbox.peek(head).is_none() || !self.try_take_role() {
                        return;
                    }
                    state = self.state.lock();
                }
            }
        }
    }
}

/// One client's side of the service.
pub(super) struct Connection<'a, P: Platform> {
    service: &'a Service<P>,
    client: usize,
    waiter: Waiter<'a, P>,
    number: SequenceNo,
}

impl<P: Platform> Connection<'_, P> {
    /// The sequence number of the client's current transaction.
    #[inline]
    pub(super) fn number(&self) -> SequenceNo {
        self.number
    }

    /// Takes the next number, and waits until it has all of `rows`, which are distinct.
    pub(super) fn acquire(&mut self, rows: &[(RowId, Mode)]) {
        self.number = SequenceNo(self.request(MessageKind::Acquire, rows));
    }

    /// As [`LockManager::acquire_late`], and waits for the grant.
    pub(super) fn acquire_late(&mut self, row: RowId, mode: Mode) -> bool {
        self.request(MessageKind::AcquireLate, &[(row, mode)]) != REFUSED
    }

    /// Releases all the transaction's locks, and reports the time that it waited.
    pub(super) fn release(&mut self, cx: &mut Context<'_, P>) {
        self.send(Message::without_rows(MessageKind::Release, self.client));
        cx.add_waits(&mut self.waiter);
    }

    fn request(&mut self, kind: MessageKind, rows: &[(RowId, Mode)]) -> u64 {
        let (service, client) = (self.service, self.client);
        let word = &service.replies[client];
        word.store(NO_REPLY, Relaxed);
        self.send(service.inbox.compose(kind, client, rows));
        loop {
            match self.waiter.wait_while(Awaited::Client(client), word, |word| word == NO_REPLY) {
                YOUR_TURN => {
                    word.store(NO_REPLY, Relaxed);
                    service.act_as_manager(client, kind);
                }
                reply => return reply,
            }
        }
    }

    fn send(&mut self, message: Message) {
        let Ticket(ticket) = self.service.inbox.post(message);
        if self.service.has_thread {
            self.waiter.wake([Awaited::Turn(ticket)]);
        } else if self.service.try_take_role() {
            self.service.act_as_manager(self.client, message.kind);
        }
    }
}
