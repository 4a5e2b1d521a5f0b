//! One interface to the places that hold files: local disks, HDFS and S3.

#[cfg(any(feature = "hdfs", feature = "s3"))]
mod environment;
#[cfg(feature = "hdfs")]
mod hdfs;
mod local;
mod location;
#[cfg(any(feature = "hdfs", feature = "s3"))]
mod remote;
#[cfg(feature = "s3")]
mod s3;

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use firesteel_conf::Conf;
use serde::{Deserialize, Serialize};

#[cfg(any(feature = "hdfs", feature = "s3"))]
pub(crate) use environment::adopt_environment;
pub(crate) use location::Location;

use crate::exec::Env;
use crate::{Error, Result};

/// What is at a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File {
        len: u64,
        block_size: Option<NonZeroU64>,
    },
    Directory,
    /// A pipe, a device or a link to nothing.
    Other,
}

/// Every call blocks. Errors give the cause, and leave it to the caller to say what was being done.
pub(crate) trait Store: Send + Sync {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>>;

    /// The names in a directory, in any order.
    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>>;

    /// The file from `offset` on, and its whole length.
    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)>;

    /// As much of `range` as the file has, and the file's whole length.
    fn read_range(&self, file: &Location, range: Range<u64>) -> io::Result<(Vec<u8>, u64)>;

    /// With the directories above it.
    fn create_dir(&self, dir: &Location) -> io::Result<()>;

    fn create_empty(&self, file: &Location) -> io::Result<()>;

    /// Starts what becomes `file` if it is published. Until then it is kept in `scratch`, and goes with that.
    /// This fails once `scratch` has been removed, so that a late attempt leaves nothing behind.
    fn draft(&self, file: &Location, scratch: &Location) -> io::Result<Box<dyn Draft>>;

    /// Makes each file appear, whole. After an error, any of them may have.
    fn publish(&self, drafts: &[Receipt]) -> io::Result<()>;

    /// Makes the names in a directory survive the loss of this host, where they do not anyway.
    fn sync_dir(&self, _dir: &Location) -> io::Result<()> {
        Ok(())
    }

    /// It is no error if they are gone already.
    fn remove_files(&self, files: &[Location]) -> io::Result<()>;

    /// With all that it holds. It is no error if it is gone already.
    fn remove_dir(&self, dir: &Location) -> io::Result<()>;

    /// `None` where directories are only the common starts of names.
    fn renamer(&self) -> Option<&dyn Renamer>;
}

/// A store that moves a directory in one step.
pub(crate) trait Renamer {
    /// Fails if there is anything in `to`.
    fn rename(&self, from: &Location, to: &Location) -> io::Result<()>;

    /// Swaps two directories in one step. False if that cannot be done here.
    fn exchange(&self, _one: &Location, _other: &Location) -> io::Result<bool> {
        Ok(false)
    }
}

/// A file that is being written. It wants large writes. Dropping it unfinished discards it.
pub(crate) trait Draft: Write {
    /// Makes what has been written survive the loss of this host, where finishing does not do so anyway.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<Receipt>;
}

/// A finished draft, which any process can publish.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) file: Location,
    /// The data; on S3, a note that names the upload.
    draft: Location,
    /// On S3, the upload's id and the tag of each of its parts.
    upload: (String, Vec<String>),
}

impl Receipt {
    /// Starts the name of every draft.
    const PREFIX: &str = ".draft-";

    fn new(file: &Location, scratch: &Location) -> Self {
        let draft = scratch.join(format!("{}{:016x}", Self::PREFIX, unique()));
        Self { file: file.clone(), draft, upload: Default::default() }
    }
}

/// For names that no other process picks. The user's code can seed `fastrand`, but not this.
pub(crate) fn unique() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}

#[cfg_attr(not(any(feature = "hdfs", feature = "s3")), expect(unused_variables))]
pub(crate) fn connect(location: &Location, conf: &Conf) -> Result<Arc<dyn Store>> {
    match location.server() {
        None => Ok(Arc::new(local::Local)),
        #[cfg(feature = "hdfs")]
        Some(("hdfs", _)) => remote::client(location, conf, hdfs::connect),
        #[cfg(feature = "s3")]
        Some(("s3" | "s3a", _)) => remote::client(location, conf, s3::connect),
        Some((scheme, _)) => {
            let feature = scheme.trim_end_matches('a');
            Err(Error::usage(format!(
                "{location} needs the `{feature}` feature, which this job was built without: run \
                 `cargo add firesteel --features {feature}` and build it again"
            )))
        }
    }
}

/// Reads a file that had `listed_len` bytes when the driver listed it, from `offset` on.
pub(crate) fn open(file: &Location, listed_len: u64, offset: u64, env: &Env) -> Result<Box<dyn Read>> {
    let host = &env.task.services.identity.host;
    let opened = connect(file, &env.task.services.conf)?.open(file, offset);
    let (reader, len) = opened.map_err(|error| unreadable(file, host, &error))?;
    if len < listed_len {
        return Err(Error::io(format!(
            "{file} has {len} bytes on {host}, but had {listed_len} when the driver listed it"
        )));
    }
    Ok(reader)
}

/// Of an input that the driver has listed and a task on `host` cannot read.
pub(crate) fn unreadable(file: &Location, host: &str, error: &io::Error) -> Error {
    let advice = if file.is_local() {
        ". Every worker must see the input at the same path: put it on a shared file system, in HDFS or in S3, or \
         copy it to each"
    } else {
        ""
    };
    Error::io(format!("cannot open {file} on {host}: {error}{advice}"))
}

/// Ends the message of an `error` that a task met in a directory that the driver made.
pub(crate) fn sharing_advice(location: &Location, error: &io::Error) -> &'static str {
    if location.is_local()
        && matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied)
    {
        ". Every worker must be able to write there: choose a place on a shared file system, in HDFS or in S3"
    } else {
        ""
    }
}
