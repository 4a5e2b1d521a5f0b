//! Directories of unfinished output and of checkpoints, which must go however the application ends.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::io::store::{Location, Store};
use crate::{Context, Error, ErrorKind, Result};

#[derive(Default)]
pub(crate) struct Cleanup(Mutex<Registered>);

#[derive(Default)]
struct Registered {
    dirs: Vec<Arc<Dir>>,
    stopped: bool,
}

struct Dir {
    location: Location,
    store: Arc<dyn Store>,
    removed: Mutex<bool>,
}

impl Cleanup {
    pub(super) fn remove_all(&self) {
        let mut registered = self.0.lock();
        registered.stopped = true;
        registered.dirs.drain(..).for_each(|dir| dir.remove());
    }
}

impl Dir {
    fn remove(&self) {
        let mut removed = self.removed.lock();
        if !std::mem::replace(&mut *removed, true)
            && let Err(error) = self.store.remove_dir(&self.location)
        {
            tracing::warn!("cannot remove {}: {error}", self.location);
        }
    }
}

/// Removed when it is dropped, when the context stops, or on a signal.
pub(crate) struct TemporaryDir {
    context: Context,
    dir: Arc<Dir>,
}

impl TemporaryDir {
    /// `explain` words the store's refusal.
    pub(crate) fn create(
        context: &Context,
        store: Arc<dyn Store>,
        location: Location,
        explain: impl FnOnce(io::Error) -> Error,
    ) -> Result<Self> {
        let dir = Arc::new(Dir { location, store, removed: Mutex::new(false) });
        match &mut *context.driver().cleanup.0.lock() {
            Registered { stopped: true, .. } => return Err(stopped()),
            Registered { dirs, .. } => dirs.push(dir.clone()),
        }
        let temporary = Self { context: context.clone(), dir };
        let made = temporary.hold(|| temporary.store().create_dir(temporary.location()).map_err(explain));
        // To remove what was never made would only fail in the same way.
        made.inspect_err(|_| *temporary.dir.removed.lock() = true)?;
        Ok(temporary)
    }

    pub(crate) fn location(&self) -> &Location {
        &self.dir.location
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.dir.store
    }

    /// Runs `work` on the whole directory or not at all: a signal that comes meanwhile waits for it.
    pub(crate) fn hold(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let removed = self.dir.removed.lock();
        if *removed { Err(stopped()) } else { work() }
    }
}

fn stopped() -> Error {
    Error::new(ErrorKind::Cancelled, "its context has been stopped")
}

impl Drop for TemporaryDir {
    fn drop(&mut self) {
        self.dir.remove();
        self.context.driver().cleanup.0.lock().dirs.retain(|dir| !Arc::ptr_eq(dir, &self.dir));
    }
}
