//! Text files, in and out.

use std::any::Any;
use std::fmt::Display;
use std::io::Write;
use std::sync::Arc;

use super::format::Format;
use super::lines::Lines;
use super::{Input, Output, read, write};
use crate::exec::{Batch, Stream};
use crate::plan::Site;
use crate::{Context, Data, Rdd, Result, Text};

impl Context {
    /// The lines of text files, without their line ends (LF, CRLF or CR). A line may have up to 256 MiB.
    ///
    /// `input` is a file, a directory, a glob pattern, a comma-separated list of those, or an [`Input`] with
    /// options. gzip, zstd, bzip2 and byte-order marks are recognised; other text is UTF-8 unless an
    /// [encoding](Input::with_encoding) is named.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("monday.log", "ERROR disk\nINFO up\n")?;
    /// assert_eq!(sc.text_file("*.log").filter(|line| line.starts_with("ERROR")).collect()?, ["ERROR disk"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn text_file(&self, input: impl Into<Input>) -> Rdd<Text> {
        let (site, input) = (Site::here("text_file"), (input.into(), Format::Text));
        read::dataset(self, site, input, read::is_named_compressed, |options, part, ()| {
            let mut lines = Lines::open(&part, options)?;
            Ok(Stream::new(move || Ok(lines.next_batch()?.map(Batch::Owned))))
        })
    }

    /// Each line of [`text_file`](Self::text_file), after the path or URL of its file.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("monday.log", "up\n")?;
    /// let (path, line) = sc.text_file_with_paths("*.log").collect()?.remove(0);
    /// assert!(path.ends_with("/monday.log") && line == "up");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn text_file_with_paths(&self, input: impl Into<Input>) -> Rdd<(Arc<str>, Text)> {
        let (site, input) = (Site::here("text_file_with_paths"), (input.into(), Format::Text));
        read::dataset(self, site, input, read::is_named_compressed, |options, part, ()| {
            let (path, mut lines) = (Arc::<str>::from(&*part.name), Lines::open(&part, options)?);
            let lines = Stream::new(move || Ok(lines.next_batch()?.map(Batch::Owned)));
            Ok(lines.map(move |line| (path.clone(), line)))
        })
    }
}

impl<T: Data + Display> Rdd<T> {
    /// Writes one line per record into a new directory: a `part-NNNNN` file for each partition, and `_SUCCESS`.
    ///
    /// The directory appears whole or not at all. One that exists already is refused, unless the
    /// [`Output`] says to overwrite it.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize(1..=3).with_partitions(1).save_as_text_file("numbers")?;
    /// assert_eq!(std::fs::read_to_string("numbers/part-00000")?, "1\n2\n3\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn save_as_text_file(&self, output: impl Into<Output>) -> Result<()> {
        write::save(
            self,
            Site::here("save_as_text_file"),
            (output.into(), Format::Text),
            (),
            |(), records, file| write::each_record(records, file, append_line),
        )
    }
}

/// Text is copied as it is, which takes a fraction of the time that formatting it would.
#[inline]
fn append_line<T: Display + 'static>(record: &T, bytes: &mut Vec<u8>) -> Result<()> {
    let any: &dyn Any = record;
    match any.downcast_ref().map(Text::as_str).or(any.downcast_ref().map(String::as_str)) {
        Some(text) => bytes.extend_from_slice(text.as_bytes()),
        None => write!(bytes, "{record}")?,
    }
    bytes.push(b'\n');
    Ok(())
}
