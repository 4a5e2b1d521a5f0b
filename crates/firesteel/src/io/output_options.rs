//! Where and how a dataset is saved.

use std::path::{Path, PathBuf};

use super::Compression;

/// The directory that a dataset is saved to, with options. A plain path or URL converts to one.
///
/// ```
/// use firesteel::Output;
/// # let sc = firesteel::Context::builder().build()?;
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// sc.parallelize([7, 10, 12]).save_as_text_file("numbers")?;
/// let long = sc.text_file("numbers").filter(|line| line.len() > 1);
/// long.save_as_text_file(Output::new("numbers").with_overwrite())?;
/// assert_eq!(sc.text_file("numbers").collect()?, ["10", "12"]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "pass it to an action such as `save_as_text_file`"]
pub struct Output {
    pub(super) dir: PathBuf,
    pub(super) overwrite: bool,
    pub(super) sync: bool,
    pub(super) compression: Option<Compression>,
    pub(super) separator: Option<char>,
    pub(super) header: Option<bool>,
}

impl Output {
    /// A directory that must not exist yet. A relative path is relative to the driver's directory. URLs need
    /// the feature `hdfs` or `s3`.
    pub fn new(dir: impl AsRef<Path>) -> Self {
        Self {
            dir: dir.as_ref().to_owned(),
            overwrite: false,
            sync: false,
            compression: None,
            separator: None,
            header: None,
        }
    }

    /// Replaces an earlier output, which stays as it is until the new one is complete. So a job may read the
    /// directory that it overwrites.
    ///
    /// A directory that holds anything but `part-NNNNN` files, `_SUCCESS` and their like, in any `KEY=VALUE`
    /// directories, is refused.
    pub fn with_overwrite(mut self) -> Self {
        self.overwrite = true;
        self
    }

    /// Has the action return only once a local output is on the disk, where a power cut cannot take it.
    pub fn with_sync(mut self) -> Self {
        self.sync = true;
        self
    }

    /// Compresses each file, and adds the usual extension to its name.
    pub fn with_compression(mut self, compression: Compression) -> Self {
        self.compression = Some(compression);
        self
    }

    /// For CSV: the ASCII character between fields, in place of a comma.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// let output = firesteel::Output::new("pairs").with_separator('\t').with_header(false);
    /// sc.parallelize([(1, 'a')]).with_partitions(1).save_as_csv_file(output)?;
    /// assert_eq!(std::fs::read_to_string("pairs/part-00000.csv")?, "1\ta\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn with_separator(mut self, separator: char) -> Self {
        self.separator = Some(separator);
        self
    }

    /// For CSV: whether each file starts with the names of the fields. By default it does, if they have names.
    pub fn with_header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }
}

impl<P: AsRef<Path>> From<P> for Output {
    fn from(dir: P) -> Self {
        Self::new(dir)
    }
}
