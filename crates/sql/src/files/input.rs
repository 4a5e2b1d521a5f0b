//! Which files a table is read from, and how.

use std::path::{Path, PathBuf};

use firesteel::{Accumulator, Input, ListedFile};

use super::malformed::Malformed;
use super::{Format, flag, separator};
use crate::error::{Fallible, usage};

/// The files of a table, with options. A plain path or URL converts to one.
///
/// An option that does not apply to the format that is read is an error.
///
/// ```
/// use firesteel_sql::{Session, TableInput};
/// # let session = Session::new(&firesteel::Context::builder().build()?);
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// std::fs::write("stock.txt", "bolts|40\n")?;
/// let stock = TableInput::new("stock.txt").with_header(false).with_schema("item STRING, count INT");
/// assert_eq!(session.read_csv(stock)?.collect::<(String, u32)>()?, [("bolts".to_owned(), 40)]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "pass it to a source such as `read_csv`"]
pub struct TableInput {
    pub(super) path: PathBuf,
    pub(super) schema: Option<String>,
    pub(super) separator: Option<char>,
    pub(super) header: Option<bool>,
    pub(super) inference: Option<bool>,
    pub(super) malformed: Malformed,
    encoding: Option<String>,
    lossy: bool,
}

impl TableInput {
    /// A file, a directory with all that is under it, a glob pattern, or a comma-separated list of those.
    ///
    /// Each directory on the way that is named `KEY=VALUE` gives the rows in it a column.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            schema: None,
            separator: None,
            header: None,
            inference: None,
            malformed: Malformed::Fail,
            encoding: None,
            lossy: false,
        }
    }

    /// The columns, such as `id BIGINT, name STRING, tags ARRAY<STRING>`. Without them, CSV and JSON Lines are read once
    /// in full to find them.
    pub fn with_schema(mut self, columns: impl Into<String>) -> Self {
        self.schema = Some(columns.into());
        self
    }

    /// For CSV: the ASCII character between fields. By default it is whichever of `,`, `;`, tab and `|` the first row
    /// has most of.
    pub fn with_separator(mut self, separator: char) -> Self {
        self.separator = Some(separator);
        self
    }

    /// For CSV: whether each file's first row names the columns, as it does by default. If not, they are `_c0`, `_c1`…
    pub fn with_header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// For CSV: whether columns get the type that all their values have, as they do by default. If not, they are strings.
    pub fn with_inference(mut self, inference: bool) -> Self {
        self.inference = Some(inference);
        self
    }

    /// As [`Input::with_encoding`].
    pub fn with_encoding(mut self, name: impl Into<String>) -> Self {
        self.encoding = Some(name.into());
        self
    }

    /// As [`Input::with_lossy_decoding`].
    pub fn with_lossy_decoding(mut self) -> Self {
        self.lossy = true;
        self
    }

    /// For CSV and JSON Lines: skips each malformed row, where it would fail the query. Each query that reads one adds 1
    /// to `count`.
    pub fn with_malformed_skipped(mut self, count: &Accumulator<u64>) -> Self {
        self.malformed = Malformed::Skip(Some(count.clone()));
        self
    }

    /// For CSV and JSON Lines: keeps the text of each malformed row in a column `_corrupt_record`, with NULL for what could not be read.
    pub fn with_malformed_kept(mut self) -> Self {
        self.malformed = Malformed::Keep;
        self
    }

    /// One of SQL's `OPTIONS`, by Spark's name for it.
    pub(crate) fn with_option(mut self, key: &str, value: &str) -> Fallible<Self> {
        match &*key.to_ascii_lowercase() {
            "sep" | "delimiter" => self.separator = Some(separator(value)?),
            "header" => self.header = Some(flag(key, value)?),
            "inferschema" => self.inference = Some(flag(key, value)?),
            "encoding" | "charset" => self.encoding = Some(value.to_owned()),
            "lossydecoding" => self.lossy = flag(key, value)?,
            "mode" => {
                self.malformed = match &*value.to_ascii_uppercase() {
                    "FAILFAST" => Malformed::Fail,
                    "DROPMALFORMED" => Malformed::Skip(None),
                    "PERMISSIVE" => Malformed::Keep,
                    _ => {
                        return Err(usage(format!(
                            "the option mode is FAILFAST, DROPMALFORMED or PERMISSIVE, not `{value}`"
                        )));
                    }
                }
            }
            _ => {
                let known = "path, sep, header, inferSchema, encoding, lossyDecoding and mode";
                return Err(usage(format!("`{key}` is not an option for reading. The options are {known}")));
            }
        }
        Ok(self)
    }

    pub(super) fn check(&self, format: Format) -> Fallible<()> {
        use Format::{Csv, Json, Parquet, Text};
        format.check(&[
            ("a schema", self.schema.is_some(), &[Parquet, Csv, Json]),
            ("a separator", self.separator.is_some(), &[Csv]),
            ("the option for a header", self.header.is_some(), &[Csv]),
            ("the option for inference", self.inference.is_some(), &[Csv]),
            ("an encoding", self.encoding.is_some() || self.lossy, &[Csv, Json, Text]),
            ("a mode for malformed rows", !matches!(self.malformed, Malformed::Fail), &[Csv, Json]),
        ])
    }

    /// For the engine's readers of text.
    pub(super) fn of_files(&self, files: &[ListedFile]) -> Input {
        let mut input = Input::new(&self.path).with_files(files.iter().map(|file| &file.path));
        if let Some(encoding) = &self.encoding {
            input = input.with_encoding(encoding);
        }
        if self.lossy { input.with_lossy_decoding() } else { input }
    }
}

impl<P: AsRef<Path>> From<P> for TableInput {
    fn from(path: P) -> Self {
        Self::new(path)
    }
}
