//! The name of a file or directory in any store.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Means the same in every process of an application.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Location {
    /// `SCHEME://AUTHORITY`, or empty for the local file system.
    root: String,
    /// Absolute. Any legal bytes; in a URL, UTF-8 that is taken as it is, with no percent escapes.
    path: OsString,
}

impl Location {
    /// A relative path is relative to this process's directory, so this is for the driver.
    pub(crate) fn parse(text: &OsStr) -> Result<Self> {
        let bytes = text.as_bytes();
        let is_scheme = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_alphanumeric);
        let local = match memchr::memmem::find(bytes, b"://").map(|at| bytes.split_at(at)) {
            Some((b"file", rest)) => OsStr::from_bytes(&rest[3..]),
            Some((scheme, _)) if is_scheme(scheme) => {
                return Err(Error::usage(format!(
                    "{} is not a local path, and no other kind is supported",
                    text.display()
                )));
            }
            _ => text,
        };
        let path = std::path::absolute(local)
            .map_err(|error| Error::usage(format!("`{}` is not a path: {error}", text.display())))?;
        Ok(Self { root: String::new(), path: path.into() })
    }

    /// Within the store.
    pub(crate) fn path(&self) -> &Path {
        self.path.as_ref()
    }

    /// Empty at the top of a store.
    pub(crate) fn file_name(&self) -> &OsStr {
        self.path().file_name().unwrap_or_default()
    }

    pub(crate) fn join(&self, name: impl AsRef<Path>) -> Self {
        Self { root: self.root.clone(), path: self.path().join(name).into() }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.root, self.path.display())
    }
}
