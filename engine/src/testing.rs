//! What the tests of the engine's crates share: look-ups by name, and clients on real threads.

use std::collections::BTreeMap;
use std::thread;

use lockbench_core::{Observer, OpenError, Outcome, Setup};
use lockbench_input::params::Params;
use lockbench_kernels::platform::Nanos;

use crate::{Database, protocols, workloads};

/// Counts aborts and tallies by name, and never stops a retry.
#[derive(Default)]
pub struct Counts(pub BTreeMap<&'static str, u64>);

impl Observer for Counts {
    fn started(&mut self, _: usize) {}
    fn aborted(&mut self, cause: &'static str, _: Nanos) {
        self.tally(cause, 1);
    }
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, name: &'static str, amount: u64) {
        *self.0.entry(name).or_default() += amount;
    }
    fn stopping(&self) -> bool {
        false
    }
}

pub fn workload(name: &str) -> &'static workloads::About {
    workloads::ALL.iter().find(|workload| workload.name == name).unwrap()
}

pub fn protocol(name: &str) -> &'static protocols::About {
    protocols::ALL.iter().find(|protocol| protocol.name == name).unwrap()
}

/// Opens a built-in protocol on real threads, with the code that the command runs.
pub fn opener(protocol: &protocols::About) -> protocols::Opener {
    protocols::COMPILED.iter().find(|known| known.about.name == protocol.name).unwrap().native
}

/// As [`Database::open`] on real threads, without compiling the protocols again.
pub fn open(
    workload: &workloads::About,
    protocol: &protocols::About,
    setup: &Setup<'_>,
) -> Result<Database, OpenError> {
    Database::open_with(workload.make(setup)?, opener(protocol), setup)
}

/// The parameters of a workload, with `settings` such as `"rows=10 commit=1ms"`.
pub fn params(workload: &workloads::About, settings: &str) -> Params {
    let specs = [workload.params, &crate::params()].concat();
    Params::new(&specs, settings.split_whitespace().filter_map(|set| set.split_once('='))).unwrap()
}

/// Has each client run `transactions`, beside the background threads. The counts include `commits`.
pub fn run(database: &Database, clients: usize, transactions: usize) -> Counts {
    let client = |id| {
        let (mut client, mut counts) = (database.client(id, id as u64), Counts::default());
        for _ in 0..transactions {
            let committed = client.run_next(&mut counts) == Outcome::Committed;
            counts.tally("commits", committed.into());
        }
        counts
    };
    thread::scope(|scope| {
        for index in 0..database.background_threads().len() {
            scope.spawn(move || database.background(index));
        }
        let clients: Vec<_> = (0..clients).map(|id| scope.spawn(move || client(id))).collect();
        let ended: Vec<_> = clients.into_iter().map(|client| client.join()).collect();
        database.stop_background();
        let mut all = Counts::default();
        for (name, amount) in ended.into_iter().flat_map(|counts| counts.unwrap().0) {
            all.tally(name, amount);
        }
        all
    })
}
