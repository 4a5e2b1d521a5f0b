//! Saving a dataset: each attempt writes a draft, and the driver commits those that the scheduler accepted.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, BufWriter, Write};

use firesteel_storage::traffic;

use super::commit::{Parts, Staging, Target, is_partition_dir};
use super::format::Format;
use super::store::{self, Draft, Receipt};
use super::{Compression, Output};
use crate::exec::{At, Stream};
use crate::plan::Site;
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Error, Rdd, Records, Result};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) type WriteRecords<S, T> = fn(S, Stream<T>, &mut PartFiles) -> Result<()>;

impl<T: Data> Rdd<T> {
    /// Saves in a format of your own. `write` makes the files of one partition, and they appear as those of
    /// [`save_as_text_file`](Self::save_as_text_file) do: all of them or none, and each from one attempt.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize([1u8, 2, 3]).with_partitions(1).save_with("bytes", (), |(), bytes, files| {
    ///     let (odd, even): (Vec<u8>, Vec<u8>) = bytes.partition(|byte| byte % 2 == 1);
    ///     files.write("odd=true", ".bin", |file| Ok(file.write_all(&odd)?))?;
    ///     files.write("odd=false", ".bin", |file| Ok(file.write_all(&even)?))
    /// })?;
    /// assert_eq!(std::fs::read("bytes/odd=true/part-00000.bin")?, [1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn save_with<S: Data, F>(&self, output: impl Into<Output>, value: S, write: F) -> Result<()>
    where
        F: Fn(S, Records<T>, &mut PartFiles) -> Result<()>,
    {
        captures_nothing!(write: F);
        save(
            self,
            Site::here("save_with"),
            (output.into(), Format::Binary),
            value,
            |value, records, files| rebuilt::<F>()(value, Records::new(records, &files.at), files),
        )
    }
}

pub(super) fn save<S: Data, T: Data>(
    rdd: &Rdd<T>,
    site: Site,
    (output, format): (Output, Format),
    value: S,
    write: WriteRecords<S, T>,
) -> Result<()> {
    let at_site = |error: Error| error.context(site);
    let options: [(_, _, &[_]); 2] = [
        ("with_separator", output.separator.is_some(), &[Format::Csv]),
        ("with_header", output.header.is_some(), &[Format::Csv]),
    ];
    format.check(&options).map_err(at_site)?;
    let target = Target::check(&output, rdd.context().conf()).map_err(at_site)?;
    // Before anything is made, so that a mistyped input leaves no trace.
    rdd.num_partitions()?;
    let staging = Staging::create(rdd.context(), target).map_err(at_site)?;
    let mut accepted = Vec::new();
    rdd.run(
        site,
        &(staging.parts(), output.compression, value, Code(write)),
        |(parts, compression, value, Code(write)), records, at| {
            let mut files =
                PartFiles { parts, compression, at: at.clone(), names: HashSet::new(), receipts: Vec::new() };
            write(value, records.counted(|traffic| &mut traffic.output), &mut files)?;
            Ok(files.receipts)
        },
        |receipts| accepted.extend(receipts),
    )?;
    staging.commit(&accepted).map_err(at_site)
}

/// The files that one partition is saved as: see [`Rdd::save_with`].
pub struct PartFiles {
    parts: Parts,
    compression: Option<Compression>,
    at: At,
    names: HashSet<String>,
    receipts: Vec<Receipt>,
}

impl PartFiles {
    /// Makes the file `part-NNNNN` with an extension such as `.csv`, compressed if the [`Output`] says so. `dir` is empty,
    /// or a path within the output such as `year=2024/month=5`. A partition can make each file once.
    pub fn write(
        &mut self,
        dir: &str,
        extension: &str,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let (compression, suffix) = (self.compression, &self.parts.suffix);
        let packing = compression.map_or("", Compression::extension);
        let separator = if dir.is_empty() { "" } else { "/" };
        let name = format!("{dir}{separator}part-{:05}{suffix}{extension}{packing}", self.at.partition);
        if extension.contains('/') || !(dir.is_empty() || dir.split('/').all(is_partition_dir)) {
            return Err(Error::usage(format!(
                "cannot write {name}: an output's directories are named KEY=VALUE"
            )));
        }
        if !self.names.insert(name.clone()) {
            return Err(Error::usage(format!("{name} is written twice")));
        }
        self.receipts.push(write_attempt(&self.parts, &name, &self.at, |file| match compression {
            Some(compression) => compression.compress(file, fill),
            None => fill(file),
        })?);
        Ok(())
    }
}

impl fmt::Debug for PartFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PartFiles").field(&self.names).finish()
    }
}

/// One attempt's file. Its errors name it.
struct PartFile {
    draft: BufWriter<Box<dyn Draft>>,
    name: String,
}

#[cold]
fn explain(name: &str, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {name}: {error}"))
}

impl Write for PartFile {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.draft.write(bytes).map_err(|error| explain(&self.name, &error))?;
        traffic::count(|traffic| traffic.output.bytes += count as u64);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.draft.flush().map_err(|error| explain(&self.name, &error))
    }
}

fn write_attempt(
    parts: &Parts,
    file_name: &str,
    at: &At,
    write: impl FnOnce(&mut PartFile) -> Result<()>,
) -> Result<Receipt> {
    let services = &at.env.task.services;
    let name = format!("{} on {}", parts.target.join(file_name), services.identity.host);
    let draft = store::connect(&parts.dir, &services.conf)?.draft(&parts.dir.join(file_name), &parts.scratch);
    let draft = draft.map_err(|error| {
        Error::io(format!("cannot create {name}: {error}{}", store::sharing_advice(&parts.dir, &error)))
    })?;
    let mut file = PartFile { draft: BufWriter::with_capacity(BUFFER_BYTES, draft), name };
    let written = write(&mut file).and_then(|()| Ok(file.flush()?));
    // Taken apart, because a dropped buffer would try to write what is left.
    let (mut draft, _) = file.draft.into_parts();
    written?;
    if parts.sync {
        draft.sync().map_err(|error| explain(&file.name, &error))?;
    }
    Ok(draft.finish().map_err(|error| explain(&file.name, &error))?)
}
