//! The bandwidth of each socket's memory, and of the link in each direction between two sockets.
//!
//! Each is a first-come queue that passes one line in a fixed time. A line that finds the queue
//! empty waits for nothing, since the latencies of a profile are those of an idle machine.

use lockbench_profiles::machine::Machine;

use super::line::LINE_BYTES;
use super::time::Picos;

/// Channels that are all equally fast, each with the time at which its queue will be empty.
struct Queues {
    line_time: Picos,
    free_at: Vec<Picos>,
}

impl Queues {
    fn new(count: usize, gigabytes_per_second: f64) -> Self {
        let line_time = Picos::of(LINE_BYTES as f64 / gigabytes_per_second);
        Self { line_time, free_at: vec![Picos::ZERO; count] }
    }

    /// Queues one line at `now`, and returns how long it waits.
    #[inline]
    fn pass(&mut self, index: usize, now: Picos) -> Picos {
        let turn = now.max(self.free_at[index]);
        self.free_at[index] = turn + self.line_time;
        turn - now
    }
}

/// The memory channels and the links of a machine. Every pair of sockets has a link of its own.
pub(super) struct Bandwidth {
    /// The time that the simulation as a whole has reached. Lines queue at this time, although a
    /// thread's own clock may be ahead of it, so that a queue is served in order and never idles
    /// while a line waits.
    pub(super) present: Picos,
    sockets: usize,
    memory: Queues,
    links: Queues,
}

impl Bandwidth {
    pub(super) fn new(machine: &Machine) -> Self {
        let sockets = machine.sockets;
        Self {
            present: Picos::ZERO,
            sockets,
            memory: Queues::new(sockets, machine.memory_gb_per_s),
            links: Queues::new(sockets * sockets, machine.link_gb_per_s),
        }
    }

    #[inline]
    fn link_wait(&mut self, from: u8, to: u8) -> Picos {
        if from == to {
            return Picos::ZERO;
        }
        self.links.pass(usize::from(from) * self.sockets + usize::from(to), self.present)
    }

    /// When a line sets out that was asked for at `asked`, and must `wait` in a queue. One that is
    /// asked for after the present has served some of its wait by then.
    #[inline]
    fn departure(&self, asked: Picos, wait: Picos) -> Picos {
        asked.max(asked.min(self.present) + wait)
    }

    /// Sends a line from one socket to another, or to itself. Returns when it sets out.
    #[inline]
    pub(super) fn send(&mut self, from: u8, to: u8, asked: Picos) -> Picos {
        let wait = self.link_wait(from, to);
        self.departure(asked, wait)
    }

    /// Reads a line from the memory of `home`. Returns when it sets out.
    #[inline]
    pub(super) fn read(&mut self, home: u8, reader: u8, asked: Picos) -> Picos {
        let wait =
            self.memory.pass(usize::from(home), self.present).max(self.link_wait(home, reader));
        self.departure(asked, wait)
    }

    /// Writes a line back to the memory of `home`. Nobody waits for that but the lines behind it.
    #[inline]
    pub(super) fn write_back(&mut self, writer: u8, home: u8) {
        self.memory.pass(usize::from(home), self.present);
        self.link_wait(writer, home);
    }
}
