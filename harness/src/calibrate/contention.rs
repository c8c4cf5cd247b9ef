//! Measures how two cores share a line that both keep writing.
//!
//! Both threads add to one counter as fast as they can. The values that a thread gets back show its
//! *turns*: runs of additions with none of the other's in between. The length of a turn says how
//! long a core keeps the line, and the rest of the time is the line's service time.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::Instant;

use crossbeam_utils::CachePadded;

use super::results::Calibration;
use super::timing::{BATCHES, median, run_pinned_pair};
use crate::topology::Cpu;

/// The additions of both threads in one batch.
const ADDITIONS: u64 = 20_000;
/// With fewer turns than this, one thread was off its CPU for much of the batch.
const FEWEST_TURNS: u64 = 50;

/// The mean turn of a batch.
#[derive(Clone, Copy)]
struct Turn {
    additions: f64,
    /// From its start to the start of the next.
    period_ns: f64,
}

impl Turn {
    /// The first addition of a turn comes with the line. The others start while the core keeps it,
    /// and the last of those is half done, on average, when that time is up.
    fn keep_ns(self, atomic_ns: f64) -> f64 {
        ((self.additions - 1.5) * atomic_ns).max(0.01)
    }

    fn service_ns(self, atomic_ns: f64) -> f64 {
        self.period_ns - (self.additions - 1.0) * atomic_ns
    }
}

/// `near` is a CPU on another core of the socket of `home`, and `far` one on another socket.
pub(super) fn measure(home: Cpu, near: Option<Cpu>, far: Option<Cpu>, found: &mut Calibration) {
    let Some(atomic_ns) = found.value("atomic-ns") else { return };
    let [near, far] = [near, far].map(|other| other.map_or(Vec::new(), |other| turns(home, other)));
    let of = |turns: &[Turn], cost: fn(Turn, f64) -> f64| {
        median(turns.iter().map(|&turn| cost(turn, atomic_ns)).collect())
    };
    found.add("keep-ns", of(&near, Turn::keep_ns), "a core's turn at a contended fetch-add");
    for (key, turns) in [("socket-service-ns", near), ("cross-service-ns", far)] {
        let method = "the gap between two cores' turns at a contended fetch-add";
        found.add(key, of(&turns, Turn::service_ns), method);
    }
}

/// The mean turn of each batch in which both threads ran. Each batch has a line of its own.
fn turns(one: Cpu, other: Cpu) -> Vec<Turn> {
    let counters: Vec<CachePadded<AtomicU64>> = (0..BATCHES).map(|_| Default::default()).collect();
    let ready = AtomicU64::new(0);
    let contend = || {
        ready.fetch_add(1, Release);
        while ready.load(Acquire) < 2 {
            std::thread::yield_now();
        }
        let batch = |counter: &CachePadded<AtomicU64>| {
            let (began, first) = (Instant::now(), counter.load(Relaxed));
            let (mut next, mut own_turns) = (first, 0);
            while next < ADDITIONS {
                let seen = counter.fetch_add(1, SeqCst);
                own_turns += u64::from(seen != next);
                next = seen + 1;
            }
            let turns = 2 * own_turns;
            (turns >= FEWEST_TURNS).then(|| Turn {
                additions: (next - first) as f64 / turns as f64,
                period_ns: began.elapsed().as_nanos() as f64 / turns as f64,
            })
        };
        counters.iter().filter_map(batch).collect()
    };
    run_pinned_pair((one, other), contend, || drop::<Vec<Turn>>(contend())).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_divides_into_keeping_and_service() {
        let turn = Turn { additions: 3.5, period_ns: 30.0 };
        assert_eq!((turn.keep_ns(4.0), turn.service_ns(4.0)), (8.0, 20.0));
        let alternating = Turn { additions: 1.0, period_ns: 30.0 };
        assert_eq!((alternating.keep_ns(4.0), alternating.service_ns(4.0)), (0.01, 30.0));
    }
}
