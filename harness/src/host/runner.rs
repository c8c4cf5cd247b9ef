//! Gives each part of a trial a real thread.
//!
//! The calling thread coordinates and is never pinned, since new threads inherit its mask. The
//! others are not scoped: after a hang they cannot be joined, and must be left behind.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lockbench_kernels::platform::{Nanos, Native};

use super::counters::{CounterSnapshot, Counters, ThreadCounters};
use super::limits::Limits;
use super::machine::Host;
use super::noise::CpuTimes;
use super::reservation::{Reservation, STACK_BYTES};
use super::{memory, os};
use crate::Subject;
use crate::record::{Background, Flag, Record, USEFUL};
use crate::topology::{Cpu, Pin, PinError, Placement};
use crate::trial::{Plan, Trial};

/// About how much memory the harness itself needs for each client: stack and histograms.
pub const CLIENT_BYTES: u64 = 32 << 10;
/// How long a hung subject is given to describe which threads wait for what.
const WAITS_TIMEOUT: Duration = Duration::from_secs(2);
/// The part of the time in which oversubscribed clients had work but no CPU.
const OFF_CPU: &str = "off-cpu";

/// Whether all of a trial's threads ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Ending {
    /// All have ended, whether or not the check passed.
    Clean,
    /// Some are stuck, and may be spinning. Nothing more can be measured in this process.
    ThreadsLeft,
}

/// What the threads of a trial share.
struct NativeTrial {
    trial: Trial<Native>,
    placement: Placement,
    counters: Arc<Counters>,
    /// Each client's socket, and its counts over the window.
    client_windows: Mutex<Vec<(usize, CounterSnapshot)>>,
    /// Background threads do not watch the phase, so the coordinator reads their counters.
    background_counters: Mutex<Vec<Option<ThreadCounters>>>,
    pin_failed: AtomicBool,
}

impl Host {
    /// Runs one trial, and writes its placement, figures and verdict into `record`.
    pub fn run(
        &self,
        subject: Box<dyn Subject<Native>>,
        plan: Plan,
        pin: &Pin,
        record: &mut Record,
    ) -> Result<Ending, PinError> {
        let trial = Trial::new(subject, plan);
        let (clients, background) = (trial.clients(), trial.background_threads());
        let shared = Arc::new(NativeTrial {
            trial,
            placement: Placement::new(&self.topology, pin, clients, background.len())?,
            counters: Arc::clone(&self.counters),
            client_windows: Mutex::default(),
            background_counters: Mutex::new(background.iter().map(|_| None).collect()),
            pin_failed: false.into(),
        });
        shared.placement.describe(record);

        let threads = match shared.start(&background) {
            Ok(threads) => threads,
            Err(problem) => {
                // Those that did start wait for the rest, for as long as the process lives.
                record.fail(problem);
                return Ok(Ending::ThreadsLeft);
            }
        };
        // The kernel's CPU times are slow to read on a large machine, so that is done outside the
        // window.
        let spare = shared.placement.background.iter().flatten().map(|cpu| cpu.id);
        let cpus: Vec<_> = record.cpus.iter().copied().chain(spare).collect();
        let before = CpuTimes::read(Path::new("/"), &cpus);
        let outcome = shared.trial.coordinate(&mut |edge| {
            lock(&shared.background_counters)
                .iter_mut()
                .flatten()
                .for_each(|counters| counters.mark(edge));
        });

        if let Some((noise, noisy)) = CpuTimes::read(Path::new("/"), &cpus).since(&before) {
            record.noise = Some(noise);
            record.flags.extend(noisy.then_some(Flag::Noisy));
        }

        if let Err(hang) = outcome {
            shared.trial.conclude(Err(hang.with_waits(&shared.waits())), record);
            return Ok(Ending::ThreadsLeft);
        }
        for thread in threads {
            if thread.join().is_err() {
                shared.trial.abandon("a thread panicked outside the subject's code".to_owned());
            }
        }
        record.memory_nodes = memory::resident();
        shared.trial.conclude(Ok(()), record);
        if record.seconds > 0.0 {
            shared.write_counters(&background, record);
        }
        if shared.pin_failed.load(Relaxed) {
            record.flag(Flag::PinFailed);
        }
        Ok(Ending::Clean)
    }
}

impl NativeTrial {
    fn spawn(
        self: &Arc<Self>,
        name: String,
        body: impl FnOnce(&Self) + Send + 'static,
    ) -> Result<JoinHandle<()>, String> {
        let shared = Arc::clone(self);
        let builder = thread::Builder::new().name(name.clone()).stack_size(STACK_BYTES);
        builder.spawn(move || body(&shared)).map_err(|error| {
            // The system gives the same error whichever limit it met.
            let shortfall = Reservation::threads(1).shortfall(&Limits::read(Path::new("/")));
            let remedy = shortfall
                .map_or("free some memory".to_owned(), |it| format!("raise {}", it.ceiling.name));
            format!("could not start {name}: {error}; use fewer threads, or {remedy}")
        })
    }

    /// Starts the background threads and the clients, or says why it cannot.
    fn start(self: &Arc<Self>, background: &[&str]) -> Result<Vec<JoinHandle<()>>, String> {
        // A thread that gets its stack but not its signal stack aborts the process.
        let (clients, limits) = (self.trial.clients(), Limits::on_mappings(Path::new("/")));
        let count = clients + background.len();
        if let Some(shortfall) = Reservation::threads(count as u64).shortfall(&limits) {
            return Err(format!(
                "could not start {count} threads: their stacks do not fit; use fewer threads, or raise {}",
                shortfall.ceiling.name
            ));
        }
        let helpers = (background.iter().enumerate()).map(|(index, name)| {
            self.spawn((*name).to_owned(), move |shared| shared.background(index))
        });
        let clients = (0..clients)
            .map(|id| self.spawn(format!("client {id}"), move |shared| shared.client(id)));
        helpers.chain(clients).collect()
    }

    /// Pins the calling thread to `cpu`, or else lets it run on any of `others`, and opens its
    /// counters.
    fn prepare_thread(&self, cpu: Option<Cpu>, others: &[Cpu]) -> ThreadCounters {
        let cpus = if cpu.is_some() { cpu.as_slice() } else { others };
        if !os::set_affinity(&cpus.iter().map(|cpu| cpu.id).collect::<Vec<_>>()) {
            self.pin_failed.store(true, Relaxed);
        }
        os::minimise_timer_slack();
        self.counters.attach(self.placement.clients.len() + self.placement.background.len())
    }

    fn client(&self, id: usize) {
        let pinned = self.placement.clients[id];
        let mut counters = self.prepare_thread(pinned, &self.placement.pool);
        let found = || {
            let current = os::current_cpu();
            self.placement.pool.iter().copied().find(|cpu| Some(cpu.id) == current)
        };
        let socket = pinned.or_else(found).map_or(0, |cpu| cpu.socket);
        if self.trial.client(id, socket, &mut |edge| counters.mark(edge)) {
            let window = counters.window();
            lock(&self.client_windows).extend(window.map(|window| (socket, window)));
        }
        // A cpuset that changes during the trial rewrites the masks of running threads.
        if pinned.is_some_and(|cpu| os::current_cpu().is_some_and(|now| now != cpu.id)) {
            self.pin_failed.store(true, Relaxed);
        }
    }

    fn background(&self, index: usize) {
        let counters = self
            .prepare_thread(self.placement.background[index], &self.placement.background_pool());
        lock(&self.background_counters)[index] = Some(counters);
        self.trial.background(index);
    }

    /// Asks the subject which threads wait for what. It does so on a new thread, since the answer
    /// may need a latch that a stuck thread holds.
    fn waits(self: &Arc<Self>) -> String {
        let (sender, receiver) = mpsc::channel();
        let asking = self.spawn("watchdog".to_owned(), move |shared| {
            // Nobody is listening if the answer came too late.
            sender.send(shared.trial.subject().waits()).ok();
        });
        if let Err(problem) = asking {
            return format!("The subject could not be asked who waits for what: {problem}.");
        }
        receiver.recv_timeout(WAITS_TIMEOUT).unwrap_or_else(|_| {
            "The subject could not say who waits for what: one of its latches is stuck.".to_owned()
        })
    }

    fn write_counters(&self, background: &[&str], record: &mut Record) {
        let windows = lock(&self.client_windows);
        let totals = self.counters.total(&Vec::from_iter(windows.iter().map(|(_, window)| window)));
        if self.placement.clients.iter().all(Option::is_some) {
            record.sockets = self.counters.by_socket(&windows);
        }
        (record.counters, record.counter_notes) = (totals.counters, totals.notes);
        if let Some(on_cpu) = totals.on_cpu.filter(|_| self.placement.oversubscribed()) {
            set_aside_time_off_cpu(on_cpu, self.placement.pool.len(), record);
        }
        let all_counters = std::mem::take(&mut *lock(&self.background_counters));
        for ((name, counters), cpu) in
            background.iter().zip(all_counters).zip(&self.placement.background)
        {
            let totals =
                self.counters.total(counters.and_then(ThreadCounters::window).as_ref().as_slice());
            record.background.push(Background {
                name: (*name).to_owned(),
                cpu: cpu.map(|cpu| cpu.id),
                counters: totals.counters,
                counter_notes: totals.notes,
            });
        }
    }
}

/// A client that is waiting for a CPU reports no wait, so that time would count as useful. Useful
/// time cannot exceed the time spent on a CPU, so the excess is moved to [`OFF_CPU`].
fn set_aside_time_off_cpu(on_cpu: Nanos, cpus: usize, record: &mut Record) {
    let on_cpu = on_cpu.0.min((record.seconds * 1e9 * cpus as f64) as u64);
    if let Some(useful) = record.time_ns.get_mut(USEFUL).filter(|useful| **useful > on_cpu) {
        let excess = std::mem::replace(useful, on_cpu) - on_cpu;
        record.time_ns.insert(OFF_CPU.to_owned(), excess);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::{Allowance, Children, ForkPolicy};
    use crate::{Findings, Meter, Totals};

    struct Idle;

    impl Subject<Native> for Idle {
        fn client(&self, meter: &mut Meter<'_, Native>) {
            meter.drive(|op| op.complete(1));
        }

        fn finish(&self, _: &Totals) -> Findings {
            Findings::new(Ok(()))
        }
    }

    #[test]
    fn threads_that_cannot_start_name_the_limit_and_are_no_hang() {
        let host = Host::detect();
        let work = || {
            let limit = libc::rlimit { rlim_cur: 4 << 30, rlim_max: 4 << 30 };
            // SAFETY: `limit` is live.
            unsafe { libc::setrlimit(libc::RLIMIT_AS, &raw const limit) };
            let (span, patience) = (Nanos::from_millis(1), Nanos::from_millis(10_000));
            let plan = Plan {
                threads: 10_000,
                seed: 1,
                warmup: span,
                duration: span,
                patience,
                rate: None,
            };
            let mut record = Record::default();
            let _ = host.run(Box::new(Idle), plan, &Pin::default(), &mut record).unwrap();
            serde_json::to_vec(&record).unwrap()
        };
        // SAFETY: the work uses only this thread's values and the allocator.
        let mut children = Children::new(unsafe { ForkPolicy::beside_threads() });
        let hour = Duration::from_secs(3600);
        children.start((), Allowance { idle: hour, total: hour }, work).unwrap();
        let answer = std::iter::repeat_with(|| children.wait()).flatten().next().unwrap().1;
        let record: Record = serde_json::from_slice(&answer.unwrap()).unwrap();
        assert!(!record.flags.contains(&Flag::Hung));
        assert!(record.failure.unwrap().ends_with("raise `ulimit -v`"));
    }
}
