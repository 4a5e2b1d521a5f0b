//! Record files, for passing typed data from one job to another. `docs/files.md` has their layout.

pub(super) mod file;
mod schema;

use super::format::Format;
use super::{Input, Output, read, write};
use crate::plan::Site;
use crate::{Context, Data, Rdd, Result};

pub(super) const MAGIC: &[u8; 8] = b"\x89FSREC\r\n";

/// A type's fields in words, as a record file stores them. Two types with the same schema read each other's records.
///
/// ```
/// #[derive(serde::Deserialize)]
/// struct Visit {
///     page: String,
///     millis: Option<u32>,
/// }
///
/// assert_eq!(firesteel::record_schema::<Visit>(), "{page: str, millis: option(u32)}");
/// ```
pub fn record_schema<T: serde::de::DeserializeOwned>() -> String {
    schema::of::<T>()
}

impl Context {
    /// The records that [`Rdd::save_as_record_file`] wrote, in this job or another.
    ///
    /// `T` must have the same fields as the type that was written, in the same order; its own name may differ.
    /// Any other type is an error, and so is a file that is damaged or cut short.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize([('a', 1.5), ('b', 2.0)]).save_as_record_file("scores")?;
    /// assert_eq!(sc.record_file::<(char, f64)>("scores").collect()?, [('a', 1.5), ('b', 2.0)]);
    /// assert!(sc.record_file::<(char, u64)>("scores").collect().is_err());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn record_file<T: Data>(&self, input: impl Into<Input>) -> Rdd<T> {
        let (site, input) = (Site::here("record_file"), (input.into(), Format::Records));
        // An empty file has been cut short, so a task must look at it.
        let whole = |file: &_| read::is_named_compressed(file) || file.len == 0;
        read::dataset(self, site, input, whole, |_, part, ()| file::read(&part))
    }
}

impl<T: Data> Rdd<T> {
    /// Writes the records in a compact, checksummed format that [`Context::record_file`] reads, in files
    /// `part-NNNNN.records` of a new directory.
    ///
    /// They are compressed with LZ4 already, in blocks, so that many tasks can read one.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize([vec![1, 2], vec![]]).save_as_record_file("lists")?;
    /// assert_eq!(sc.record_file::<Vec<i32>>("lists").count()?, 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn save_as_record_file(&self, output: impl Into<Output>) -> Result<()> {
        let output = (output.into(), Format::Records);
        write::save(self, Site::here("save_as_record_file"), output, (), |(), records, out| {
            file::write(records, out)
        })
    }
}
