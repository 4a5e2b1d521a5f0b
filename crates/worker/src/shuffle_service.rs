//! Serves the map outputs of applications that ask for it, so that those outlive their executors.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use firesteel_blocks::BlockSource;
use firesteel_rpc::proto::{RemoveShuffleRequest, ShuffleRequest, block_id};
use firesteel_storage::{Chunks, ShuffleStore};
use parking_lot::Mutex;

use crate::scratch::Scratch;

/// One executor's files. The directories go with their last holder: this, or the running executor.
pub(crate) struct Served {
    store: Arc<ShuffleStore>,
    _directories: Arc<Vec<Scratch>>,
}

#[derive(Default)]
pub(crate) struct ShuffleService {
    /// By application and executor.
    apps: Mutex<HashMap<String, HashMap<u32, Served>>>,
}

impl ShuffleService {
    pub(crate) fn admit(&self, app_id: &str) {
        self.apps.lock().entry(app_id.to_owned()).or_default();
    }

    /// Does nothing unless the application has been admitted and has not ended since.
    pub(crate) fn serve(
        &self,
        app_id: &str,
        executor_id: u32,
        directories: &Arc<Vec<Scratch>>,
    ) -> io::Result<()> {
        if let Some(executors) = self.apps.lock().get_mut(app_id) {
            let paths = directories.iter().map(|directory| directory.path().to_owned()).collect();
            let store = ShuffleStore::new(firesteel_storage::Scratch::borrowed(paths)?, 0);
            executors.insert(executor_id, Served { store, _directories: directories.clone() });
        }
        Ok(())
    }

    /// Removes what else an executor has left, such as cached blocks.
    pub(crate) fn executor_ended(&self, app_id: &str, executor_id: u32) {
        if let Some(store) = self.store(app_id, executor_id) {
            store.remove_other_files();
        }
    }

    /// Dropping the result removes the files, which can block for long.
    pub(crate) fn application_ended(&self, app_id: &str) -> Option<HashMap<u32, Served>> {
        self.apps.lock().remove(app_id)
    }

    pub(crate) fn app_ids(&self) -> Vec<String> {
        self.apps.lock().keys().cloned().collect()
    }

    fn store(&self, app_id: &str, executor_id: u32) -> Option<Arc<ShuffleStore>> {
        Some(self.apps.lock().get(app_id)?.get(&executor_id)?.store.clone())
    }
}

impl BlockSource for ShuffleService {
    fn open(&self, _: &block_id::Id) -> io::Result<Chunks> {
        Err(io::ErrorKind::NotFound.into())
    }

    fn shuffles(&self, request: &ShuffleRequest) -> Option<Arc<ShuffleStore>> {
        self.store(&request.app_id, request.executor_id)
    }

    fn remove_shuffle(&self, request: &RemoveShuffleRequest) {
        let apps = self.apps.lock();
        let stores: Vec<_> =
            apps.get(&request.app_id).into_iter().flatten().map(|(_, served)| served.store.clone()).collect();
        drop(apps);
        stores.iter().for_each(|store| store.remove_files_of(request.shuffle_id));
    }
}
