//! Gathering an application's settings.

use std::path::Path;
use std::sync::Arc;

use firesteel_conf::{Conf, ConfError, keys, logging};
use firesteel_storage::meter;

use super::{Application, Context};
use crate::driver::{Driver, Target};
use crate::side_files::SideFiles;
use crate::{Error, Result, start};

/// Sets up a [`Context`]. What is set here wins over `firesteel-submit`'s flags, which win over
/// `spark-defaults.conf`, which wins over the environment.
#[derive(Clone, Debug, Default)]
#[must_use = "call `build` to start the application"]
pub struct ContextBuilder {
    settings: Vec<(String, String)>,
}

impl ContextBuilder {
    /// The name on the master's status page. The default is the name of the binary.
    pub fn app_name(self, name: impl Into<String>) -> Self {
        self.set("spark.app.name", name.into())
    }

    /// Where to run: `spark://HOST:PORT`, `local`, `local[THREADS]`, `local[THREADS,ATTEMPTS]` or `local[*]`,
    /// the default. Most jobs leave this to `firesteel-submit --master`.
    pub fn master(self, url: impl Into<String>) -> Self {
        self.set("spark.master", url.into())
    }

    /// Sets any key, as `--conf` does. The value is checked by [`build`](Self::build).
    pub fn set(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.settings.push((key.into(), value.to_string()));
        self
    }

    /// Starts the application. On a cluster it returns once the master has registered it.
    pub fn build(self) -> Result<Context> {
        let conf = self.conf().map_err(|error| Error::usage(error.to_string()))?;
        logging::init(&conf, tracing::Level::WARN);
        for warning in conf.warnings() {
            tracing::warn!("{warning}");
        }
        let target = Target::parse(&conf.get(&keys::MASTER))?;
        let is_local = matches!(target, Target::Local { .. });
        start::check_driver(!is_local)?;
        if !meter::is_connected() {
            return Err(Error::usage(
                "memory cannot be measured. Turn on the `allocator` feature of firesteel, or wrap your own global \
                 allocator in `firesteel::CountingAllocator`",
            ));
        }
        let side_files = SideFiles::open(&conf)?;
        let driver = Driver::start(&conf, target, conf.get(&keys::APP_NAME).unwrap_or_else(binary_name))?;
        driver.serve(&side_files);
        Ok(Context(Arc::new(Application {
            conf,
            is_local,
            checkpoint_dir: parking_lot::Mutex::default(),
            driver,
            _side_files: side_files,
        })))
    }

    fn conf(&self) -> Result<Conf, ConfError> {
        let mut conf = Conf::for_driver()?;
        self.settings.iter().try_for_each(|(key, value)| conf.set(key, value))?;
        #[cfg(any(feature = "hdfs", feature = "s3"))]
        crate::io::store::adopt_environment(&mut conf)?;
        Ok(conf)
    }
}

fn binary_name() -> String {
    let path = std::env::args_os().next().unwrap_or_default();
    Path::new(&path)
        .file_name()
        .map_or_else(|| "firesteel".to_owned(), |name| name.to_string_lossy().into_owned())
}
