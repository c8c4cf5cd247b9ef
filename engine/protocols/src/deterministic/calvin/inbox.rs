//! The lock manager's message queue. Many clients post to it, and the one thread that is acting as
//! the manager takes the messages in order.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;
use lockbench_core::RowId;
use lockbench_kernels::Platform;
use lockbench_kernels::lock_table::Mode;
use lockbench_kernels::platform::{Atomic, AtomicInt};

use crate::locking::arena::{Arena, Offset};

/// How many messages the manager fetches at once.
const BATCH: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MessageKind {
    /// A new transaction asks for all of its rows.
    Acquire,
    /// A running transaction asks for one more row.
    AcquireLate,
    /// A transaction releases all of its rows, and waits for no reply.
    Release,
    /// The manager's dedicated thread must exit.
    Stop,
}

impl MessageKind {
    const ALL: [Self; 4] = [Self::Acquire, Self::AcquireLate, Self::Release, Self::Stop];
}

/// A request to the lock manager. Its row ids are in the sending client's arena, the exclusive ones
/// first.
#[derive(Clone, Copy)]
pub(super) struct Message {
    pub(super) kind: MessageKind,
    pub(super) client: usize,
    rows: usize,
    exclusive: usize,
}

impl Message {
    pub(super) fn without_rows(kind: MessageKind, client: usize) -> Self {
        Self { kind, client, rows: 0, exclusive: 0 }
    }

    #[inline]
    fn offset(self) -> Offset {
        Offset::START.clone().reserve(self.rows)
    }
}

/// A message's position in the order of all messages, counted from 1.
#[derive(Clone, Copy)]
pub(super) struct Ticket(pub(super) u64);

impl Ticket {
    pub(super) const FIRST: Self = Self(1);
}

struct Slot<P: Platform> {
    /// The ticket of the message in this slot. It is stored last, which publishes the message.
    ticket: P::AtomicU64,
    message: [AtomicU64; 4],
}

pub(super) struct Inbox<P: Platform> {
    next_ticket: Box<CachePadded<P::AtomicU64>>,
    /// A ring buffer. It cannot overflow, because each client has at most one release and one
    /// request in it.
    slots: Box<[CachePadded<Slot<P>>]>,
    rows: Box<[CachePadded<Arena>]>,
}

impl<P: Platform> Inbox<P> {
    pub(super) fn new(clients: usize) -> Self {
        let slot =
            |_| CachePadded::new(Slot { ticket: Atomic::new(0), message: Default::default() });
        let inbox = Self {
            next_ticket: Box::new(CachePadded::new(Atomic::new(Ticket::FIRST.0))),
            slots: (0..(2 * clients + 1).next_power_of_two()).map(slot).collect(),
            rows: (0..clients).map(|_| CachePadded::default()).collect(),
        };
        P::label(&*inbox.next_ticket, "sequencer");
        P::label(&*inbox.slots, "lock manager's inbox");
        inbox
    }

    /// Builds a request, and writes its rows to the client's arena. The client may not build
    /// another before this one has its reply.
    pub(super) fn compose(
        &self,
        kind: MessageKind,
        client: usize,
        rows: &[(RowId, Mode)],
    ) -> Message {
        let having =
            |wanted| rows.iter().filter(move |(_, mode)| *mode == wanted).map(|(row, _)| row.0);
        let exclusive = having(Mode::Exclusive).count();
        let message = Message { kind, client, rows: rows.len(), exclusive };
        let sorted = having(Mode::Exclusive).chain(having(Mode::Shared));
        self.rows[client].write::<P>(message.offset(), rows.len(), sorted);
        message
    }

    pub(super) fn rows(&self, message: Message) -> impl Iterator<Item = (RowId, Mode)> {
        let mode = move |at| if at < message.exclusive { Mode::Exclusive } else { Mode::Shared };
        let rows = self.rows[message.client].read::<P>(message.offset(), message.rows);
        rows.enumerate().map(move |(at, row)| (RowId(row), mode(at)))
    }

    pub(super) fn post(&self, Message { kind, client, rows, exclusive }: Message) -> Ticket {
        let ticket = Ticket(self.next_ticket.fetch_add(1, Relaxed));
        let slot = self.slot(ticket);
        for (word, value) in slot.message.iter().zip([kind as usize, client, rows, exclusive]) {
            word.store(value as u64, Relaxed);
        }
        slot.ticket.store(ticket.0, Release);
        ticket
    }

    /// The word that comes to hold `ticket` once that message has been posted.
    pub(super) fn arrival(&self, ticket: Ticket) -> &P::AtomicU64 {
        &self.slot(ticket).ticket
    }

    /// The message with this ticket, if it has been posted.
    pub(super) fn peek(&self, ticket: Ticket) -> Option<Message> {
        let slot = self.slot(ticket);
        (slot.ticket.load(Acquire) == ticket.0).then(|| {
            let [kind, client, rows, exclusive] =
                slot.message.each_ref().map(|word| word.load(Relaxed) as usize);
            Message { kind: MessageKind::ALL[kind], client, rows, exclusive }
        })
    }

    /// Takes up to [`BATCH`] messages, starting at `head`. It prefetches, so that the cache misses
    /// on the messages and on their rows overlap.
    pub(super) fn take_batch(&self, head: &mut Ticket, batch: &mut Vec<Message>) {
        while let Some(message) = self.peek(*head).filter(|_| (batch.len() as u64) < BATCH) {
            // Prefetch only if there is a backlog, since fetching a slot before it is written costs
            // its writer a cache miss.
            if batch.len() == 1 {
                let ahead = (1..BATCH).map(|step| self.arrival(Ticket(head.0 + step)));
                ahead.for_each(|word| P::prefetch(std::ptr::from_ref(word).cast()));
            }
            self.rows[message.client].prefetch::<P>(message.offset(), message.rows);
            batch.push(message);
            head.0 += 1;
        }
    }

    fn slot(&self, Ticket(ticket): Ticket) -> &Slot<P> {
        &self.slots[ticket as usize & (self.slots.len() - 1)]
    }
}
