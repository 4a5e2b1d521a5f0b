//! One interface to the places that hold files.

mod local;
mod location;

use std::ffi::OsString;
use std::io::{self, Read};
use std::sync::Arc;

use firesteel_conf::Conf;

pub(crate) use location::Location;

use crate::exec::Env;
use crate::{Error, Result};

/// What is at a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File {
        len: u64,
    },
    Directory,
    /// A pipe, a device or a link to nothing.
    Other,
}

/// Every call blocks.
pub(crate) trait Store: Send + Sync {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>>;

    /// The names in a directory, in any order.
    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>>;

    /// The file from `offset` on, and its whole length.
    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)>;
}

pub(crate) fn connect(_location: &Location, _conf: &Conf) -> Result<Arc<dyn Store>> {
    Ok(Arc::new(local::Local))
}

/// Reads a file that had `listed_len` bytes when the driver listed it, from `offset` on.
pub(crate) fn open(file: &Location, listed_len: u64, offset: u64, env: &Env) -> Result<Box<dyn Read>> {
    let host = &env.task.services.identity.host;
    let (reader, len) = connect(file, &env.task.services.conf)?.open(file, offset).map_err(|error| {
        Error::io(format!(
            "cannot open {file} on {host}: {error}. Every worker must see the input at the same path: put it on a \
             shared file system, or copy it to each"
        ))
    })?;
    if len < listed_len {
        return Err(Error::io(format!(
            "{file} has {len} bytes on {host}, but had {listed_len} when the driver listed it"
        )));
    }
    Ok(reader)
}
