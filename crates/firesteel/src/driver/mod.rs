//! The driver's shell around the scheduler: one thread that owns every connection and runs no user code.

mod accumulators;
mod blocks;
mod cleanup;
mod event_loop;
mod executor_link;
mod executors;
mod groups;
mod history_link;
mod jobs;
mod ledger;
mod master_link;
mod pages;
mod recorder;
mod scheduling;
mod shuffle_servers;
mod signals;
mod startup;
mod target;

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, mpsc as std_mpsc};
use std::thread::JoinHandle;

use bytes::Bytes;
use firesteel_conf::Conf;
use firesteel_scheduler::{DatasetId, JobId, ShuffleId};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use accumulators::Accumulators;
use blocks::DriverBlocks;
use cleanup::Cleanup;
pub(crate) use cleanup::TemporaryDir;
use event_loop::Input;
pub(crate) use groups::Scope;
pub(crate) use jobs::{Attempt, check_result_size};
pub use signals::ShutdownDelay;
pub(crate) use target::Target;

use crate::side_files::SideFiles;
use crate::{Error, Result};

type Inbox = mpsc::UnboundedSender<Input>;

/// The handle through which the user's threads reach the driver's own.
pub(crate) struct Driver {
    pub(crate) app_id: String,
    pub(crate) ui_url: Option<String>,
    cleanup: Cleanup,
    inbox: Inbox,
    shared: Arc<Shared>,
    scopes: groups::Scopes,
    /// Locked for as long as the driver is being stopped.
    thread: Mutex<Option<JoinHandle<()>>>,
    next_dataset: AtomicU32,
    next_shuffle: AtomicU32,
    next_job: AtomicU32,
}

/// What both sides read without asking the other.
#[derive(Default)]
struct Shared {
    cores: AtomicU32,
    blocks: Arc<DriverBlocks>,
    accumulators: Accumulators,
}

impl Driver {
    /// Returns once the application is registered.
    pub(crate) fn start(conf: &Conf, target: Target, app_name: String) -> Result<Arc<Self>> {
        let (inbox, inputs) = mpsc::unbounded_channel();
        let (ready, started) = std_mpsc::channel();
        let shared = Arc::<Shared>::default();
        let startup = startup::Startup {
            conf: conf.clone(),
            target,
            journal: recorder::Journal::new(conf, app_name),
            inbox: inbox.clone(),
            shared: shared.clone(),
        };
        // A thread of its own, so that a context can be built and dropped inside the user's async runtime.
        let thread = std::thread::Builder::new()
            .name("driver".to_owned())
            .spawn(move || startup.run(inputs, &ready))?;
        let startup::Started { app_id, ui_url } =
            started.recv().map_err(|_| Error::bug("the driver's thread ended as it started"))??;
        let driver = Arc::new(Self {
            app_id,
            ui_url,
            cleanup: Cleanup::default(),
            inbox,
            shared,
            scopes: groups::Scopes::default(),
            thread: Mutex::new(Some(thread)),
            next_dataset: AtomicU32::new(0),
            next_shuffle: AtomicU32::new(0),
            next_job: AtomicU32::new(0),
        });
        signals::watch(conf, &driver);
        Ok(driver)
    }

    pub(crate) fn stop(&self) {
        self.stop_locked(&mut self.thread.lock(), false);
    }

    fn stop_locked(&self, thread: &mut Option<JoinHandle<()>>, killed: bool) {
        self.send(Input::Stop { killed });
        if thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the driver's thread panicked");
        }
        self.cleanup.remove_all();
    }

    /// A stopped driver drops what it is sent, and with it any channel that waits for an answer.
    fn send(&self, input: Input) {
        let _ = self.inbox.send(input);
    }

    /// Those that the application has now, or has been promised.
    pub(crate) fn cores(&self) -> u32 {
        self.shared.cores.load(Ordering::Relaxed)
    }

    pub(crate) fn new_dataset_id(&self) -> DatasetId {
        DatasetId(self.next_dataset.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn new_shuffle_id(&self) -> ShuffleId {
        ShuffleId(self.next_shuffle.fetch_add(1, Ordering::Relaxed))
    }

    fn new_job_id(&self) -> JobId {
        JobId(self.next_job.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn lease(&self, resource: Resource) -> Lease {
        Lease { inbox: self.inbox.clone(), resource }
    }

    /// Serves each partition's frames to the executor that computes it.
    pub(crate) fn keep_source(&self, dataset: DatasetId, partitions: Vec<Bytes>) -> Lease {
        self.shared.blocks.add_source(dataset, partitions);
        self.lease(Resource::Source(dataset))
    }

    pub(crate) fn serve(&self, files: &SideFiles) {
        self.shared.blocks.add_side_files(files.contents());
    }

    pub(crate) fn keep_broadcast(&self, id: u32, pieces: Vec<Bytes>) -> Lease {
        self.shared.blocks.add_broadcast(id, pieces);
        self.lease(Resource::Broadcast(id))
    }

    pub(crate) fn record_batch(&self, batch: firesteel_history::Batch) {
        self.send(Input::Batch(batch));
    }

    pub(crate) fn accumulators(&self) -> &Accumulators {
        &self.shared.accumulators
    }
}

/// Something that takes up room on the driver or its executors.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Resource {
    Shuffle(ShuffleId),
    Source(DatasetId),
    Cache(DatasetId),
    Broadcast(u32),
}

/// Frees a resource when dropped.
pub(crate) struct Lease {
    inbox: Inbox,
    resource: Resource,
}

impl Drop for Lease {
    fn drop(&mut self) {
        // A stopped driver has freed everything.
        let _ = self.inbox.send(Input::Release(self.resource));
    }
}
