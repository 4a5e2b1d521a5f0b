//! Text files, in and out.

use std::fmt::Display;
use std::io::{Read, Write};
use std::path::Path;

use firesteel_conf::keys;

use super::lines::Lines;
use super::splits::{Split, default_count, divide};
use super::{Output, listing, output, store};
use crate::exec::{At, Batch, Cursor, Stream};
use crate::plan::{Op, Planning, Site};
use crate::{Context, Data, Rdd, Result, Text, codec};

impl Context {
    /// The lines of UTF-8 text files, without their line ends (LF, CRLF or CR).
    ///
    /// `path` is a file, a directory, a glob pattern, or a comma-separated list of those. Names that start with
    /// `_` or `.` are skipped in directories and patterns. A relative path is relative to the driver's directory;
    /// on a cluster, every worker must see the files at the same place.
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
    pub fn text_file(&self, path: impl AsRef<Path>) -> Rdd<Text> {
        let path = path.as_ref().to_owned();
        Rdd::source(self, Site::here("text_file"), move |planning, count| {
            let context = planning.context();
            let files = listing::list(&path, false, context.conf())?;
            let max_bytes = context.conf().get(&keys::MAX_PARTITION_BYTES);
            let count =
                count.unwrap_or_else(|| default_count(&files, max_bytes, context.default_parallelism()));
            let partitions = divide(&files, Planning::count(count)? as usize);
            let partitions = partitions.iter().map(|splits| Ok(codec::encode_frames(splits)?.into()));
            planning.source(partitions.collect::<Result<_>>()?, Op::new(&(), |(), at| read_splits(at))?)
        })
    }
}

fn read_splits(at: &At) -> Result<Stream<Text>> {
    let (env, mut splits, mut unread) = (at.env.clone(), at.source::<Split>()?, Cursor::default());
    let mut current: Option<Lines<Box<dyn Read>>> = None;
    Ok(Stream::new(move || {
        loop {
            if let Some(lines) = current.as_mut().map(Lines::next_batch).transpose()?.flatten() {
                return Ok(Some(Batch::Owned(lines)));
            }
            env.set_input(None);
            unread.refill(&mut splits)?;
            let Some(split) = unread.next() else { return Ok(None) };
            let offset = Lines::<Box<dyn Read>>::first_byte(&split.range);
            current =
                Some(Lines::new(store::open(&split.location, split.file_len, offset, &env)?, &split.range));
            env.set_input(Some(split.location.to_string()));
        }
    }))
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
        output::save(self, Site::here("save_as_text_file"), &output.into(), "", (), |(), records, file| {
            records.for_each_ref(|record| Ok(writeln!(file, "{record}")?))
        })
    }
}
