//! Each race between a view and a writer, under every schedule.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Config, Variant};
use crate::platform::model::{Loom, Model, Plain, threads};
use crate::trx_table::{self, CommitNo};

/// A view opens while two writers finish in turn. It must see exactly those below its number,
/// and their rows. Returns whether the reader slept.
fn view_beside_commits(variant: Variant, table: trx_table::Variant) -> bool {
    let visibility = variant.build::<Loom>(Config { table, ..Config::new(2) });
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let mut open = vec![writer.begin(), writer.begin()];
    let ids = [open[0].id(), open[1].id()];
    let rows = [Plain::new(0), Plain::new(0)];
    let (mut numbers, mut view, mut seen) = (Vec::new(), CommitNo(0), [false; 2]);
    threads([
        &mut || {
            for (trx, row) in open.drain(..).zip(&rows) {
                row.set(1);
                numbers.push(writer.finish(trx));
            }
        },
        &mut || {
            view = reader.open_view();
            seen = ids.map(|id| reader.sees(id));
            assert!(seen.iter().zip(&rows).all(|(&seen, row)| !seen || row.get() == 1));
        },
    ]);
    assert_eq!(seen, [numbers[0] < view, numbers[1] < view]);
    reader.tally().waits > 0
}

#[test]
fn model_of_a_walk_beside_commits() {
    let over = |table| move || _ = view_beside_commits(Variant::HashWalk, table);
    let (hash, slots) = (trx_table::Variant::SplitOrdered, trx_table::Variant::Slots);
    Model::new().check(over(hash));
    Model::new().check(over(slots));
    Model::new().fails_without("visibility/hash_walk.rs", "count.store(", over(slots));
}

#[test]
fn model_of_a_check_beside_stamping() {
    let model = || _ = view_beside_commits(Variant::CopyFree, trx_table::Variant::SplitOrdered);
    Model::new().check(model);
    Model::new().fails_without("lock_free/clock.rs", "self.0.fetch_add(", model);
}

#[test]
fn model_of_sleeping_on_a_prepared_writer() {
    static SLEPT: AtomicBool = AtomicBool::new(false);
    let model = || {
        let slept = view_beside_commits(Variant::Sequence, trx_table::Variant::SplitOrdered);
        SLEPT.fetch_or(slept, Relaxed);
    };
    Model::new().fails_without("lock_free/clock.rs", "self.0.fetch_add(", model);
    Model::new().check(model);
    assert!(SLEPT.load(Relaxed), "no schedule reached the hand-off");
}

/// A writer finishes, its entry is cleaned away, and the view in the way is converted, all while
/// the view opens and asks.
fn check_beside_cleaning() {
    let visibility = Variant::CopyFree.build::<Loom>(Config { backlog: 1, ..Config::new(2) });
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let trx = writer.begin();
    let (id, trx) = (trx.id(), Cell::new(Some(trx)));
    let (mut number, mut view, mut seen) = (CommitNo(0), CommitNo(0), false);
    threads([&mut || number = writer.finish(trx.take().expect("runs once")), &mut || {
        view = reader.open_view();
        seen = reader.sees(id);
    }]);
    assert_eq!([seen, reader.sees(id)], [number < view; 2]);
}

#[test]
fn model_of_cleaning_and_conversion() {
    Model::new().check(check_beside_cleaning);
    for needed in ["while opening", "before scanning"] {
        Model::new().fails_without("visibility/open_views.rs", needed, check_beside_cleaning);
    }
}

/// A purger frees the old version once the horizon passes its replacement.
fn read_beside_purge() {
    let visibility = Variant::CopyFree.build::<Loom>(Config::new(2));
    let (mut writer, mut reader) = (visibility.worker(), visibility.worker());
    let trx = writer.begin();
    let (id, trx, old_version) = (trx.id(), Cell::new(Some(trx)), Plain::new(1));
    threads([
        &mut || {
            if writer.finish(trx.take().expect("runs once")) < visibility.horizon() {
                old_version.set(0);
            }
        },
        &mut || {
            reader.open_view();
            assert!(reader.sees(id) || old_version.get() == 1);
            reader.close_view();
        },
    ]);
}

#[test]
fn model_of_the_horizon() {
    Model::new().check(read_beside_purge);
    Model::new().fails_without("visibility/open_views.rs", "store(CLOSED", read_beside_purge);
}
