//! Firesteel's settings, under Spark's names and with Spark's units.
//!
//! The registry in [`keys`] gives every key its type, default and description. Values are checked when they
//! are set, so reading one cannot fail.
//!
//! ```
//! use firesteel_conf::{Conf, keys};
//!
//! let mut conf = Conf::default();
//! conf.set("spark.executor.memory", "4g")?;
//! assert_eq!(conf.get(&keys::EXECUTOR_MEMORY_MB), 4096);
//! assert_eq!(conf.get(&keys::EXECUTOR_CORES), None);
//! # Ok::<(), firesteel_conf::ConfError>(())
//! ```
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod advice;
mod conf;
mod error;
mod formats;
pub mod keys;
pub mod logging;
mod modes;
mod properties;
#[cfg(test)]
mod reference;
mod registry;
mod secrets;
mod side_files;
mod sources;

pub use conf::Conf;
pub use error::ConfError;
pub use formats::{parse_memory_mb, parse_time};
pub use modes::{DeployMode, RecoveryMode};
pub use registry::Key;
pub use secrets::{HIDDEN, redact};
pub use side_files::is_side_file_name;
pub use sources::conf_dir;
