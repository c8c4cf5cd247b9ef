//! A modelled replica, and three ways to wait for its acknowledgement (TDSQL, VLDB 2024, 3.1.2).
//!
//! Nothing is sent anywhere. A commit is shipped once it is durable here, and is acknowledged one
//! round trip later. The link is a pipeline, so commits do not queue behind each other.

use std::collections::VecDeque;

use crossbeam_utils::CachePadded;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Moment, Mutex, Nanos, Parker};

/// The replica, for a mode in which somebody waits for it.
pub(crate) enum Replica<P: Platform> {
    /// The committer itself waits for this round trip.
    Sync(Nanos),
    Thread(Box<AckThread<P>>),
}

/// TDSQL's user ACK thread. A client thread stands for a pool worker that serves several
/// connections. It hands a commit over and turns to another, and waits only when all of them do.
pub(crate) struct AckThread<P: Platform> {
    round_trip: Nanos,
    connections: usize,
    state: CachePadded<Mutex<P, State>>,
    wake_up: CachePadded<P::Parker>,
    parkers: Box<[CachePadded<P::Parker>]>,
}

struct State {
    /// When each unanswered commit was shipped, and by which client, oldest first.
    shipped: VecDeque<(Moment, usize)>,
    by_client: Box<[ClientConnections]>,
    stopped: bool,
}

#[derive(Clone, Copy)]
struct ClientConnections {
    unanswered: usize,
    /// Since the client last looked.
    answers: Answers,
}

/// The commits of one client that the thread has answered.
#[derive(Clone, Copy)]
pub(crate) struct Answers {
    pub(crate) count: u64,
    /// From shipping to the answer, for all of them.
    pub(crate) total: Nanos,
    /// The same for the client's latest answer, or the round trip before it has had one.
    pub(crate) latest: Nanos,
}

impl<P: Platform> AckThread<P> {
    pub(crate) fn new(round_trip: Nanos, clients: usize, connections: usize) -> Box<Self> {
        let answers = Answers { count: 0, total: Nanos::ZERO, latest: round_trip };
        let by_client = vec![ClientConnections { unanswered: 0, answers }; clients].into();
        let state = State { shipped: VecDeque::new(), by_client, stopped: false };
        let thread = Box::new(Self {
            round_trip,
            connections,
            state: CachePadded::new(Mutex::new(state)),
            wake_up: CachePadded::default(),
            parkers: (0..clients).map(|_| CachePadded::default()).collect(),
        });
        P::label(&thread.state, "acknowledgement queue");
        thread
    }

    /// Takes over a durable commit, and returns once the client has a connection to serve. Also
    /// returns how long it waited for one.
    pub(crate) fn hand_over(&self, client: usize) -> (Answers, Nanos) {
        let mut state = self.state.lock();
        let (start, idle) = (P::now(), state.shipped.is_empty());
        state.shipped.push_back((start, client));
        P::touch(&state.shipped[state.shipped.len() - 1], Access::Write);
        P::touch(&state.by_client[client], Access::Write);
        state.by_client[client].unanswered += 1;
        if idle {
            self.wake_up.unpark();
        }
        let (mut waited, latch_waits) = (Nanos::ZERO, P::latch_waits());
        while state.by_client[client].unanswered >= self.connections {
            drop(state);
            self.parkers[client].park();
            state = self.state.lock();
            waited = P::now() - start - (P::latch_waits() - latch_waits);
        }
        let answers = &mut state.by_client[client].answers;
        let fresh = Answers { count: 0, total: Nanos::ZERO, ..*answers };
        (std::mem::replace(answers, fresh), waited)
    }

    /// Answers commits as their acknowledgements fall due, until [`stop`](Self::stop).
    pub(crate) fn run(&self) {
        let mut woken = Vec::new();
        loop {
            let mut state = self.state.lock();
            if state.stopped {
                return;
            }
            let now = P::now();
            while let Some((shipped, client)) =
                state.shipped.pop_front_if(|(shipped, _)| *shipped + self.round_trip <= now)
            {
                let client_state = &mut state.by_client[client];
                P::touch(client_state, Access::Write);
                woken.extend((client_state.unanswered == self.connections).then_some(client));
                client_state.unanswered -= 1;
                client_state.answers.count += 1;
                client_state.answers.latest = now - shipped;
                client_state.answers.total += now - shipped;
            }
            let next = state.shipped.front().map(|&(shipped, _)| shipped + self.round_trip);
            drop(state);
            woken.drain(..).for_each(|client| self.parkers[client].unpark());
            match next {
                Some(due) => _ = self.wake_up.park_until(due.max(now + self.pace())),
                None => self.wake_up.park(),
            }
        }
    }

    pub(crate) fn stop(&self) {
        self.state.lock().stopped = true;
        self.wake_up.unpark();
    }

    /// The least time between two passes, so that a stream of commits is answered in batches.
    fn pace(&self) -> Nanos {
        Nanos(self.round_trip.0 / 32)
    }
}
