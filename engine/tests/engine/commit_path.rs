//! What may not happen between a transaction's last statement and its answer.

use std::collections::HashMap;

use lockbench_core::Setup;
use lockbench_core::figures::tally;
use lockbench_core::protocol::Isolation;
use lockbench_engine::testing::{self, params, protocol, run, workload};
use lockbench_engine::{Database, protocols};

use crate::policies::pin;

const CLIENTS: usize = 6;

fn open(protocol: &protocols::About, settings: &str) -> Database {
    let params = params(workload("ycsb"), settings);
    let setup = Setup::new(&params, CLIENTS).with(|it| (it.cpus, it.record) = (2, true));
    testing::open(workload("ycsb"), protocol, &setup).unwrap()
}

/// A flush and a round trip each take at least as long as they were asked to, on any machine. It
/// goes by those and the history's own clocks, and not by when the engine says a commit is durable.
#[test]
fn a_reader_is_answered_only_once_the_replica_has_what_it_read() {
    const FLUSH_AND_ROUND_TRIP_NS: u64 = 4_000_000;
    for name in ["silo", "tictoc", "bamboo", "calvin"] {
        let database = open(protocol(name), "rows=4 ops=1 commit=1ms replica-delay=3ms");
        run(&database, CLIENTS, 40);
        let mut text = Vec::new();
        database.take_history().unwrap().unwrap().save(&mut text).unwrap();

        let (mut began, mut reads, mut ended) = (HashMap::new(), Vec::new(), None);
        for line in str::from_utf8(&text).unwrap().lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["committed", attempt, start, end] => {
                    began.insert(attempt, start.parse::<u64>().unwrap());
                    ended = end.parse::<u64>().ok();
                }
                ["aborted", ..] => ended = None,
                ["read", _, version] => reads.extend(version.rsplit_once('.').zip(ended)),
                _ => {}
            }
        }
        assert!(reads.len() > 50, "{name}");
        for ((writer, _), answered) in reads {
            assert!(answered >= began[writer] + FLUSH_AND_ROUND_TRIP_NS, "{name}: {writer}");
        }
    }
}

/// Every transaction here writes, so each commit makes two round trips and an abort must make none.
#[test]
fn a_cross_shard_commit_does_not_abort_after_its_votes() {
    let settings = "rows=3 ops=2 mix=f cross-shard=1 shard-delay=100us hot-threshold=0";
    for protocol in protocols::ALL.iter().filter(|it| it.isolation != Isolation::None) {
        let database = open(protocol, &format!("{settings} writes=1"));
        let counts = run(&database, CLIENTS, 8).0;
        assert_eq!(counts[tally::SHARD_TRIPS], 2 * counts["commits"], "{}", protocol.name);
    }
}

/// Group locking has the same test on the simulator, since its members unwind in turn.
#[test]
fn a_rollback_decided_on_a_dirty_write_stands_only_once_that_commits() {
    let bamboo = "bamboo bamboo-tail=0";
    pin("U0a R1a A1 A0", &[(bamboo, "A1:waits A1:cascade")]);
    pin("U0a U1a A1 A0", &[(bamboo, "A1:waits A1:cascade")]);
    pin("U0a U1a A1 C0", &[(bamboo, "A1:waits A1:resumes")]);
}
