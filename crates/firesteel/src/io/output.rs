//! Saving a dataset: each attempt writes a draft, and the driver commits those that the scheduler accepted.

use std::io::{self, BufWriter, Write};

use firesteel_storage::traffic;

use super::Output;
use super::commit::{Parts, Staging, Target};
use super::store::{self, Draft, Receipt};
use crate::exec::{At, Stream};
use crate::plan::Site;
use crate::ship::Code;
use crate::{Data, Error, Rdd, Result};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) type WriteRecords<S, T> = fn(S, Stream<T>, &mut PartFile) -> Result<()>;

/// `extension` ends the name of each part: empty, or such as `.csv.gz`.
pub(super) fn save<S: Data, T: Data>(
    rdd: &Rdd<T>,
    site: Site,
    output: &Output,
    extension: &str,
    value: S,
    write: WriteRecords<S, T>,
) -> Result<()> {
    let at_site = |error: Error| error.context(site);
    let target = Target::check(output, rdd.context().conf()).map_err(at_site)?;
    // Before anything is made, so that a mistyped input leaves no trace.
    rdd.num_partitions()?;
    let staging = Staging::create(rdd.context(), target).map_err(at_site)?;
    let mut accepted = Vec::new();
    rdd.run(
        site,
        &(staging.parts(extension), value, Code(write)),
        |(parts, value, Code(write)), records, at| {
            write_attempt(&parts, at, |file| {
                write(value, records.counted(|traffic| &mut traffic.output), file)
            })
        },
        |receipt| accepted.push(receipt),
    )?;
    staging.commit(&accepted).map_err(at_site)
}

/// One attempt's file. Its errors name it.
pub(super) struct PartFile {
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

fn write_attempt(parts: &Parts, at: &At, write: impl FnOnce(&mut PartFile) -> Result<()>) -> Result<Receipt> {
    let services = &at.env.task.services;
    let file_name = format!("part-{:05}{}", at.partition, parts.suffix);
    let name = format!("{} on {}", parts.target.join(&file_name), services.identity.host);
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
