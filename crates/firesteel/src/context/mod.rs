//! The entry point of an application.

mod batch_report;
mod builder;
mod collections;
mod job_group;
mod source;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use batch_report::BatchReport;
pub use builder::ContextBuilder;
pub(crate) use collections::{slice, slices};
use firesteel_conf::{Conf, keys};
pub use job_group::JobGroup;
use parking_lot::Mutex;
pub use source::Source;

use crate::driver::Driver;
use crate::side_files::SideFiles;

/// One application: its connection to a cluster, or its threads on this machine. It makes datasets.
///
/// Clones are the same application, and any thread may use one. The application ends with [`stop`](Self::stop),
/// or when the last clone and the last dataset are dropped.
#[derive(Clone)]
pub struct Context(Arc<Application>);

struct Application {
    conf: Conf,
    is_local: bool,
    checkpoint_dir: Mutex<Option<PathBuf>>,
    driver: Arc<Driver>,
    _side_files: Arc<SideFiles>,
}

impl Drop for Application {
    fn drop(&mut self) {
        self.driver.stop();
    }
}

impl Context {
    /// Starts to set up an application.
    ///
    /// ```
    /// # use firesteel::prelude::*;
    /// let sc = Context::builder().app_name("report").master("local[2]").build()?;
    /// assert_eq!(sc.default_parallelism(), 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn builder() -> ContextBuilder {
        ContextBuilder::default()
    }

    /// The id that the master gave the application, or `local-` and a time.
    pub fn app_id(&self) -> &str {
        &self.driver().app_id
    }

    /// Where the driver serves the application's pages, such as `http://127.0.0.1:4040`, unless that is turned off.
    pub fn ui_url(&self) -> Option<&str> {
        self.driver().ui_url.as_deref()
    }

    /// What a key was set to: in code, by `--conf` or in `spark-defaults.conf`. Any `spark.` key may be used
    /// to pass a setting of your own to a job.
    pub fn setting(&self, key: &str) -> Option<String> {
        self.conf().raw(key).map(str::to_owned)
    }

    /// [`setting`](Self::setting), or else the default that Firesteel has for the key.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.setting_or_default("spark.task.maxFailures").as_deref(), Some("4"));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn setting_or_default(&self, key: &str) -> Option<String> {
        self.conf().raw_or_default(key).map(str::to_owned)
    }

    /// Whether tasks run in this process, and not on a cluster.
    pub fn is_local(&self) -> bool {
        self.0.is_local
    }

    /// How many partitions a source has unless told otherwise: `spark.default.parallelism`, or else the
    /// application's cores (at least 2 on a cluster).
    pub fn default_parallelism(&self) -> usize {
        let least = if self.0.is_local { 1 } else { 2 };
        self.conf().get(&keys::DEFAULT_PARALLELISM).unwrap_or_else(|| self.driver().cores().max(least))
            as usize
    }

    /// Where [`Rdd::checkpoint`](crate::Rdd::checkpoint) writes from now on, in place of `spark.checkpoint.dir`.
    /// It is an `hdfs://` or `s3://` URL, or a path that every worker sees.
    pub fn set_checkpoint_dir(&self, dir: impl AsRef<Path>) {
        *self.0.checkpoint_dir.lock() = Some(dir.as_ref().to_owned());
    }

    /// Where checkpoints are written, if a place has been set.
    pub fn checkpoint_dir(&self) -> Option<PathBuf> {
        self.0
            .checkpoint_dir
            .lock()
            .clone()
            .or_else(|| self.conf().get(&keys::CHECKPOINT_DIR).map(PathBuf::from))
    }

    /// Ends the application now and frees its executors. Running and later jobs fail.
    pub fn stop(&self) {
        self.driver().stop();
    }

    pub(crate) fn conf(&self) -> &Conf {
        &self.0.conf
    }

    pub(crate) fn driver(&self) -> &Driver {
        &self.0.driver
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("app_id", &self.app_id()).finish_non_exhaustive()
    }
}
