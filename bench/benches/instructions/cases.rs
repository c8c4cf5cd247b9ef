//! The hot paths, each on one thread and with fixed seeds.

use lockbench_engine::keys::{Keys, Random};
use lockbench_engine::{Observer, Setup, protocols, testing, workloads};
use lockbench_input::params::Params;
use lockbench_kernels::lock_table::{Config, Latching, LockKey, LockTable, Mode};
use lockbench_kernels::platform::{Nanos, Native};
use rand::SeedableRng;

pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) operation: &'static str,
    /// Enough to outweigh what varies in start-up.
    pub(crate) operations: u64,
    pub(crate) run: Box<dyn Fn(u64)>,
}

pub(crate) fn all() -> Vec<Case> {
    let mut cases = vec![
        locks("global", Latching::Global),
        locks("sharded", Latching::Sharded(512)),
        locks("bucket", Latching::Bucket),
    ];
    let ycsb = ["no-wait", "wait-die", "detect", "silo", "tictoc", "mvcc"];
    for (workload, settings, protocols) in [
        ("hotspot", "rows=1k", &["detect", "group"][..]),
        ("ycsb", "rows=10k theta=0.9 index=hash", &ycsb),
        ("tpcc", "mix=new-order-payment items=1k customers=100", &["no-wait", "silo"]),
    ] {
        cases.extend(protocols.iter().map(|protocol| commits(workload, settings, protocol)));
    }
    cases
}

fn locks(variant: &str, latching: Latching) -> Case {
    const IN_A_TRANSACTION: u64 = 10;
    let run = move |locks| {
        let mut config = Config::new(1);
        config.latching = latching;
        let (table, keys) = (LockTable::<Native>::new(config), Keys::new(1_000_000, 0.0));
        let (mut locker, mut random) = (table.locker(0), Random::seed_from_u64(1));
        for _ in 0..locks / IN_A_TRANSACTION {
            for _ in 0..IN_A_TRANSACTION {
                let key = LockKey(keys.draw(&mut random));
                locker.acquire(key.into(), Mode::Exclusive).expect("nobody else locks");
            }
            locker.release_all();
        }
    };
    let name = format!("lock-hash/{variant}");
    Case { name, operation: "lock", operations: 100_000, run: Box::new(run) }
}

fn commits(workload: &str, settings: &'static str, protocol: &str) -> Case {
    let name = format!("{workload}/{protocol}");
    let workload = workloads::ALL.iter().find(|it| it.name == workload).expect("a workload");
    let protocol = protocols::ALL.iter().find(|it| it.name == protocol).expect("a protocol");
    let run = move |transactions| {
        let specs = [workload.params, &lockbench_engine::params()].concat();
        let settings = settings.split_whitespace().filter_map(|setting| setting.split_once('='));
        let params = Params::new(&specs, settings).expect("valid settings");
        let database = testing::open(workload, protocol, &Setup::new(&params, 1));
        let database = database.expect("it opens");
        let mut client = database.client(0, 1);
        (0..transactions).for_each(|_| _ = client.run_next(&mut Unobserved));
    };
    Case { name, operation: "transaction", operations: 5_000, run: Box::new(run) }
}

struct Unobserved;

impl Observer for Unobserved {
    fn started(&mut self, _: usize) {}
    fn aborted(&mut self, _: &'static str, _: Nanos) {}
    fn spent(&mut self, _: &'static str, _: Nanos) {}
    fn tally(&mut self, _: &'static str, _: u64) {}
    fn stopping(&self) -> bool {
        false
    }
}
