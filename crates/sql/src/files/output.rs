//! Where a table is saved, and how.

use std::path::{Path, PathBuf};

use firesteel::Compression;

use super::{flag, separator};
use crate::error::{Fallible, usage};

/// The directory that a DataFrame is saved to, with options. A plain path or URL converts to one.
///
/// ```
/// use firesteel_sql::{Session, TableOutput};
/// # let session = Session::new(&firesteel::Context::builder().build()?);
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// let sales = session.sql("SELECT * FROM VALUES (2023, 5), (2024, 7) AS sales(year, amount)")?;
/// sales.save_as_csv(TableOutput::new("sales").with_partition_columns(["year"]))?;
/// assert_eq!(std::fs::read_to_string("sales/year=2024/part-00000.csv")?, "amount\n7\n");
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "pass it to an action such as `save_as_parquet`"]
pub struct TableOutput {
    pub(super) dir: PathBuf,
    pub(super) overwrite: bool,
    pub(super) partition_columns: Vec<String>,
    pub(super) compression: Option<Compression>,
    pub(super) separator: Option<char>,
    pub(super) header: Option<bool>,
}

impl TableOutput {
    /// A directory that must not exist yet. It appears whole or not at all.
    pub fn new(dir: impl AsRef<Path>) -> Self {
        Self {
            dir: dir.as_ref().to_owned(),
            overwrite: false,
            partition_columns: Vec::new(),
            compression: None,
            separator: None,
            header: None,
        }
    }

    /// As [`Output::with_overwrite`](firesteel::Output::with_overwrite). All of the earlier output goes, in every partition
    /// directory.
    pub fn with_overwrite(mut self) -> Self {
        self.overwrite = true;
        self
    }

    /// Puts the rows in directories named `COLUMN=VALUE`, one within the other, and leaves those columns out of the files.
    pub fn with_partition_columns(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.partition_columns = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Compresses each file of text. Parquet, which otherwise uses Snappy, can use gzip or zstd.
    pub fn with_compression(mut self, compression: Compression) -> Self {
        self.compression = Some(compression);
        self
    }

    /// For CSV: the ASCII character between fields, in place of a comma.
    pub fn with_separator(mut self, separator: char) -> Self {
        self.separator = Some(separator);
        self
    }

    /// For CSV: whether each file starts with the names of the columns, as it does by default.
    pub fn with_header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// One of SQL's `OPTIONS`, by Spark's name for it.
    pub(crate) fn with_option(mut self, key: &str, value: &str) -> Fallible<Self> {
        match (&*key.to_ascii_lowercase(), &*value.to_ascii_lowercase()) {
            ("sep" | "delimiter", _) => self.separator = Some(separator(value)?),
            ("header", _) => self.header = Some(flag(key, value)?),
            ("compression", "gzip") => self.compression = Some(Compression::Gzip),
            ("compression", "zstd") => self.compression = Some(Compression::Zstd),
            ("compression", "bzip2") => self.compression = Some(Compression::Bzip2),
            ("compression", "snappy" | "none") => self.compression = None,
            ("compression", _) => {
                return Err(usage(format!("the option compression is gzip, zstd or bzip2, not `{value}`")));
            }
            _ => {
                return Err(usage(format!(
                    "`{key}` is not an option for writing. The options are path, sep, header and compression"
                )));
            }
        }
        Ok(self)
    }
}

impl<P: AsRef<Path>> From<P> for TableOutput {
    fn from(dir: P) -> Self {
        Self::new(dir)
    }
}
