//! The name of a file or directory in any store.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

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
        match memchr::memmem::find(bytes, b"://").map(|at| (&bytes[..at], &bytes[at + 3..])) {
            Some((b"file", rest)) => Self::local(OsStr::from_bytes(rest)),
            Some((scheme, rest)) if is_scheme(scheme) => {
                Self::url(&String::from_utf8_lossy(scheme).to_ascii_lowercase(), rest)
            }
            // Hadoop also writes a URL that has no authority with one slash.
            _ => match memchr::memmem::find(bytes, b":/").map(|at| (&bytes[..at], &bytes[at + 1..])) {
                Some((b"file", path)) => Self::local(OsStr::from_bytes(path)),
                Some((scheme @ (b"hdfs" | b"s3" | b"s3a"), path)) => {
                    Self::url(&String::from_utf8_lossy(scheme), path)
                }
                _ => Self::local(text),
            },
        }
    }

    fn local(path: &OsStr) -> Result<Self> {
        let absolute = std::path::absolute(path)
            .map_err(|error| Error::usage(format!("`{}` is not a path: {error}", path.display())))?;
        Ok(Self::new(String::new(), &absolute))
    }

    /// The errors do not repeat the URL, which may hold a secret.
    fn url(scheme: &str, rest: &[u8]) -> Result<Self> {
        let refuse = |why: &str| Err(Error::usage(format!("cannot use the {scheme}:// URL: {why}")));
        let Ok(rest) = str::from_utf8(rest) else { return refuse("it is not UTF-8") };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        match scheme {
            "s3" | "s3a" if authority.is_empty() || authority.contains([':', '@']) => refuse(
                "it must start with a bucket's name alone. Credentials go in AWS_ACCESS_KEY_ID and \
                 AWS_SECRET_ACCESS_KEY, and a server's address in AWS_ENDPOINT_URL",
            ),
            "hdfs" if authority.contains('@') => refuse("name the user in HADOOP_USER_NAME instead"),
            "hdfs" | "s3" | "s3a" => {
                Ok(Self::new(format!("{scheme}://{authority}"), &Path::new("/").join(path)))
            }
            _ => refuse("the kinds that are supported are file://, hdfs://, s3:// and s3a://"),
        }
    }

    /// Drops `.`, and doubled and trailing slashes.
    fn new(root: String, path: &Path) -> Self {
        Self { root, path: path.components().collect::<PathBuf>().into() }
    }

    /// The scheme and the authority, unless it is local.
    pub(super) fn server(&self) -> Option<(&str, &str)> {
        self.root.split_once("://")
    }

    pub(crate) fn is_local(&self) -> bool {
        self.root.is_empty()
    }

    pub(crate) fn is_hdfs(&self) -> bool {
        self.root.starts_with("hdfs:")
    }

    /// Within the store.
    pub(crate) fn path(&self) -> &Path {
        self.path.as_ref()
    }

    /// Empty at the top of a store.
    pub(crate) fn file_name(&self) -> &OsStr {
        self.path().file_name().unwrap_or_default()
    }

    /// An absolute `name` starts from the top of the same store.
    pub(crate) fn join(&self, name: impl AsRef<Path>) -> Self {
        Self { root: self.root.clone(), path: self.path().join(name).into() }
    }

    /// The top of a store is its own parent.
    pub(crate) fn parent(&self) -> Self {
        Self { root: self.root.clone(), path: self.path().parent().unwrap_or(self.path()).into() }
    }

    /// What [`Self::parse`] reads back.
    pub(crate) fn to_path_buf(&self) -> PathBuf {
        OsString::from_iter([self.root.as_ref(), &*self.path]).into()
    }

    pub(crate) fn with_file_name(&self, name: &str) -> Self {
        Self { root: self.root.clone(), path: self.path().with_file_name(name).into() }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.root, self.path.display())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_tidied_but_not_unescaped() {
        for (text, expected) in [
            ("S3A://bucket//a b/./100%25/", "s3a://bucket/a b/100%25"),
            ("s3://bucket", "s3://bucket/"),
            ("hdfs:///logs/?.gz#1", "hdfs:///logs/?.gz#1"),
            ("file:///a/b/", "/a/b"),
            ("file:/a/b", "/a/b"),
            ("hdfs:/logs", "hdfs:///logs"),
            ("/a/x://b", "/a/x:/b"),
        ] {
            assert_eq!(Location::parse(text.as_ref()).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_refused_url_is_not_repeated() {
        for text in
            ["s3a://id:hush@bucket/a", "s3://id:hush/more@bucket/a", "ftp://me:hush@host/a", "s3:/hush/a"]
        {
            assert!(!Location::parse(text.as_ref()).unwrap_err().to_string().contains("hush"));
        }
    }
}
