//! Measures how two cores share a line that both keep writing.
//!
//! Both threads add to one counter as fast as they can. The values that a thread gets back show its
//! *turns*: runs of additions with none of the other's in between. The length of a turn says how
//! long a core keeps the line, and the rest of the time is the line's service time.
//!
//! Both times grow with the distance between the cores, and a hypervisor may change that at any
//! moment. So each batch first times a transfer, and its results are scaled to the profile's.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use crossbeam_utils::CachePadded;

use super::matrix::Rally;
use super::results::Calibration;
use super::timing::{BATCHES, median, run_pinned_pair};
use crate::topology::Cpu;

/// The additions of both threads in one batch.
const ADDITIONS: u64 = 20_000;
/// With fewer turns than this, one thread was off its CPU for much of the batch.
const FEWEST_TURNS: u64 = 50;
/// A simulated core that never kept its line would take turns so exactly that threads could starve.
const SHORTEST_KEEP_NS: f64 = 0.15;

/// The mean turn of a batch.
#[derive(Clone, Copy)]
struct Turn {
    additions: f64,
    /// From its start to the start of the next.
    period_ns: f64,
    /// The latency between the two cores at the time.
    transfer_ns: f64,
}

impl Turn {
    /// The first addition of a turn comes with the line. The others start while the core keeps it,
    /// and the last of those is half done, on average, when that time is up.
    fn keep_ns(self, atomic_ns: f64) -> f64 {
        ((self.additions - 1.5) * atomic_ns).max(SHORTEST_KEEP_NS)
    }

    fn service_ns(self, atomic_ns: f64) -> f64 {
        self.period_ns - (self.additions - 1.0) * atomic_ns
    }
}

/// `near` is a CPU on another core of the socket of `home`, and `far` one on another socket.
pub(super) fn measure(home: Cpu, near: Option<Cpu>, far: Option<Cpu>, found: &mut Calibration) {
    let Some(atomic_ns) = found.value("atomic-ns") else { return };
    let [near, far] = [near, far].map(|other| other.map_or(Vec::new(), |other| turns(home, other)));
    let gap = "the gap between two cores' turns at a contended fetch-add";
    let (keep, service): (fn(Turn, f64) -> f64, _) = (Turn::keep_ns, Turn::service_ns as _);
    for (key, turns, cost, transfer, method) in [
        ("keep-ns", &near, keep, "socket-transfer-ns", "a core's turn at a contended fetch-add"),
        ("socket-service-ns", &near, service, "socket-transfer-ns", gap),
        ("cross-service-ns", &far, service, "cross-transfer-ns", gap),
    ] {
        let shares = turns.iter().map(|&turn| cost(turn, atomic_ns) / turn.transfer_ns);
        let value = median(shares.collect()).zip(found.value(transfer));
        found.add(key, value.map(|(share, transfer_ns)| share * transfer_ns), method);
    }
}

/// The mean turn of each batch in which both threads ran. Each batch has lines of its own.
fn turns(one: Cpu, other: Cpu) -> Vec<Turn> {
    let lines: Vec<[CachePadded<AtomicU64>; 2]> =
        (0..BATCHES).map(|_| Default::default()).collect();
    let rally = Rally::new();
    let lead = || {
        let batch = |[ball, counter]: &[CachePadded<AtomicU64>; 2]| {
            let transfer_ns = rally.lead(ball)?;
            let began = Instant::now();
            let (additions, turns) = contend(counter);
            (turns >= FEWEST_TURNS).then(|| Turn {
                additions: additions as f64 / turns as f64,
                period_ns: began.elapsed().as_nanos() as f64 / turns as f64,
                transfer_ns,
            })
        };
        lines.iter().filter_map(batch).collect()
    };
    let follow = || {
        for [ball, counter] in &lines {
            rally.follow(ball);
            contend(counter);
        }
    };
    run_pinned_pair((one, other), lead, follow).unwrap_or_default()
}

/// Adds to `counter` until the batch is over. Returns the additions and turns of both threads.
fn contend(counter: &AtomicU64) -> (u64, u64) {
    let first = counter.load(Relaxed);
    let (mut next, mut own_turns) = (first, 0);
    while next < ADDITIONS {
        let seen = counter.fetch_add(1, SeqCst);
        own_turns += u64::from(seen != next);
        next = seen + 1;
    }
    (next - first, 2 * own_turns)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_divides_into_keeping_and_service() {
        let turn = Turn { additions: 3.5, period_ns: 30.0, transfer_ns: 25.0 };
        assert_eq!((turn.keep_ns(4.0), turn.service_ns(4.0)), (8.0, 20.0));
        let alternating = Turn { additions: 1.0, ..turn };
        assert_eq!(
            (alternating.keep_ns(4.0), alternating.service_ns(4.0)),
            (SHORTEST_KEEP_NS, 30.0)
        );
    }
}
