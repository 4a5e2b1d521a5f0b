//! What keeps a worker from starting, or stops it.

use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum WorkerError {
    #[error(
        "cannot run {}: {source}. Keep firesteel-executor in the same directory as firesteel-worker",
        path.display()
    )]
    ExecutorProgram { path: PathBuf, source: io::Error },
    #[error(
        "cannot write to the work directory {}: {source}. Choose another with --work-dir or SPARK_WORKER_DIR",
        path.display()
    )]
    WorkDir { path: PathBuf, source: io::Error },
    #[error(
        "cannot make a scratch directory in {}: {source}. Choose another with SPARK_LOCAL_DIRS or spark.local.dir",
        path.display()
    )]
    Scratch { path: PathBuf, source: io::Error },
    #[error("the master at {master_url} refused this worker: {reason}")]
    Refused { master_url: String, reason: String },
    #[error("{0}")]
    NoMaster(String),
    #[error("the worker's port stopped serving: {0}")]
    Rpc(tonic::transport::Error),
}
