//! A store, a log and a protocol put together. This is where their types are erased.

use std::sync::{Mutex, PoisonError};

use lockbench_checker::recorded::{ClientLog, Version};
use lockbench_kernels::platform::{Moment, Nanos, Platform};

use crate::client::{Client, Session};
use crate::context::Context;
use crate::control::Protocol;
use crate::database::OpenError;
use crate::figures::Figure;
use crate::log::CommitPath;
use crate::procedure::{Procedure, Program};
use crate::retry::RetryPolicy;
use crate::settings::{Settings, Setup};
use crate::storage::{self, RowLayout, Store, TableSpec, Tag};
use crate::worker::Worker;
use crate::workloads::Rows;
use crate::{RowId, TableId};

/// The name of the log of `commit=fsync`, in the setup's folder.
pub(crate) const LOG_FILE: &str = "redo.log";

/// What a protocol is opened for.
pub(crate) struct Blueprint<'a> {
    /// Its clients include the workload's extra ones.
    pub(crate) setup: Setup<'a>,
    pub(crate) tables: &'a [TableSpec],
    pub(crate) procedures: &'a [Procedure],
}

pub(crate) type Opened = Result<Box<dyn Engine>, OpenError>;

/// An engine of any protocol, on any platform.
pub(crate) trait Engine: Rows + Send + Sync {
    fn client<'a>(
        &'a self,
        id: usize,
        seed: u64,
        procedures: &'a [Procedure],
        program: Box<dyn Program + 'a>,
    ) -> Box<dyn Client + 'a>;

    /// Overwrites a row's image, outside any transaction.
    fn restore(&self, row: RowId, image: &[u64]);

    fn recording(&self) -> &Recording;
    fn background_threads(&self) -> Vec<&'static str>;
    fn background(&self, index: usize);
    fn stop_background(&self);
    fn waits(&self) -> String;
    fn figures(&self) -> Vec<Figure>;
    fn check(&self) -> Result<(), String>;
}

/// The histories that clients have handed in.
pub(crate) struct Recording {
    pub(crate) enabled: bool,
    clients: usize,
    logs: Mutex<Vec<ClientLog>>,
}

impl Recording {
    /// What all clients may record at full speed.
    pub(crate) const BUDGET_BYTES: usize = 128 << 20;

    /// Slows a client that has used its share of the budget, so that together they run a thousand
    /// transactions a second. A history must be whole to be judged, so recording cannot just stop.
    pub(crate) fn pace<P: Platform>(&self, history: &ClientLog) {
        if history.bytes() > Self::BUDGET_BYTES / self.clients {
            P::sleep(Nanos::from_millis(self.clients.min(1_000) as u64));
        }
    }

    pub(crate) fn hand_in(&self, history: ClientLog) {
        self.logs.lock().unwrap_or_else(PoisonError::into_inner).push(history);
    }

    pub(crate) fn take(&self) -> Vec<ClientLog> {
        std::mem::take(&mut self.logs.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

struct Assembly<P: Platform, T: Protocol<P>> {
    protocol: T,
    store: Store<T::Header>,
    path: CommitPath<P>,
    retry: RetryPolicy<P>,
    settings: Settings,
    recording: Recording,
    opened: Moment,
}

/// Builds empty tables and a log around `protocol`.
pub(crate) fn assemble<P: Platform, T: Protocol<P>>(protocol: T, plan: &Blueprint<'_>) -> Opened {
    let Setup { params, clients, record, .. } = plan.setup;
    Ok(Box::new(Assembly::<P, T> {
        protocol,
        store: Store::new::<P>(plan.tables, RowLayout::new(params)).map_err(OpenError::Memory)?,
        path: CommitPath::open(&plan.setup, T::RELEASE)?,
        retry: RetryPolicy::new(params, clients),
        settings: Settings::new(params),
        recording: Recording { enabled: record, clients, logs: Mutex::default() },
        opened: P::now(),
    }))
}

impl<P: Platform, T: Protocol<P>> Rows for Assembly<P, T> {
    fn load(&self, row: RowId, fields: &[u64]) {
        let mut image = smallvec::SmallVec::<[u64; 128]>::new();
        image.push(Tag::new(Version::LOADED, true).0);
        image.extend_from_slice(fields);
        self.restore(row, &image);
    }

    fn get<'b>(&self, id: RowId, image: &'b mut Vec<u64>) -> Option<&'b [u64]> {
        let row = self.store.find(id)?;
        image.resize(row.words(), 0);
        self.protocol.settled_image(row, image);
        Tag::of(image).is_present().then(|| &image[1..])
    }

    fn for_each(&self, table: TableId, visit: &mut dyn FnMut(u64, &[u64])) {
        let mut image = vec![0; 1 + self.store.spec(table).fields];
        for row in self.store.rows(table, 0..=RowId::LAST_KEY) {
            self.protocol.settled_image(row, &mut image);
            if Tag::of(&image).is_present() {
                visit(row.id.key(), &image[1..]);
            }
        }
    }

    fn in_parallel(&self, parts: u64, job: &(dyn Fn(u64) + Sync)) {
        storage::in_parallel::<P>(parts, job);
    }
}

impl<P: Platform, T: Protocol<P>> Engine for Assembly<P, T> {
    fn client<'a>(
        &'a self,
        id: usize,
        seed: u64,
        procedures: &'a [Procedure],
        program: Box<dyn Program + 'a>,
    ) -> Box<dyn Client + 'a> {
        let Self { protocol, store, recording, .. } = self;
        let cx = Context::new(id, &self.path, recording.enabled);
        let worker = Worker::new(store, protocol.control(store, id), cx, self.settings);
        let (opened, retrier) = (self.opened, self.retry.client(seed));
        Box::new(Session { id, worker, procedures, program, recording, opened, retrier })
    }

    fn restore(&self, id: RowId, image: &[u64]) {
        let row = self.store.row_to_load(id);
        assert_eq!(image.len(), row.words(), "{id:?} is given the wrong number of fields");
        row.store::<P>(image);
    }

    fn recording(&self) -> &Recording {
        &self.recording
    }

    fn background_threads(&self) -> Vec<&'static str> {
        let mut threads = self.protocol.background_threads();
        threads.extend(self.path.ack_thread().map(|_| "acknowledger"));
        threads
    }

    fn background(&self, index: usize) {
        match self.path.ack_thread() {
            Some(thread) if index == self.protocol.background_threads().len() => thread.run(),
            _ => self.protocol.background(&self.store, index),
        }
    }

    fn stop_background(&self) {
        self.protocol.stop_background();
        if let Some(thread) = self.path.ack_thread() {
            thread.stop();
        }
    }

    fn waits(&self) -> String {
        self.protocol.waits()
            + &self.path.progress.iter().map(|it| it.describe()).collect::<String>()
    }

    fn figures(&self) -> Vec<Figure> {
        self.protocol.figures()
    }

    fn check(&self) -> Result<(), String> {
        match self.path.log.as_ref().and_then(|log| log.failure()) {
            Some(error) => Err(format!("the log could not be written: {error}; free some space")),
            None => self.protocol.check(),
        }
    }
}
