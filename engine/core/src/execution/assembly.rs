//! Puts tables, a log and a protocol together. This is where their types are erased.

use std::io;

use lockbench_checker::recorded::Version;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Moment;

use crate::client::Client;
use crate::context::Context;
use crate::engine::{Engine, Opened};
use crate::error::OpenError;
use crate::execution::retry::RetryPolicy;
use crate::execution::session::Session;
use crate::figures::Figure;
use crate::log::CommitPath;
use crate::procedure::{Procedure, Program};
use crate::protocol::{OpenContext, Protocol, Worker};
use crate::recording::Recording;
use crate::settings::{Settings, Setup};
use crate::storage::{self, RowLayout, Storage, Tag};
use crate::workload::Rows;
use crate::{RowId, TableId};

struct AssembledEngine<P: Platform, T: Protocol<P>> {
    protocol: T,
    storage: Storage<T::Header>,
    path: CommitPath<P>,
    retry: RetryPolicy<P>,
    settings: Settings,
    recording: Recording,
    opened: Moment,
}

/// Builds empty tables and a log around `protocol`.
pub fn assemble<P: Platform, T: Protocol<P>>(protocol: T, open_cx: &OpenContext<'_>) -> Opened {
    let Setup { params, clients, record, .. } = open_cx.setup;
    Ok(Box::new(AssembledEngine::<P, T> {
        protocol,
        storage: Storage::new::<P>(open_cx.tables, RowLayout::new(params))
            .map_err(OpenError::Memory)?,
        path: CommitPath::open(&open_cx.setup, T::RELEASE)?,
        retry: RetryPolicy::new(params, clients),
        settings: Settings::new(params),
        recording: Recording::new(record, clients),
        opened: P::now(),
    }))
}

impl<P: Platform, T: Protocol<P>> Rows for AssembledEngine<P, T> {
    fn load(&self, row: RowId, fields: &[u64]) {
        let mut image = smallvec::SmallVec::<[u64; 128]>::new();
        image.push(Tag::new(Version::LOADED, true).0);
        image.extend_from_slice(fields);
        self.restore(row, &image);
    }

    fn get<'b>(&self, id: RowId, image: &'b mut Vec<u64>) -> Option<&'b [u64]> {
        let row = self.storage.find(id)?;
        image.resize(row.words(), 0);
        self.protocol.committed_image(row, image);
        Tag::of(image).is_present().then(|| &image[1..])
    }

    fn for_each(&self, table: TableId, visit: &mut dyn FnMut(u64, &[u64])) {
        let mut image = vec![0; 1 + self.storage.spec(table).fields];
        for row in self.storage.rows(table, 0..=RowId::LAST_KEY) {
            self.protocol.committed_image(row, &mut image);
            if Tag::of(&image).is_present() {
                visit(row.id.key(), &image[1..]);
            }
        }
    }

    fn in_parallel(&self, parts: u64, job: &(dyn Fn(u64) + Sync)) {
        storage::in_parallel::<P>(parts, job);
    }
}

impl<P: Platform, T: Protocol<P>> Engine for AssembledEngine<P, T> {
    fn client<'a>(
        &'a self,
        id: usize,
        seed: u64,
        procedures: &'a [Procedure],
        program: Box<dyn Program + 'a>,
    ) -> Box<dyn Client + 'a> {
        let Self { protocol, storage, recording, .. } = self;
        let cx = Context::new(id, &self.path, recording.enabled);
        let worker = Worker::new(storage, protocol.txn_manager(storage, id), cx, self.settings);
        let (opened, retrier) = (self.opened, self.retry.client(seed));
        Box::new(Session { id, worker, procedures, program, recording, opened, retrier })
    }

    fn restore(&self, id: RowId, image: &[u64]) {
        let row = self.storage.row_to_load(id);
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
            _ => self.protocol.background(&self.storage, index),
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

    fn log_failure(&self) -> Option<&io::Error> {
        self.path.log.as_ref()?.failure()
    }

    fn check(&self) -> Result<(), String> {
        self.protocol.check()
    }
}
