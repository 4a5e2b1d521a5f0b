//! Which files are read, and how.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use firesteel_conf::{Conf, keys};
use serde::{Deserialize, Serialize};

use super::charset::Charset;
use super::format::{Format, check_separator};
use crate::{Accumulator, Error, Result};

/// The files that a dataset is read from, with options. A plain path or URL converts to one.
///
/// An option that does not apply to the format that is read is an error, at the first action.
///
/// ```
/// use firesteel::Input;
/// # let sc = firesteel::Context::builder().build()?;
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// std::fs::create_dir_all("menus/paris")?;
/// std::fs::write("menus/paris/monday.txt", b"caf\xe9\n")?;
/// let menus = Input::new("menus").with_recursion().with_encoding("latin1");
/// assert_eq!(sc.text_file(menus).collect()?, ["café"]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "pass it to a source such as `text_file`"]
pub struct Input {
    pub(super) pattern: PathBuf,
    /// In place of what the pattern matches.
    pub(super) files: Option<Vec<PathBuf>>,
    pub(super) recursive: bool,
    options: Options,
}

/// What a task needs of an [`Input`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Options {
    pub(super) encoding: Option<String>,
    pub(super) lossy: bool,
    pub(super) separator: Option<char>,
    pub(super) header: Option<bool>,
    pub(super) trim: bool,
    skipped: Option<Accumulator<u64>>,
}

impl Input {
    /// A file, a directory, a glob pattern, or a comma-separated list of those.
    ///
    /// Names that start with `_` or `.` are skipped in directories and patterns. A relative path is relative to the
    /// driver's directory; on a cluster, every worker must see local files at the same place.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { pattern: path.as_ref().to_owned(), files: None, recursive: false, options: Options::default() }
    }

    /// Reads exactly these files, with the same options. No character in their names is special.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("a,[b].txt", "one\n")?;
    /// std::fs::write("c.txt", "two\n")?;
    /// assert_eq!(sc.text_file(firesteel::Input::new(".").with_files(["a,[b].txt"])).collect()?, ["one"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn with_files(mut self, files: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        self.files = Some(files.into_iter().map(Into::into).collect());
        self
    }

    /// Also reads the directories inside a directory, which are otherwise an error.
    pub fn with_recursion(mut self) -> Self {
        self.recursive = true;
        self
    }

    /// The encoding of files that have no byte-order mark, in place of `firesteel.input.encoding` or UTF-8.
    ///
    /// Names are those of the web's Encoding Standard, such as `gbk`, `shift_jis`, `latin1` (which means
    /// `windows-1252`) and `utf-16le`; also `utf-32le` and `utf-32be`.
    pub fn with_encoding(mut self, name: impl Into<String>) -> Self {
        self.options.encoding = Some(name.into());
        self
    }

    /// Replaces bytes that are not valid in the encoding with U+FFFD. They are otherwise an error.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("menu.txt", b"caf\xe9\n")?;
    /// let menu = firesteel::Input::new("menu.txt").with_lossy_decoding();
    /// assert_eq!(sc.text_file(menu).collect()?, ["caf\u{fffd}"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn with_lossy_decoding(mut self) -> Self {
        self.options.lossy = true;
        self
    }

    /// For CSV: the ASCII character between fields, in place of a comma. A first line such as `sep=;` wins.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("stock.txt", "bolts | 40\n")?;
    /// let stock = firesteel::Input::new("stock.txt").with_separator('|').with_header(false).with_trimming();
    /// assert_eq!(sc.csv_file::<(String, u32)>(stock).collect()?, [("bolts".to_owned(), 40)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn with_separator(mut self, separator: char) -> Self {
        self.options.separator = Some(separator);
        self
    }

    /// For CSV: whether each file's first row names the columns. Without a header, fields are taken by position.
    pub fn with_header(mut self, header: bool) -> Self {
        self.options.header = Some(header);
        self
    }

    /// For CSV: drops the spaces around each field that is not quoted.
    pub fn with_trimming(mut self) -> Self {
        self.options.trim = true;
        self
    }

    /// For CSV and JSON Lines: skips each malformed record and adds 1 to `count`, where it would fail the job.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("numbers.jsonl", "1\noops\n3\n")?;
    /// let skipped = sc.accumulator(0u64);
    /// let numbers = firesteel::Input::new("numbers.jsonl").with_malformed_skipped(&skipped);
    /// assert_eq!((sc.json_lines_file::<u32>(numbers).sum()?, skipped.value()), (4, 1));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn with_malformed_skipped(mut self, count: &Accumulator<u64>) -> Self {
        self.options.skipped = Some(count.clone());
        self
    }

    /// Checks the options, and fills in the application's settings.
    pub(super) fn options(&self, format: Format, conf: &Conf) -> Result<Options> {
        use Format::{Csv, JsonLines, Text};
        let mut options = self.options.clone();
        format.check(&[
            ("with_encoding", options.encoding.is_some(), &[Text, Csv, JsonLines]),
            ("with_lossy_decoding", options.lossy, &[Text, Csv, JsonLines]),
            ("with_separator", options.separator.is_some(), &[Csv]),
            ("with_header", options.header.is_some(), &[Csv]),
            ("with_trimming", options.trim, &[Csv]),
            ("with_malformed_skipped", options.skipped.is_some(), &[Csv, JsonLines]),
        ])?;
        options.separator.map(check_separator).transpose()?;
        if matches!(format, Text | Csv | JsonLines) {
            options.encoding = options.encoding.or_else(|| conf.get(&keys::INPUT_ENCODING));
            options.lossy |= conf.get(&keys::INPUT_LOSSY_DECODING);
            options.encoding.as_deref().map(Charset::named).transpose()?;
        }
        Ok(options)
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self::new(path)
    }
}

impl Options {
    /// Counts a malformed record, or fails. Only then is it described, which may take work.
    pub(super) fn malformed<D: Display>(&self, describe: impl FnOnce() -> Result<D>) -> Result<()> {
        let Some(skipped) = &self.skipped else {
            return Err(Error::usage(format!(
                "{}. Correct the file, or skip and count such records with `Input::with_malformed_skipped`",
                describe()?
            )));
        };
        skipped.add(1);
        Ok(())
    }
}
