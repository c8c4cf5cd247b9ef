use std::collections::BTreeSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier, Mutex};
use std::{fs, thread};

use lockbench_harness::host::{Ending, Host};
use lockbench_harness::record::{Check, Flag, Record};
use lockbench_harness::topology::Pin;
use lockbench_harness::trial::Plan;
use lockbench_harness::{Findings, Meter, Subject, Totals};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Native, Parker};

/// A subject whose clients run a closure, beside one background thread and perhaps extra clients.
struct Fake<F> {
    client: F,
    extra: usize,
    stop: <Native as Platform>::Parker,
    obeys_stop: bool,
    latch: Arc<Mutex<()>>,
}

fn fake<F: Fn(&mut Meter<'_, Native>)>(client: F) -> Fake<F> {
    Fake { client, extra: 0, stop: Default::default(), obeys_stop: true, latch: Arc::default() }
}

impl<F: Fn(&mut Meter<'_, Native>) + Send + Sync> Subject<Native> for Fake<F> {
    fn client(&self, meter: &mut Meter<'_, Native>) {
        (self.client)(meter);
    }
    fn extra_clients(&self) -> usize {
        self.extra
    }
    fn background_threads(&self) -> Vec<&'static str> {
        vec!["cleaner"]
    }
    fn background(&self, _: usize) {
        self.stop.park();
    }
    fn stop_background(&self) {
        if self.obeys_stop {
            self.stop.unpark();
        }
    }
    fn waits(&self) -> String {
        let _held = self.latch.lock();
        "0 waits for 1".to_owned()
    }
    fn finish(&self, _: &Totals) -> Findings {
        Findings::new(Ok(())).stat("lag", 2.5, "tasks").stat("undefined", f64::NAN, "")
    }
}

fn plan(threads: usize) -> Plan {
    let ms = Nanos::from_millis;
    Plan { threads, seed: 1, warmup: ms(1), duration: ms(30), patience: ms(60_000), rate: None }
}

fn impatient(threads: usize) -> Plan {
    Plan { patience: Nanos::from_millis(500), ..plan(threads) }
}

fn run(subject: impl Subject<Native> + 'static, plan: Plan) -> (Record, Ending) {
    let mut record = Record::default();
    let ending = Host::detect().run(Box::new(subject), plan, &Pin::Cores, &mut record).unwrap();
    (record, ending)
}

fn nap(meter: &mut Meter<'_, Native>) {
    meter.drive(|op| {
        Native::sleep(Nanos::from_millis(5));
        op.complete(1);
    });
}

fn forever() -> ! {
    loop {
        thread::park();
    }
}

fn own_mask() -> String {
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
        .unwrap()
        .trim()
        .to_owned()
}

#[test]
fn workers_are_pinned_in_the_ordinary_class_and_the_caller_is_not() {
    let before = own_mask();
    let seen = Arc::new(Mutex::new(None));
    let tell = Arc::clone(&seen);
    let subject = fake(move |meter| {
        // SAFETY: both calls only read the calling thread's settings.
        let settings =
            unsafe { (libc::sched_getscheduler(0), libc::prctl(libc::PR_GET_TIMERSLACK)) };
        *tell.lock().unwrap() = Some((own_mask(), settings));
        nap(meter);
    });
    let (record, _) = run(subject, plan(1));
    let (mask, (class, slack)) = seen.lock().unwrap().take().unwrap();
    assert_eq!((mask, slack), (record.cpus[0].to_string(), 1));
    assert!(class != libc::SCHED_FIFO && class != libc::SCHED_RR);
    assert!(!record.has(Flag::PinFailed));
    assert_eq!(own_mask(), before);
}

#[test]
fn a_crowd_floats_starts_together_and_has_distinct_seeds() {
    const CLIENTS: usize = 1024;
    let seeds = Arc::new(Mutex::new(BTreeSet::new()));
    let (tell, ready, mask) = (Arc::clone(&seeds), AtomicUsize::new(0), own_mask());
    let subject = fake(move |meter| {
        assert_eq!(own_mask(), mask);
        tell.lock().unwrap().insert(meter.seed());
        ready.fetch_add(1, SeqCst);
        meter.drive(|op| {
            assert_eq!(ready.load(SeqCst), CLIENTS + 1);
            Native::sleep(Nanos::from_millis(20));
            op.complete(1);
        });
    });
    let (record, ending) = run(Fake { extra: 1, ..subject }, plan(CLIENTS));
    assert_eq!((record.failure.as_deref(), ending), (None, Ending::Clean));
    assert_eq!(seeds.lock().unwrap().len(), CLIENTS + 1);
    assert!(record.has(Flag::Oversubscribed) && record.apart.contains_key("extra"));
    let whole = record.time_ns.values().sum::<u64>() as f64 / 1e9;
    assert!((whole / record.seconds - CLIENTS as f64).abs() < 1e-3);
    assert!(record.time_ns.contains_key("off-cpu"));
    assert_eq!((&*record.background[0].name, record.background[0].cpu), ("cleaner", None));
    assert!(record.background[0].counters["context-switches"].is_some());
    assert_eq!(record.stats.keys().collect::<Vec<_>>(), ["lag"]);
}

#[test]
fn a_hang_says_who_waits_for_what() {
    let (record, ending) = run(
        fake(|meter| meter.drive(|_| forever())),
        Plan { duration: Nanos::from_millis(600_000), ..impatient(2) },
    );
    assert!(ending == Ending::ThreadsLeft && record.has(Flag::Hung));
    let failure = record.failure.unwrap();
    assert!(
        failure.contains("client 0, client 1") && failure.ends_with("0 waits for 1"),
        "{failure}"
    );
}

#[test]
fn the_watchdog_outlives_a_subject_whose_latch_is_stuck() {
    let subject = Fake { obeys_stop: false, ..fake(nap) };
    let latch = Arc::clone(&subject.latch);
    let _held = latch.lock();
    let failure = run(subject, impatient(1)).0.failure.unwrap();
    assert!(
        failure.contains("the cleaner thread") && failure.contains("latches is stuck"),
        "{failure}"
    );
}

#[test]
fn a_drain_longer_than_the_patience_is_no_hang() {
    const CLIENTS: usize = 60;
    let queue = Mutex::new(());
    let subject = fake(move |meter| {
        nap(meter);
        let _turn = queue.lock();
        Native::sleep(Nanos::from_millis(50));
    });
    let (record, ending) =
        run(subject, Plan { patience: Nanos::from_millis(2000), ..plan(CLIENTS) });
    assert_eq!((record.failure, ending), (None, Ending::Clean));
}

#[test]
fn a_panic_fails_the_trial_at_once_even_if_others_are_stuck() {
    let day = Nanos::from_millis(86_400_000);
    let running = Barrier::new(2);
    let subject = fake(move |meter| {
        let id = meter.id();
        meter.drive(|_| {
            running.wait();
            if id == 0 { panic!("seeded bug") } else { forever() }
        });
    });
    let (record, ending) =
        run(subject, Plan { duration: day, patience: Nanos::from_millis(5000), ..plan(2) });
    assert!(ending == Ending::ThreadsLeft && record.has(Flag::Panicked));
    assert!(record.failure.unwrap().starts_with("client 0 panicked: seeded bug"));
}

#[test]
fn a_client_that_never_drives_fails_the_trial() {
    let (record, ending) = run(
        fake(|meter| {
            if meter.id() == 1 {
                nap(meter)
            }
        }),
        plan(2),
    );
    assert_eq!((record.check, ending), (Check::Failed, Ending::Clean));
    assert!(record.failure.unwrap().contains("client 0 returned before the trial stopped"));
}
