//! Tests of the partition's sizes, and of scans that meet a commit halfway. Whole schedules are
//! tested in `lockbench-engine`.

use std::thread;

use lockbench_core::log::CommitPath;
use lockbench_core::protocol::{Change, Context, OpenContext, Release, Storage};
use lockbench_core::storage::{RowLayout, Tag};
use lockbench_core::waiting::Waiting;
use lockbench_core::{Setup, TableId};
use lockbench_engine::Database;
use lockbench_engine::testing::{params, protocol, workload};
use lockbench_kernels::platform::Native;

use super::validation::{ListScope, RangeValidation, RegistryLayout};
use crate::optimistic::frame::buffered::{OccHooks, OccProtocol};
use crate::optimistic::frame::workspace::Workspace;

fn with_open_context<T>(name: &str, settings: &str, test: impl FnOnce(&OpenContext<'_>) -> T) -> T {
    let params = params(workload(name), settings);
    let setup = Setup::new(&params, 40);
    let workload = workload(name).make(&setup).unwrap();
    test(&OpenContext::new(setup, &workload.tables(), &workload.procedures()))
}

fn ranges(name: &str, settings: &str) -> usize {
    with_open_context(name, settings, |open_cx| super::partition(open_cx).unwrap().len())
}

#[test]
fn with_auto_a_scan_spans_half_a_range_to_three() {
    for (scan, more) in [(10, ""), (100, "inserts=0.1"), (1_500, ""), (70_000, "")] {
        let ranges = ranges("ycsb-scan", &format!("rows=1M scan={scan} {more}"));
        let spanned = f64::from(scan) * ranges as f64 / 1e6;
        assert!((0.5..=3.0).contains(&spanned), "a scan of {scan} spans {spanned}");
    }
}

#[test]
fn registration_chooses_the_tables_that_have_ranges() {
    let count = |settings| ranges("churn", &format!("ranges=4 {settings}"));
    assert_eq!([count("registration=on"), count("registration=scanned")], [8, 4]);
    assert_eq!(ranges("ycsb-scan", "scans=0 registration=off"), 0);
}

#[test]
fn registration_cannot_be_off_beside_scans() {
    let params = params(workload("ycsb-scan"), "registration=off");
    for name in ["rocc", "gwv", "mvrcc"] {
        let setup = Setup::new(&params, 1);
        let refusal = Database::memory_bytes(workload("ycsb-scan"), protocol(name), &setup);
        assert!(refusal.unwrap_err().to_string().contains("scans the table `user`"), "{name}");
    }
}

#[test]
fn the_papers_registry_takes_341_megabytes() {
    let bytes = |open_cx: &OpenContext<'_>| {
        RegistryLayout::new(ListScope::ByRange, open_cx).unwrap().bytes()
    };
    assert_eq!(
        with_open_context("ycsb-scan", "rows=10M ranges=16384 ring=5000", bytes) / 1_000_000,
        341
    );
}

/// An insert into an empty tree has passed validation, but is not installed. One scan began before
/// it registered, and one begins afterwards.
#[test]
fn a_scan_aborts_on_an_undecided_insert_or_waits_and_sees_it() {
    const TABLE: TableId = TableId(0);
    for lists in [ListScope::One, ListScope::ByRange] {
        with_open_context(
            "ycsb-scan",
            "rows=8 row-bytes=16 index=tree ranges=1 spin=0",
            |open_cx| {
                let protocol =
                    RangeValidation::new::<Native>(RegistryLayout::new(lists, open_cx).unwrap());
                let storage =
                    Storage::new::<Native>(open_cx.tables, RowLayout::SameStride).unwrap();
                let (waiting, path) = (
                    Waiting::new(&open_cx.setup),
                    CommitPath::open(&open_cx.setup, Release::Append).unwrap(),
                );
                let client = |id| {
                    let workspace = Workspace::new(waiting.waiter(id));
                    (OccProtocol::<Native>::hooks(&protocol, id), workspace)
                };
                let ((mut writer, mut workspace), (mut early, mut its_workspace)) =
                    (client(0), client(1));
                early.begin_scan(TABLE, &(0..=7));
                early.end_scan(TABLE, &(0..=7));

                let (row, mut cx) = (storage.row(TABLE.row(5)), Context::new(0, &path, false));
                assert!(workspace.writes.apply(row, Change::Insert(&[1, 2]), &mut [0; 3], &mut cx));
                assert_eq!(writer.validate(&mut workspace), Ok(()));
                assert_eq!(early.validate(&mut its_workspace).unwrap_err().cause(), "overlap");

                let scan_late = || {
                    let ((mut late, mut workspace), mut image) = (client(2), [0; 3]);
                    let keys = 0..=late.begin_scan(TABLE, &(0..=7));
                    for row in storage.rows(TABLE, keys.clone()) {
                        late.fetch(row, &mut image, &mut workspace).unwrap();
                    }
                    late.end_scan(TABLE, &keys);
                    (Tag::of(&image).is_present(), late.validate(&mut workspace))
                };
                thread::scope(|scope| {
                    let late = scope.spawn(scan_late);
                    while !late.is_finished() && waiting.describe().is_empty() {
                        thread::yield_now();
                    }
                    writer.install(&mut workspace, &mut cx);
                    assert_eq!(late.join().unwrap(), (true, Ok(())));
                });
            },
        );
    }
}
