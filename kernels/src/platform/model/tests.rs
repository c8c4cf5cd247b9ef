//! The checker itself, on small programs whose verdicts are known.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::{Loom, Model, Plain, threads};
use crate::Platform;
use crate::platform::{Atomic, Mutex, Nanos, Parker};

type Word = <Loom as Platform>::AtomicU64;
const HERE: &str = "platform/model/tests.rs";

fn message_passing() {
    let (data, ready) = (Plain::new(0), Word::new(0));
    threads([
        &mut || {
            data.set(7);
            ready.store(1, Release);
        },
        &mut || {
            ready.spin_while(Acquire, |ready| ready == 0);
            assert_eq!(data.get(), 7);
        },
    ]);
}

#[test]
fn message_passing_needs_both_orderings() {
    Model::new().check(message_passing);
    Model::new().fails_without(HERE, "ready.store(", message_passing);
    Model::new().fails_without(HERE, "ready.spin_while(", message_passing);
}

fn store_buffering() {
    let flags = [Word::new(0), Word::new(0)];
    let raise_and_look = |me: usize| {
        flags[me].store(1, Relaxed);
        Loom::fence(SeqCst);
        flags[1 - me].load(Relaxed)
    };
    let (mut left, mut right) = (0, 0);
    threads([&mut || left = raise_and_look(0), &mut || right = raise_and_look(1)]);
    assert!(left + right > 0);
}

#[test]
fn store_buffering_needs_its_fence() {
    Model::new().check(store_buffering);
    Model::new().fails_without(HERE, "Loom::fence(", store_buffering);
}

#[test]
#[should_panic(expected = "still passes")]
fn a_needless_ordering_is_not_reported_as_needed() {
    Model::new().fails_without(HERE, "alone.store(", || {
        let alone = Word::new(0);
        alone.store(1, Release);
    });
}

#[test]
fn the_mutex_and_the_parker_order_plain_data() {
    Model::new().preemptions(3).check(|| {
        let (data, mutex) = (Plain::new(0), Mutex::<Loom, ()>::new(()));
        let parker = <Loom as Platform>::Parker::default();
        let add = || {
            let _held = mutex.lock();
            data.set(data.get() + 1);
        };
        threads([
            &mut || {
                add();
                parker.park();
                assert_eq!(data.get(), 2);
            },
            &mut || {
                add();
                parker.unpark();
            },
        ]);
    });
}

#[test]
fn a_timeout_moves_the_clock() {
    Model::new().with_timeouts().checking_frees().check(|| {
        let deadline = Loom::now() + Nanos::from_millis(1);
        assert!(!<Loom as Platform>::Parker::default().park_until(deadline));
        assert_eq!(Loom::now(), deadline);
    });
}
