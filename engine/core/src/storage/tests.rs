use std::collections::BTreeSet;
use std::{ptr, thread};

use lockbench_kernels::platform::Native;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::keys::Random;

const TABLE: TableId = TableId(0);

fn store(spec: TableSpec) -> Storage<()> {
    Storage::new::<Native>(&[spec], RowLayout::SameStride).unwrap()
}

#[test]
fn racing_threads_agree_on_one_row_for_each_key() {
    const KEYS: u64 = 20_000;
    for index in [Index::Hash, Index::Tree] {
        let storage = store(TableSpec::array("t", 1, 10).growing_to(4 * KEYS).indexed(index));
        let place = |n: u64| storage.row(TABLE.row(n * 7_919 % KEYS)).image.as_ptr().addr();
        let places = || (0..KEYS).map(place).collect::<Vec<_>>();
        let seen = thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(places)).map(|thread| thread.join().unwrap())
        });
        assert!(seen.iter().all(|places| *places == seen[0]), "{index:?}");
        assert_eq!(BTreeSet::from_iter(&seen[0]).len() as u64, KEYS, "{index:?}");
        assert!(storage.rows(TABLE, 0..=KEYS - 1).map(|row| row.id.key()).eq(0..KEYS), "{index:?}");
    }
}

#[test]
fn a_tree_scans_like_a_sorted_set() {
    let storage = store(TableSpec::array("t", 1, 0).growing_by(1_000).sparse_tree(0));
    let (mut model, mut random) = (BTreeSet::new(), Random::seed_from_u64(3));
    for _ in 0..2_000 {
        let (start, length) = (random.random_range(0..3_000), random.random_range(0..40));
        let keys = start..=start + length;
        let found: Vec<_> = storage.rows(TABLE, keys.clone()).map(|row| row.id.key()).collect();
        assert!(found.iter().eq(model.range(keys.clone())));
        let first = storage.rows_and_gaps(TABLE, keys).next().unwrap();
        assert_eq!(first.id.key(), *model.range(..=start).next_back().unwrap_or(&RowId::LAST_KEY));
        assert!(ptr::eq(first.image, storage.row(first.id).image));

        assert_eq!(storage.find(TABLE.row(start)).is_some(), !model.insert(start));
        assert!(!storage.guarded(TABLE.row(start)).unwrap().is_settled());
    }
}

#[test]
fn parallel_loaders_leave_rows_in_key_order() {
    for index in [Index::Array, Index::Hash, Index::Tree] {
        let storage = store(TableSpec::array("t", 1, 8_000).indexed(index));
        in_parallel::<Native>(80, &|part| {
            for key in part * 100..(part + 1) * 100 {
                storage.row_to_load(TABLE.row(key)).store::<Native>(&[1, key]);
            }
        });
        let rows: Vec<_> = storage.rows(TABLE, 0..=RowId::LAST_KEY).collect();
        assert!(rows.iter().map(|row| row.image[1].load(Relaxed)).eq(0..8_000), "{index:?}");
        assert!(rows.is_sorted_by_key(|row| row.image.as_ptr()), "{index:?}");
    }
}

#[test]
fn a_tag_names_the_client_whose_history_drew_its_version() {
    use lockbench_checker::recorded::{ClientId, ClientLog, Item, TableId};

    for client in [0, 1, 300, 32_766] {
        let mut log = ClientLog::new(ClientId(client));
        log.begin(0);
        let tag = super::Tag::new(log.write(Item { table: TableId(0), key: 0 }, true), true);
        assert_eq!(tag.client(), usize::from(client));
        assert!(tag.version().to_bits() > super::Tag::before_all_of(client.into()).0);
    }
}

#[test]
fn a_shape_that_cannot_be_addressed_is_refused() {
    let opens = |specs: &[_]| Storage::<()>::new::<Native>(specs, RowLayout::SameStride).is_ok();
    let table = |fields| TableSpec::array("t", fields, 1);
    assert!(opens(&[table(TableSpec::MOST_FIELDS)]) && !opens(&[table(1 << 61)]));
    assert!(opens(&vec![table(1); 256]) && !opens(&vec![table(1); 257]));
}
