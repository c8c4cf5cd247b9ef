//! Schedules in which one commit overlaps another, which tell apart protocols that otherwise agree.
//! A modelled two-phase commit keeps each transaction committing for several slots.

use lockbench_engine::script::Script;
use lockbench_engine::{params, protocols};
use lockbench_harness::sim::Simulation;
use lockbench_input::params::Params;

/// The cause of the first abort, if any.
fn abort_under(protocol: &str, history: &str) -> Option<&'static str> {
    abort_with(protocol, history, &[("cross-shard", "1"), ("shard-delay", "80ms")])
}

fn abort_with(protocol: &str, history: &str, settings: &[(&str, &str)]) -> Option<&'static str> {
    let about = protocols::COMPILED.iter().find(|it| it.about.name == protocol).unwrap();
    let params = Params::new(&params(), settings.iter().copied()).unwrap();
    let simulation = Simulation::steady();
    let script = Script::new(&history.parse().unwrap(), about, &params).unwrap();
    let played = script.play(&simulation).unwrap();
    assert_eq!(played.fault, None, "{protocol}: {history}");
    played.abort
}

#[test]
fn only_parallel_validation_aborts_one_of_two_blind_writers() {
    let history = "W0a W1a C0 C1";
    assert_eq!(abort_under("occ", history), Some("concurrent-commit"));
    assert_eq!(abort_under("bocc", history), None);
    assert_eq!(abort_under("silo", history), None);
}

#[test]
fn tictoc_commits_a_reader_of_a_latched_row_that_silo_aborts() {
    let history = "R0a W1a C1 C0";
    assert_eq!(abort_under("silo", history), Some("read-locked"));
    assert_eq!(abort_under("tictoc", history), None);
}

#[test]
fn a_rollback_that_follows_a_write_which_is_then_undone_is_a_cascade() {
    let settings = [("hot-threshold", "0"), ("hot-lock", "group"), ("bamboo-tail", "0")];
    for protocol in ["bamboo", "group", "innodb"] {
        assert_eq!(abort_with(protocol, "W0a W1a A1 A0", &settings), Some("cascade"), "{protocol}");
        assert_eq!(abort_with(protocol, "W0a W1a A1 C0", &settings), None, "{protocol}");
    }
}
