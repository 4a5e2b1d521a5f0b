//! From a dataset to an [`Output`]: what every format shares.

use std::io::Write;

use super::format::Format;
use super::{Output, output};
use crate::exec::Stream;
use crate::plan::Site;
use crate::ship::Code;
use crate::{Data, Rdd, Result};

/// Writes one partition.
pub(super) type Writer<S, T> = fn(S, Stream<T>, &mut dyn Write) -> Result<()>;

pub(super) fn save<S: Data, T: Data>(
    rdd: &Rdd<T>,
    site: Site,
    (output, format): (Output, Format),
    value: S,
    writer: Writer<S, T>,
) -> Result<()> {
    let extension = match format {
        Format::Text | Format::Binary => "",
        Format::Csv => ".csv",
        Format::JsonLines => ".jsonl",
        Format::Records => ".records",
    };
    let value = (value, extension.to_owned(), Code(writer));
    output::save(rdd, site, (output, format), value, |(value, extension, Code(writer)), records, files| {
        files.write("", &extension, |file| writer(value, records, file))
    })
}

/// Gathers what `append` makes of each record, so that `file` is called seldom.
pub(super) fn each_record<T>(
    records: Stream<T>,
    file: &mut dyn Write,
    mut append: impl FnMut(&T, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    let mut bytes = Vec::new();
    records.for_each_ref(|record| {
        append(record, &mut bytes)?;
        if bytes.len() >= 256 << 10 {
            file.write_all(&bytes)?;
            bytes.clear();
        }
        Ok(())
    })?;
    Ok(file.write_all(&bytes)?)
}
