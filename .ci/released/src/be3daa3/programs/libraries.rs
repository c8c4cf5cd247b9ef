//! The libraries that need no subject or platform of ours.

use std::time::Duration;

use lockbench_checker::recorded::{ClientId, ClientLog, History, Item, Seen, TableId};
use lockbench_checker::{HistoryFile, Level, small};
use lockbench_harness::sim::{Simulated, Simulation};
use lockbench_input::params::{Param, Params};
use lockbench_input::{names, units};
use lockbench_kernels::platform::Mutex;
use lockbench_profiles::claims::Paper;
use lockbench_profiles::experiment::Experiment;
use lockbench_profiles::machine::Machine;

pub fn parameters() {
    const ROWS: Param<u64> = Param::count("row-count", "1k", 1..=1_000_000, "Rows");
    const FAST: Param<bool> = Param::switch("fast", true, "Whether to hurry");
    let specs = [ROWS.spec(), FAST.spec()];
    let params = Params::new(&specs, [("row-count", "20k")]).unwrap();
    assert_eq!((params.get(ROWS), params.get(FAST)), (20_000, true));
    assert!(Params::new(&specs, [("row-count", "0")]).is_err());
    assert!(Params::new(&specs, [("columns", "1")]).is_err());

    assert_eq!(units::parse_duration("1.5ms").unwrap(), Duration::from_micros(1_500));
    assert_eq!(units::parse_count(&units::show_count(2_000_000)).unwrap(), 2_000_000);
    assert!(names::same("No_Wait", "no-wait"));
}

pub fn histories() {
    // Write skew: each transaction reads both rows, and writes one.
    let row = |key| Item { table: TableId(0), key };
    let log = |client: u16| {
        let mut log = ClientLog::new(ClientId(client));
        log.begin(1);
        (0..2).for_each(|key| log.read(row(key), Seen::LOADED));
        let version = log.write(row(client.into()), true);
        log.installed(version, Seen::LOADED);
        log.commit(2);
        log
    };
    let mut saved = Vec::new();
    let history = History::new(vec!["rows".to_owned()], vec![log(0), log(1)]).unwrap();
    history.save(&mut saved).unwrap();
    let file = HistoryFile::parse(str::from_utf8(&saved).unwrap()).unwrap();
    assert!(file.check("snapshot".parse().unwrap()).is_valid());
    assert!(!file.check(Level::Serializable).is_valid());

    let histories = small::parse("R0a W1a C1 W0a C0\nR0a W0a C0 W1a C1").unwrap();
    let anomalous: Vec<_> = histories.iter().map(|it| small::classify(it).is_some()).collect();
    assert_eq!(anomalous, [true, false]);
}

pub fn profiles() {
    let machine = Machine::find("xeon-8275cl").unwrap();
    assert_eq!((machine.cores(), machine.threads()), (48, 96));

    let experiments = Experiment::built_in().unwrap();
    for claim in Paper::built_in(&experiments).unwrap().iter().flat_map(|paper| &paper.claims) {
        assert!(experiments.iter().any(|it| it.name == claim.experiment), "{}", claim.name);
    }
}

pub fn simulation() {
    for seed in 0..10 {
        let simulation = Simulation::perturbed(seed);
        let total = Mutex::<Simulated, u32>::new(0);
        let outcome = simulation.run(|threads| {
            threads.spawn("left", || *total.lock() += 1);
            threads.spawn("right", || *total.lock() += 2);
        });
        outcome.unwrap();
        assert_eq!(*total.lock(), 3);
    }
}
