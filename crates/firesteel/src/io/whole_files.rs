//! One record for each file.

use std::io::Read;

use super::format::Format;
use super::lines::Lines;
use super::{Input, read};
use crate::exec::Stream;
use crate::plan::Site;
use crate::{Context, Error, Rdd, Result};

const MAX_FILE_BYTES: u64 = 1 << 30;

fn check_size(len: u64) -> Result<()> {
    if len <= MAX_FILE_BYTES {
        return Ok(());
    }
    Err(Error::usage(format!(
        "it passes the limit of {} GiB for a file that is one record: read it with `text_file`, or a `Source`",
        MAX_FILE_BYTES >> 30
    )))
}

impl Context {
    /// The path and the text of each file, decompressed and decoded as by [`text_file`](Self::text_file).
    ///
    /// Line ends stay as they are. A text may have up to 1 GiB, and must fit in an executor's memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("poem.txt", "one\ntwo\n")?;
    /// let (path, text) = sc.whole_text_files("*.txt").collect()?.remove(0);
    /// assert!(path.ends_with("/poem.txt") && text == "one\ntwo\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn whole_text_files(&self, input: impl Into<Input>) -> Rdd<(String, String)> {
        let (site, input) = (Site::here("whole_text_files"), (input.into(), Format::Text));
        read::dataset(
            self,
            site,
            input,
            |_| true,
            |options, part, ()| {
                check_size(part.file_len)?;
                let mut lines = Lines::open(&part, options)?;
                lines.max_line_bytes = MAX_FILE_BYTES as usize;
                let mut whole = String::with_capacity(part.file_len as usize);
                while lines.next_text(|text| whole.push_str(text))?.is_some() {
                    check_size(whole.len() as u64)?;
                }
                Ok(Stream::of_one((part.name, whole)))
            },
        )
    }

    /// The path and the bytes of each file, exactly as they are stored.
    ///
    /// A file may have up to 1 GiB, and must fit in an executor's memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("dot.raw", [0, 255, 0])?;
    /// assert_eq!(sc.binary_files("*.raw").values().collect()?, [[0, 255, 0]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn binary_files(&self, input: impl Into<Input>) -> Rdd<(String, Vec<u8>)> {
        let (site, input) = (Site::here("binary_files"), (input.into(), Format::Binary));
        read::dataset(
            self,
            site,
            input,
            |_| true,
            |_, part, ()| {
                check_size(part.file_len)?;
                let mut bytes = Vec::with_capacity(part.file_len as usize);
                (part.open)(0)?.take(part.file_len).read_to_end(&mut bytes)?;
                Ok(Stream::of_one((part.name, bytes)))
            },
        )
    }
}
