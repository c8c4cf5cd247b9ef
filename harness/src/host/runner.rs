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

use super::counters::{Counters, Probe, Snapshot};
use super::machine::Host;
use super::noise::Accounts;
use super::{memory, os};
use crate::Subject;
use crate::record::{Background, Flag, Record, USEFUL};
use crate::topology::{Cpu, Pin, PinError, Placement};
use crate::trial::{Plan, Trial};

/// About how much memory the harness itself needs for each client: stack and histograms.
pub const CLIENT_BYTES: u64 = 128 << 10;
/// Address space. Only the pages that are touched take memory.
const STACK_BYTES: usize = 512 << 10;
/// How long a hung subject gets to say who waits for what.
const WAITS_PATIENCE: Duration = Duration::from_secs(2);
/// The part of the time in which oversubscribed clients had work but no CPU.
const OFF_CPU: &str = "off-cpu";

/// What became of a trial's threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Ending {
    /// All have ended, whether or not the check passed.
    Clean,
    /// Some are stuck, and may be spinning. Nothing more can be measured in this process.
    ThreadsLeft,
}

/// What the threads of a trial share.
struct Stage {
    trial: Trial<Native>,
    placement: Placement,
    counters: Arc<Counters>,
    /// With the socket of each.
    client_windows: Mutex<Vec<(usize, Snapshot)>>,
    /// Background threads do not watch the phase, so the coordinator reads their counters.
    background_probes: Mutex<Vec<Option<Probe>>>,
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
        let stage = Arc::new(Stage {
            trial,
            placement: Placement::new(&self.topology, pin, clients, background.len())?,
            counters: Arc::clone(&self.counters),
            client_windows: Mutex::default(),
            background_probes: Mutex::new(background.iter().map(|_| None).collect()),
            pin_failed: false.into(),
        });
        stage.placement.describe(record);

        let helpers = (background.iter().enumerate()).map(|(index, name)| {
            stage.spawn((*name).to_owned(), move |stage| stage.background(index))
        });
        let clients = (0..clients)
            .map(|id| stage.spawn(format!("client {id}"), move |stage| stage.client(id)));
        let threads: Vec<_> = helpers.chain(clients).map_while(|thread| thread).collect();
        // The accounts are slow to read on a large machine, so that is done outside the window.
        let spare = stage.placement.background.iter().flatten().map(|cpu| cpu.id);
        let cpus: Vec<_> = record.cpus.iter().copied().chain(spare).collect();
        let before = Accounts::read(Path::new("/"), &cpus);
        let outcome = stage.trial.coordinate(&mut |edge| {
            lock(&stage.background_probes).iter_mut().flatten().for_each(|probe| probe.mark(edge));
        });

        if let Some((noise, noisy)) = Accounts::read(Path::new("/"), &cpus).since(&before) {
            record.noise = Some(noise);
            record.flags.extend(noisy.then_some(Flag::Noisy));
        }

        if let Err(hang) = outcome {
            stage.trial.conclude(Err(hang.with_waits(&stage.waits())), record);
            return Ok(Ending::ThreadsLeft);
        }
        for thread in threads {
            if thread.join().is_err() {
                stage.trial.abandon("a thread panicked outside the subject's code".to_owned());
            }
        }
        record.memory_nodes = memory::resident();
        stage.trial.conclude(Ok(()), record);
        if record.seconds > 0.0 {
            stage.write_counters(&background, record);
        }
        if stage.pin_failed.load(Relaxed) {
            record.flag(Flag::PinFailed);
        }
        Ok(Ending::Clean)
    }
}

impl Stage {
    fn spawn(
        self: &Arc<Self>,
        name: String,
        body: impl FnOnce(&Self) + Send + 'static,
    ) -> Option<JoinHandle<()>> {
        let stage = Arc::clone(self);
        let builder = thread::Builder::new().name(name.clone()).stack_size(STACK_BYTES);
        let refused = |error| {
            let remedy = "use fewer threads, or raise `ulimit -u`";
            self.trial.abandon(format!("could not start {name}: {error}; {remedy}"));
        };
        builder.spawn(move || body(&stage)).map_err(refused).ok()
    }

    /// Readies the calling thread to run on `cpu`, or else to float over `others`.
    fn settle_on(&self, cpu: Option<Cpu>, others: &[Cpu]) -> Probe {
        let cpus = if cpu.is_some() { cpu.as_slice() } else { others };
        if !os::confine(&cpus.iter().map(|cpu| cpu.id).collect::<Vec<_>>()) {
            self.pin_failed.store(true, Relaxed);
        }
        os::minimise_timer_slack();
        self.counters.attach(self.placement.clients.len() + self.placement.background.len())
    }

    fn client(&self, id: usize) {
        let pinned = self.placement.clients[id];
        let mut probe = self.settle_on(pinned, &self.placement.pool);
        let found = || {
            let current = os::current_cpu();
            self.placement.pool.iter().copied().find(|cpu| Some(cpu.id) == current)
        };
        let socket = pinned.or_else(found).map_or(0, |cpu| cpu.socket);
        if self.trial.client(id, socket, &mut |edge| probe.mark(edge)) {
            let window = probe.window();
            lock(&self.client_windows).extend(window.map(|window| (socket, window)));
        }
        // A cpuset that changes during the trial rewrites the masks of running threads.
        if pinned.is_some_and(|cpu| os::current_cpu().is_some_and(|now| now != cpu.id)) {
            self.pin_failed.store(true, Relaxed);
        }
    }

    fn background(&self, index: usize) {
        let probe = self.settle_on(self.placement.background[index], &self.placement.for_others());
        lock(&self.background_probes)[index] = Some(probe);
        self.trial.background(index);
    }

    /// Asks on a thread of its own, since the answer may need a latch that a stuck thread holds.
    fn waits(self: &Arc<Self>) -> String {
        let (sender, receiver) = mpsc::channel();
        self.spawn("watchdog".to_owned(), move |stage| {
            // Nobody is listening if the answer came too late.
            sender.send(stage.trial.subject().waits()).ok();
        });
        receiver.recv_timeout(WAITS_PATIENCE).unwrap_or_else(|_| {
            "The subject could not say who waits for what: one of its latches is stuck.".to_owned()
        })
    }

    fn write_counters(&self, background: &[&str], record: &mut Record) {
        let windows = lock(&self.client_windows);
        let sheet = self.counters.total(&Vec::from_iter(windows.iter().map(|(_, window)| window)));
        if self.placement.clients.iter().all(Option::is_some) {
            record.sockets = self.counters.by_socket(&windows);
        }
        (record.counters, record.counter_notes) = (sheet.counters, sheet.notes);
        if let Some(on_cpu) = sheet.on_cpu.filter(|_| self.placement.oversubscribed()) {
            set_aside_time_off_cpu(on_cpu, self.placement.pool.len(), record);
        }
        let probes = std::mem::take(&mut *lock(&self.background_probes));
        for ((name, probe), cpu) in background.iter().zip(probes).zip(&self.placement.background) {
            let sheet = self.counters.total(probe.and_then(Probe::window).as_ref().as_slice());
            record.background.push(Background {
                name: (*name).to_owned(),
                cpu: cpu.map(|cpu| cpu.id),
                counters: sheet.counters,
                counter_notes: sheet.notes,
            });
        }
    }
}

/// A client in the run queue reports no wait, yet does nothing useful. Useful time cannot exceed
/// the time spent on a CPU, so the excess is moved to a part of its own.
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
