//! What can go wrong with an election or a commit.

use std::io;
use std::path::PathBuf;

use crate::{MAX_RECORD_BYTES, layout, record};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecoveryError {
    #[error("spark.deploy.recoveryMode is {mode}, but {key} is not set: set it to {wanted}")]
    Unset { mode: &'static str, key: &'static str, wanted: &'static str },
    #[error("{key} is `{value}`: set it to {wanted}")]
    Setting { key: &'static str, value: String, wanted: &'static str },
    #[error(
        "cannot keep the master's state in {}: {source}. spark.deploy.recoveryDirectory must name a directory that \
         this user can write, on a disk with room",
        path.display()
    )]
    Directory { path: PathBuf, source: io::Error },
    #[error(
        "every user of this host can write to {}, and so could have the cluster run any program: set \
         spark.deploy.recoveryDirectory to a directory of its own",
        path.display()
    )]
    Exposed { path: PathBuf },
    #[error(
        "{} holds the state of an Apache Spark master ({file}), which Firesteel neither reads nor changes: set \
         spark.deploy.recoveryDirectory to another directory",
        path.display()
    )]
    SparkState { path: PathBuf, file: String },
    #[error(
        "the state in {place} has layout {found}, from a newer Firesteel, and this one knows only layout {}: \
         upgrade this master, or start afresh with another {key}",
        layout::VERSION
    )]
    NewerLayout { place: String, found: u64, key: &'static str },
    #[error("{place} is damaged, or is not Firesteel's: restore it, or start afresh with another {key}")]
    Damaged { place: String, key: &'static str },
    #[error(
        "{place} belongs to masters with {theirs}, and this one has {ours}: copy the credential from the other \
         master's conf directory. After replacing the cluster's credential, choose a new spark.deploy.zookeeper.dir"
    )]
    Credential { place: String, theirs: &'static str, ours: String },
    #[error(
        "cannot keep the master's state in {place}: {cause}. Check spark.deploy.zookeeper.dir, and that ZooKeeper's \
         ACLs, quotas and jute.maxbuffer let this master write there"
    )]
    ZooKeeper { place: String, cause: String },
    #[error(
        "{0:?} cannot name a record: use 1 to {max} ASCII letters, digits, `_` and `-`",
        max = record::MAX_NAME_BYTES
    )]
    RecordName(String),
    #[error("the record {name} has {bytes} bytes, and the limit is {} KiB", MAX_RECORD_BYTES >> 10)]
    RecordSize { name: String, bytes: usize },
    /// The term is over. Any of the changes may have been made before it ended.
    #[error("this master no longer leads")]
    Deposed,
}
