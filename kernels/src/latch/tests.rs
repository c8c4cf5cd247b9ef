//! Each latch under loom, with the orderings that it cannot do without, and on real threads.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::*;
use crate::platform::Native;
use crate::platform::model::{Loom, Model, Plain, threads};

/// Two threads on these sockets add to plain data. The first comes back for a second turn.
fn model<L: Latch>(build: fn() -> L, sockets: [usize; 2]) -> impl Fn() + Copy + Send + Sync {
    move || {
        let (latch, total) = (build(), Plain::new(0));
        let add = |socket, turns| {
            let mut worker = latch.worker(socket);
            (0..turns).for_each(|_| latch.with(&mut worker, || total.set(total.get() + 1)));
        };
        threads([&mut || add(sockets[0], 2), &mut || add(sockets[1], 1)]);
        assert_eq!(total.get(), 3);
    }
}

fn check<L: Latch + 'static>(checker: Model, build: fn() -> L, file: &str, needed: &[&str]) {
    let model = model(build, [0, 0]);
    checker.check(model);
    needed.iter().for_each(|line| checker.fails_without(file, line, model));
}

#[test]
fn swap_orders_its_sections() {
    check(
        Model::new().ordering_stores(),
        || Swap::<Loom>::new(Waiting::Spin),
        "latch/swap.rs",
        &["held.swap(", "held.store("],
    );
}

#[test]
fn ttas_orders_its_sections() {
    check(
        Model::new().ordering_stores(),
        || Ttas::<Loom>::new(Waiting::Spin),
        "latch/ttas.rs",
        &["held.swap(", "held.store("],
    );
}

#[test]
fn ticket_orders_its_sections() {
    let needed = ["waiting.wait::", "serving.store("];
    check(Model::new(), || Ticket::<Loom>::new(Waiting::Spin), "latch/ticket.rs", &needed);
    check(Model::new(), || Ticket::<Loom>::new(Waiting::Yield), "latch/ticket.rs", &[]);
}

#[test]
fn mcs_orders_its_sections() {
    let needed =
        ["tail.swap(", "tail.compare_exchange(", "grant == NOT_GRANTED", "grant.store(message"];
    check(Model::new(), || Mcs::<Loom>::new(Waiting::Spin), "latch/mcs.rs", &needed);
}

#[test]
fn cohort_orders_its_sections_within_and_across_sockets() {
    let build = || Cohort::<Loom>::new(2, 1, Waiting::Spin);
    Model::new().check(model(build, [0, 0]));
    Model::new().check(model(build, [0, 1]));
    Model::new().fails_without("latch/ticket.rs", "serving.store(", model(build, [0, 1]));
}

fn survives_a_panic_and_a_crowd(latch: impl Latch) {
    let panics = || latch.with(&mut latch.worker(0), || panic::resume_unwind(Box::new(())));
    assert!(panic::catch_unwind::<_, ()>(AssertUnwindSafe(panics)).is_err());
    let (latch, total) = (&latch, &AtomicU64::new(0));
    std::thread::scope(|scope| {
        for id in 0..6 {
            scope.spawn(move || {
                let mut worker = latch.worker(id % 2);
                for _ in 0..100 {
                    latch.with(&mut worker, || {
                        let seen = total.load(Relaxed);
                        Native::busy(Nanos(500));
                        total.store(seen + 1, Relaxed);
                    });
                }
            });
        }
    });
    assert_eq!(total.load(Relaxed), 600);
}

#[test]
fn every_latch_excludes_real_threads() {
    survives_a_panic_and_a_crowd(Swap::<Native>::new(Waiting::Yield));
    survives_a_panic_and_a_crowd(Ttas::<Native>::new(Waiting::Yield));
    survives_a_panic_and_a_crowd(Ticket::<Native>::new(Waiting::Yield));
    survives_a_panic_and_a_crowd(Mcs::<Native>::new(Waiting::Yield));
    survives_a_panic_and_a_crowd(Cohort::<Native>::new(2, 3, Waiting::Yield));
    survives_a_panic_and_a_crowd(Parking::<Native>::default());
    survives_a_panic_and_a_crowd(Std::default());
}
