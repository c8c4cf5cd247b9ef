//! A platform from outside, in safe code, with only the items that were required.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::atomic::{self, AtomicPtr, AtomicU32, AtomicU64};
use std::sync::{Condvar, LazyLock, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use lockbench_checker::Level;
use lockbench_engine::{Database, Observer, Outcome, Setup, protocols, workloads};
use lockbench_input::params::Params;
use lockbench_kernels::latch::{Cohort, Latch, Mcs, Parking, Swap, Ticket, Ttas, Waiting};
use lockbench_kernels::lock_table::{Config, Denied, LockKey, LockTable, Mode, OnConflict};
use lockbench_kernels::platform::{Atomic, AtomicInt, Moment, Nanos, Native, Parker, Platform};
use lockbench_kernels::trx_table;

struct Plain;

impl Platform for Plain {
    type AtomicU32 = Word<AtomicU32>;
    type AtomicU64 = Word<AtomicU64>;
    type AtomicPtr<T> = Word<AtomicPtr<T>>;
    // `RawMutex` is an unsafe trait, so safe code borrows one.
    type RawMutex = <Native as Platform>::RawMutex;
    type Parker = Bed;

    fn fence(order: Ordering) {
        atomic::fence(order);
    }

    fn now() -> Moment {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        Moment(Nanos::from(ORIGIN.elapsed()).0)
    }

    fn sleep(span: Nanos) {
        thread::sleep(span.into());
    }

    fn busy(span: Nanos) {
        let start = Self::now();
        while Self::now() - start < span {}
    }

    fn relax() {
        thread::yield_now();
    }

    fn yield_now() {
        thread::yield_now();
    }
}

/// Counts the loads and swaps of all words, to show that the code under test uses them.
static ACCESSES: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
struct Word<A>(A);

macro_rules! atomic {
    ($($generic:ident)?, $atomic:ty, $value:ty) => {
        impl<$($generic)?> Atomic<$value> for Word<$atomic> {
            fn new(value: $value) -> Self {
                Self(<$atomic>::new(value))
            }

            fn load(&self, order: Ordering) -> $value {
                ACCESSES.fetch_add(1, Relaxed);
                self.0.load(order)
            }

            fn store(&self, value: $value, order: Ordering) {
                self.0.store(value, order);
            }

            fn swap(&self, value: $value, order: Ordering) -> $value {
                ACCESSES.fetch_add(1, Relaxed);
                self.0.swap(value, order)
            }

            fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                ACCESSES.fetch_add(1, Relaxed);
                self.0.compare_exchange(current, new, success, failure)
            }

            fn spin_while(&self, order: Ordering, waiting: impl Fn($value) -> bool) -> $value {
                self.spin_while_for(order, Nanos(u64::MAX), waiting).unwrap()
            }

            fn spin_while_for(
                &self,
                order: Ordering,
                limit: Nanos,
                waiting: impl Fn($value) -> bool,
            ) -> Option<$value> {
                let start = Plain::now();
                loop {
                    let value = self.load(order);
                    if !waiting(value) {
                        return Some(value);
                    }
                    if Plain::now() - start >= limit {
                        return None;
                    }
                    std::hint::spin_loop();
                }
            }
        }
    };
}

macro_rules! atomic_int {
    ($atomic:ty, $value:ty: $($method:ident)+) => {
        atomic!(, $atomic, $value);

        impl AtomicInt<$value> for Word<$atomic> {
            $(fn $method(&self, value: $value, order: Ordering) -> $value {
                self.0.$method(value, order)
            })+
        }
    };
}

atomic!(T, AtomicPtr<T>, *mut T);
atomic_int!(AtomicU32, u32: fetch_add fetch_sub fetch_or fetch_and fetch_max);
atomic_int!(AtomicU64, u64: fetch_add fetch_sub fetch_or fetch_and fetch_max);

#[derive(Default)]
struct Bed {
    token: Mutex<bool>,
    woken: Condvar,
}

impl Parker for Bed {
    fn park(&self) {
        *self.woken.wait_while(self.token.lock().unwrap(), |token| !*token).unwrap() = false;
    }

    fn park_until(&self, deadline: Moment) -> bool {
        let left = Duration::from_nanos(deadline.0.saturating_sub(Plain::now().0));
        let token = self.token.lock().unwrap();
        std::mem::take(&mut self.woken.wait_timeout_while(token, left, |it| !*it).unwrap().0)
    }

    fn unpark(&self) {
        *self.token.lock().unwrap() = true;
        self.woken.notify_one();
    }
}

const THREADS: usize = 2;
const TURNS: u64 = 100;

/// Each thread runs `body`, which must call its second argument `TURNS` times under exclusion.
fn excludes(body: impl Fn(usize, &dyn Fn()) + Sync) {
    let total = AtomicU64::new(0);
    let add_one = || total.store(total.load(Relaxed) + 1, Relaxed);
    thread::scope(|scope| {
        for id in 0..THREADS {
            let body = &body;
            scope.spawn(move || body(id, &add_one));
        }
    });
    assert_eq!(total.into_inner(), THREADS as u64 * TURNS);
}

fn uses_our_words(program: impl FnOnce()) {
    let before = ACCESSES.load(Relaxed);
    program();
    assert!(ACCESSES.load(Relaxed) > before, "the platform's own atomics were bypassed");
}

pub fn latches() {
    fn contend(latch: impl Latch) {
        excludes(|_, add_one| {
            let mut worker = latch.worker(0);
            (0..TURNS).for_each(|_| latch.with(&mut worker, add_one));
        });
    }
    uses_our_words(|| contend(Swap::<Plain>::new(Waiting::Yield)));
    uses_our_words(|| contend(Ttas::<Plain>::new(Waiting::Yield)));
    uses_our_words(|| contend(Ticket::<Plain>::new(Waiting::Yield)));
    uses_our_words(|| contend(Mcs::<Plain>::new(Waiting::Yield)));
    uses_our_words(|| contend(Cohort::<Plain>::new(1, 4, Waiting::Yield)));
    contend(Parking::<Plain>::default());
}

pub fn lock_table() {
    let key = LockKey(7);
    let mut config = Config::new(THREADS);
    config.on_conflict = OnConflict::Refuse;
    let table = LockTable::<Plain>::new(config);
    let (mut reader, mut writer) = (table.locker(0), table.locker(1));
    uses_our_words(|| assert_eq!(reader.acquire(key.into(), Mode::Shared), Ok(())));
    assert_eq!(writer.acquire(key.into(), Mode::Exclusive), Err(Denied::Conflict));
    assert!(reader.release(key));
    assert_eq!(writer.acquire(key.into(), Mode::Exclusive), Ok(()));
    writer.release_all();

    let table = LockTable::<Plain>::new(Config::new(THREADS));
    excludes(|id, add_one| {
        let mut locker = table.locker(id);
        for _ in 0..TURNS {
            locker.acquire(key.into(), Mode::Exclusive).unwrap();
            add_one();
            locker.release_all();
        }
    });
    assert_eq!(table.entries(), 0);
}

pub fn trx_tables() {
    for variant in trx_table::Variant::ALL {
        let table = variant.build::<Plain>(1);
        let (mut worker, mut active) = (table.worker(), Vec::new());
        let trx = worker.begin();
        worker.snapshot(&mut active);
        assert_eq!(active, [trx.id()], "{}", variant.name());
        worker.finish(trx);
    }
}

#[derive(Default)]
struct Starts(BTreeMap<usize, u64>);

impl Observer for Starts {
    fn started(&mut self, procedure: usize) {
        *self.0.entry(procedure).or_default() += 1;
    }

    fn aborted(&mut self, _cause: &'static str, _wasted: Nanos) {}

    fn spent(&mut self, _part: &'static str, _span: Nanos) {}

    fn tally(&mut self, _name: &'static str, _amount: u64) {}

    fn stopping(&self) -> bool {
        false
    }
}

pub fn databases() {
    let bank = workloads::ALL.iter().find(|workload| workload.name == "bank").unwrap();
    let params = Params::new(&[bank.params, &lockbench_engine::params()].concat(), []).unwrap();
    for protocol in protocols::ALL {
        // Without concurrency control, only a lone client is correct.
        let level = protocol.isolation.level();
        let mut setup = Setup::new(&params, if level.is_some() { THREADS } else { 1 });
        (setup.cpus, setup.record) = (1, true);
        let database = Database::open::<Plain>(bank, protocol, &setup).unwrap();
        let committed = run_clients(&database, setup.clients);

        assert!(committed > 0, "{}", protocol.name);
        assert_eq!(database.check(), Ok(()), "{}", protocol.name);
        let history = database.take_history().unwrap().unwrap();
        let verdict = history.check(level.unwrap_or(Level::Serializable));
        assert!(verdict.is_valid(), "{}: {verdict:?}", protocol.name);
        assert_eq!(verdict.committed, committed, "{}", protocol.name);
    }
}

/// Returns how many transactions committed.
fn run_clients(database: &Database, clients: usize) -> u64 {
    const TRANSACTIONS: u64 = 20;
    let run_client = |id: usize| {
        let (mut client, mut starts) = (database.client(id, id as u64), Starts::default());
        let outcomes = (0..TRANSACTIONS).map(|_| client.run_next(&mut starts));
        let committed = outcomes.filter(|&outcome| outcome == Outcome::Committed).count();
        assert_eq!(starts.0.values().sum::<u64>(), TRANSACTIONS);
        committed as u64
    };
    thread::scope(|scope| {
        for index in 0..database.background_threads().len() {
            scope.spawn(move || database.background(index));
        }
        let clients: Vec<_> = (0..clients).map(|id| scope.spawn(move || run_client(id))).collect();
        let counts: Vec<_> = clients.into_iter().map(|client| client.join()).collect();
        database.stop_background();
        counts.into_iter().map(Result::unwrap).sum()
    })
}
