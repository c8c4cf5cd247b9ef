//! Loom models of the thin lock, the cell latch and each hand-off.

use super::Mode::{Exclusive, Shared};
use super::*;
use crate::platform::Nanos;
use crate::platform::model::{Loom, Model, Plain, threads};

/// Two lockers each add one to a number under the same lock, the first after reading it shared.
fn count(latching: Latching, embedded: bool, timeout: Option<Nanos>) -> impl Fn() + Send + Sync {
    move || {
        let table =
            LockTable::<Loom>::new(Config { latching, cells: 1, timeout, ..Config::new(2) });
        let (word, number) = (LockWord::default(), Plain::new(0));
        let row = if embedded { Resource::embedded(LockKey(1), &word) } else { LockKey(1).into() };
        let add = |index, modes: &[Mode]| {
            let mut locker = table.locker(index);
            let locked = modes.iter().try_for_each(|&mode| {
                locker.acquire(row, mode).map(|()| assert!(number.get() < 2))
            });
            locked.map(|()| number.set(number.get() + 1)).is_ok()
        };
        let (mut first, mut second) = (false, false);
        threads([&mut || first = add(0, &[Shared, Exclusive]), &mut || {
            second = add(1, &[Exclusive])
        }]);
        assert_eq!(number.get(), u32::from(first) + u32::from(second));
        assert!(timeout.is_some() || (first && second));
        assert!(table.entries() == 0 && word.is_free());
    }
}

#[test]
fn a_lock_in_the_table_is_handed_over() {
    Model::new().check(count(Latching::Bucket, false, None));
    Model::new().check(count(Latching::Global, false, None));
    for (file, text) in [
        ("platform/spin.rs", "store(UNLATCHED, Release)"),
        ("lock_table/wait_slot.rs", "state.fetch_and(!KIND, Release)"),
    ] {
        Model::new().fails_without(file, text, count(Latching::Bucket, false, None));
    }
}

#[test]
fn an_embedded_lock_inflates_and_deflates() {
    let model = || count(Latching::Bucket, true, None);
    Model::new().check(model());
    for text in ["swap(INFLATED, AcqRel)", "next.0, Release, Relaxed)"] {
        Model::new().fails_without("lock_table/thin.rs", text, model());
    }
}

/// A reader takes a biased lock while a writer revokes the bias.
fn read_beside_a_revocation() {
    let table = LockTable::<Loom>::new(Config { cells: 1, read_bias: true, ..Config::new(2) });
    let (word, number) = (LockWord::default(), Plain::new(0));
    word.inflate();
    word.set_bias(true);
    word.deflate();
    let row = Resource::embedded(LockKey(1), &word);
    let (mut reader, mut writer) = (table.locker(0), table.locker(1));
    threads([
        &mut || {
            reader.acquire(row, Shared).unwrap();
            assert!(number.get() < 2);
            reader.release_all();
        },
        &mut || {
            writer.acquire(row, Exclusive).unwrap();
            number.set(1);
            writer.release_all();
        },
    ]);
    assert!(table.entries() == 0 && word.is_free());
}

#[test]
fn a_writer_finds_every_reader_of_a_biased_lock() {
    Model::new().check(read_beside_a_revocation);
    for text in ["fence(SeqCst)", "swap(EMPTY, Release)"] {
        Model::new().fails_without("lock_table/bias.rs", text, read_beside_a_revocation);
    }
}

#[test]
fn a_timeout_races_with_the_grant() {
    Model::new().with_timeouts().check(count(Latching::Bucket, true, Some(Nanos(1))));
}
