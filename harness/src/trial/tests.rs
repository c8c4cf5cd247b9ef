//! The accounting of one client, on a clock that moves only when the test says so.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering;

use lockbench_kernels::platform::{Moment, Native};

use super::state::ThreadResults;
use super::*;
use crate::meter::signals::Signals;
use crate::meter::stats::ClientStats;
use crate::record::{USEFUL, WAITING};
use crate::{Op, Totals};

thread_local!(static CLOCK: Cell<u64> = const { Cell::new(0) });

/// Acts at its moments within a span of time that is passing.
type Coordinator = Box<dyn Fn(std::ops::Range<u64>)>;
thread_local!(static COORDINATOR: RefCell<Coordinator> = RefCell::new(Box::new(|_| ())));

struct Scripted;

// SAFETY: its atomics, mutex and parker are those of real threads.
unsafe impl Platform for Scripted {
    type AtomicU32 = <Native as Platform>::AtomicU32;
    type AtomicU64 = <Native as Platform>::AtomicU64;
    type AtomicPtr<T> = <Native as Platform>::AtomicPtr<T>;
    type RawMutex = <Native as Platform>::RawMutex;
    type Parker = <Native as Platform>::Parker;

    fn fence(_: Ordering) {}
    fn now() -> Moment {
        Moment(CLOCK.get())
    }
    fn sleep(span: Nanos) {
        let (from, to) = (CLOCK.get(), CLOCK.get() + span.0);
        COORDINATOR.with_borrow(|act| act(from..to));
        CLOCK.set(to);
    }
    fn busy(span: Nanos) {
        Self::sleep(span);
    }
    fn relax() {}
    fn yield_now() {}
}

const MS: u64 = 1_000_000;

/// Runs one client through a window from `opens` to `closes`. An operation calls its second
/// argument to let nanoseconds pass.
fn script(
    window: (u64, u64),
    operation: impl FnMut(&mut Op<'_, Scripted>, &dyn Fn(u64)),
) -> (Record, Totals) {
    script_at(None, window, operation)
}

/// As [`script`], in an open loop if there is a rate.
fn script_at(
    rate: Option<Rate>,
    (opens, closes): (u64, u64),
    mut operation: impl FnMut(&mut Op<'_, Scripted>, &dyn Fn(u64)),
) -> (Record, Totals) {
    let signals = Signals::<Scripted>::new(1, 0);
    let start = signals.release().0;
    let signals = std::rc::Rc::new(signals);
    let coordinator = signals.clone();
    COORDINATOR.set(Box::new(move |span| {
        for (at, signal) in [(opens, Signals::open as fn(&_)), (closes, Signals::close)] {
            if span.contains(&(start + at)) {
                CLOCK.set(start + at);
                signal(&coordinator);
            }
        }
    }));
    let pass = |span| Scripted::sleep(Nanos(span));
    let mut edges = Vec::new();
    let mut on_edge = |edge| edges.push(edge);
    let info = ClientInfo { id: 0, clients: 1, socket: 0, seed: 7, rate, quota: None };
    let mut meter = Meter::new(&signals, &mut on_edge, info, 2);
    meter.drive(|op| operation(op, &pass));
    let results = ThreadResults {
        client_stats: vec![Some(meter.into_stats().0)],
        ..ThreadResults::default()
    };
    assert_eq!(edges, [Edge::Open, Edge::Close]);
    let mut record = Record::default();
    let totals =
        summary::write(&results, &["a".into(), "b".into()], Nanos(closes - opens), &mut record);
    (record, totals)
}

fn assert_near(found: u64, expected: u64, tolerance: f64) {
    assert!(
        found.abs_diff(expected) as f64 <= expected as f64 * tolerance,
        "{found} is not {expected}"
    );
}

#[test]
fn every_count_shares_one_window() {
    let mut turn = 0;
    let (record, totals) = script((MS + 50, 3 * MS + 50), |op, pass| {
        turn += 1;
        op.set_type(turn % 2);
        pass(100);
        op.abort("conflict");
        op.tally("examined", 30);
        op.complete(10);
    });
    assert_eq!((record.completed, record.throughput), (200_000, 1e8));
    assert_eq!(record.aborts["conflict"], 20_000);
    assert_eq!(totals.per_operation("examined"), Some(3.0));
    assert_eq!(totals.completed_ever(), 10 * turn as u64);
    for group in record.by_type.values() {
        assert_eq!((group.completed, group.aborts["conflict"]), (100_000, 10_000));
    }
}

#[test]
fn an_intended_rollback_is_no_commit_and_no_sample() {
    let (record, _) = script((0, MS), |op, pass| {
        pass(1000);
        op.user_rollback();
    });
    assert_eq!((record.completed, record.aborts["user"]), (0, 1000));
    assert_eq!((record.latency_ns, record.fairness, record.histogram), (None, None, None));
}

#[test]
fn a_wait_longer_than_the_window_fills_it_and_is_flagged() {
    let (record, _) = script((100 * MS, 600 * MS), |op, pass| {
        pass(1000 * MS);
        op.waited(Nanos(1000 * MS));
        op.complete(1);
    });
    assert_eq!((record.completed, record.latency_ns), (0, None));
    assert_eq!((record.time_ns[WAITING], record.time_ns[USEFUL]), (500 * MS, 0));
    assert_eq!(record.unfinished.unwrap().oldest_ns, 600 * MS);
    assert!(record.has(Flag::LatencyTruncated));
}

#[test]
fn waits_across_both_edges_are_cut_to_the_window() {
    let (record, _) = script((250 * MS, 750 * MS), |op, pass| {
        pass(400 * MS);
        op.waited(Nanos(300 * MS));
        op.complete(1);
    });
    assert_eq!((record.completed, record.latency_ns.unwrap().max), (1, 400 * MS));
    assert_near(record.time_ns[WAITING], 375 * MS, 1e-6);
    assert!(!record.has(Flag::LatencyTruncated));
}

#[test]
fn a_client_that_starves_after_many_short_operations_is_noticed() {
    let mut turn = 0;
    let (record, _) = script((0, 100 * MS), |op, pass| {
        turn += 1;
        let span = if turn == 10_001 { 500 * MS } else { 10 };
        pass(span);
        op.waited(Nanos(span - 10));
        op.complete(1);
    });
    assert_near(record.time_ns[WAITING], 100 * MS, 0.01);
    assert_near(record.unfinished.unwrap().oldest_ns, 100 * MS, 0.01);
    assert!(record.has(Flag::LatencyTruncated));
}

/// The estimated share of operations that took longer than `bound`.
fn share_above(record: &Record, bound: u64) -> f64 {
    let buckets = &record.histogram.as_ref().unwrap().buckets;
    let weight = |least| buckets.iter().filter(|b| b.0 > least).map(|b| b.1).sum::<u64>() as f64;
    weight(bound) / weight(0)
}

#[test]
fn sampling_does_not_fall_in_step_with_a_period() {
    let mut turn = 0;
    let (record, _) = script((0, 200 * MS), |op, pass| {
        turn += 1;
        pass(if turn % 16 == 0 { 300 } else { 20 });
        op.complete(1);
    });
    assert!((share_above(&record, 100) - 1.0 / 16.0).abs() < 0.005);
    assert!(record.histogram.unwrap().samples < record.completed / 100);
    assert_eq!(record.latency_ns.map(|latency| (latency.p50, latency.p99)), Some((20, 300)));
}

#[test]
fn a_slow_stretch_counts_by_its_operations_and_not_its_samples() {
    let mut turn = 0;
    let (record, _) = script((0, 2 * MS + 2_000 * MS), |op, pass| {
        turn += 1;
        pass(if turn <= 200_000 { 10 } else { 40_000 });
        op.complete(1);
    });
    assert!((share_above(&record, 100) - 0.2).abs() < 0.02);
}

#[test]
fn long_operations_are_all_timed_and_an_outlier_is_clamped() {
    let mut turn = 0;
    let (record, _) = script((0, 7_200_000 * MS + MS + 1), |op, pass| {
        turn += 1;
        pass(if turn == 5 { 7_200_000 * MS } else { 20_000 });
        op.complete(1);
    });
    let histogram = record.histogram.unwrap();
    assert_eq!((record.completed, histogram.samples, histogram.clamped), (51, 51, 1));
    assert_near(record.latency_ns.unwrap().p50, 20_000, 0.01);
}

#[test]
fn fairness_is_jains_index_over_the_clients_that_count() {
    let stats = |completed, separate_group| {
        Some(ClientStats { completed, separate_group, ..ClientStats::default() })
    };
    let client_stats =
        vec![stats(30, None), stats(10, None), stats(0, None), stats(5, Some("bulk"))];
    let mut record = Record::default();
    summary::write(
        &ThreadResults { client_stats, ..ThreadResults::default() },
        &[],
        Nanos(MS),
        &mut record,
    );
    assert_eq!(record.fairness, Some(1600.0 / 3000.0));
    assert_eq!((record.completed, record.apart["bulk"].completed), (40, 5));
    assert_eq!(record.time_ns[USEFUL], 3 * MS);
}

#[test]
fn unequal_shares_are_starvation_once_there_were_four_turns_a_client() {
    let starved = |shares: [u64; 4]| {
        let client_stats =
            shares.map(|completed| Some(ClientStats { completed, ..ClientStats::default() }));
        let results =
            ThreadResults { client_stats: client_stats.into(), ..ThreadResults::default() };
        let mut record = Record { threads: 4, ..Record::default() };
        summary::write(&results, &[], Nanos(MS), &mut record);
        record.has(Flag::Starved)
    };
    assert!(starved([16, 0, 0, 0]) && starved([51, 49, 0, 0]));
    assert!(!starved([15, 0, 0, 0]) && !starved([50, 50, 0, 0]) && !starved([0; 4]));
}

#[test]
fn a_reported_wait_reaches_the_maximum_without_being_sampled() {
    let mut turn = 0;
    let (record, _) = script((0, 10 * MS), |op, pass| {
        turn += 1;
        let wait = if turn == 10_001 { 5 * MS } else { 0 };
        pass(wait + 10);
        op.waited(Nanos(wait));
        op.complete(1);
    });
    assert_eq!(record.latency_ns.map(|latency| (latency.p99, latency.max)), Some((10, 5 * MS)));
}

#[test]
fn a_queue_that_was_still_filling_is_flagged() {
    let flagged = [false, true].map(|started_cold| {
        let client = |_| {
            let mut stats = ClientStats { started_cold, ..ClientStats::default() };
            stats.latency(None).record(Nanos(MS), 1);
            Some(stats)
        };
        let results = ThreadResults {
            client_stats: (0..8).map(client).collect(),
            ..ThreadResults::default()
        };
        let mut record = Record::default();
        summary::write(&results, &[], Nanos(MS), &mut record);
        record.has(Flag::LatencyTruncated)
    });
    assert_eq!(flagged, [false, true]);
}

/// Operations of 0.1 ms, but for one in the window's middle that takes `stall`.
fn with_a_stall(per_second: Option<u64>, stall: u64) -> Record {
    let rate = per_second.map(|per_second| Rate { per_second, spin: true });
    let mut began = None;
    let mut stall = Some(stall);
    let operation = |op: &mut Op<'_, Scripted>, pass: &dyn Fn(u64)| {
        let late = CLOCK.get() - *began.get_or_insert(CLOCK.get()) > 500 * MS;
        pass(stall.take_if(|_| late).unwrap_or(MS / 10));
        op.complete(1);
    };
    script_at(rate, (100 * MS + MS / 2, 1100 * MS + MS / 2), operation).0
}

#[test]
fn an_open_loop_keeps_its_rate_and_charges_a_stall_to_all_who_queued() {
    let (open, closed) = (with_a_stall(Some(1000), 100 * MS), with_a_stall(None, 100 * MS));
    assert_eq!((open.completed, open.has(Flag::FellBehind)), (1000, false));
    // The stall holds back 100 turns, and each that follows is 0.9 ms less late.
    assert_near(open.latency_ns.unwrap().p95, 55 * MS, 0.03);
    assert_near(open.latency_ns.unwrap().p50, MS / 10, 0.01);
    assert_near(closed.latency_ns.unwrap().p99, MS / 10, 0.01);
    assert_near(open.time_ns["idle"], 800 * MS, 0.01);
}

#[test]
fn an_open_loop_that_cannot_keep_up_says_so() {
    let record = with_a_stall(Some(20_000), MS / 10);
    assert!(record.has(Flag::FellBehind));
    assert_near(record.completed, 10_000, 0.001);
    assert_near(record.latency_ns.unwrap().max, 550 * MS, 0.01);
}

#[test]
fn the_timeline_shows_when_a_stall_was() {
    let [steady, stalled] =
        [MS / 10, 100 * MS].map(|stall| with_a_stall(None, stall).timeline.unwrap());
    assert!(steady.jitter < Some(0.01) && stalled.jitter > Some(0.25), "{stalled:?}");
    assert_eq!(stalled.completed[(450 * MS / stalled.slice_ns) as usize], 0);
    assert_near(steady.completed[0], steady.slice_ns * 10 / MS, 0.01);
}
