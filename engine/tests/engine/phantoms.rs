//! Inserts and scans that race on every index, and what happens without the gap writes.

use lockbench_checker::Level;
use lockbench_core::protocol::{Isolation, OpenContext};
use lockbench_core::{Setup, assemble};
use lockbench_engine::testing::{self, params, run, workload};
use lockbench_engine::{Database, protocols};
use lockbench_kernels::hot_row::Strategy;
use lockbench_kernels::lock_table::OnConflict;
use lockbench_protocols::locking::frame::Locking;

use crate::seeded_bugs::{Broken, Bug};

fn is_serializable(database: &Database) -> bool {
    database.take_history().unwrap().unwrap().check(Level::Serializable).is_valid()
}

#[test]
fn verification_catches_a_missing_gap_write() {
    let churn = workload("churn");
    let params = params(churn, "index=tree rows=40 scan=40 ops=6 op-delay=50us backoff-max=1ms");
    let setup = Setup::new(&params, 6).with(|it| (it.cpus, it.record) = (2, true));
    let passes = |bug| {
        let open = |open_cx: &OpenContext<'_>| {
            let locking = Locking::new(open_cx, Strategy::Plain, |table| {
                table.on_conflict = OnConflict::Refuse;
            });
            assemble(Broken(locking, bug), open_cx)
        };
        let database = Database::open_with(churn.make(&setup).unwrap(), open, &setup).unwrap();
        run(&database, 6, 150);
        is_serializable(&database)
    };
    assert!(passes(Bug::None));
    assert!((0..100).any(|_| !passes(Bug::NoGapWrite)), "no phantom was noticed");
}

#[test]
fn every_serializable_protocol_keeps_phantoms_out_of_hashes_and_trees() {
    for protocol in protocols::ALL.iter().filter(|it| it.isolation == Isolation::Serializable) {
        for index in ["hash", "tree"] {
            let settings = format!("index={index} scan=16 op-delay=2us backoff-max=1ms");
            let params = params(workload("churn"), &settings);
            let setup = Setup::new(&params, 4).with(|it| (it.cpus, it.record) = (2, true));
            let database = testing::open(workload("churn"), protocol, &setup).unwrap();
            run(&database, 4, 300);
            assert_eq!(database.check(), Ok(()), "{}, {index}", protocol.name);
            assert!(is_serializable(&database), "{}, {index}", protocol.name);
        }
    }
}
