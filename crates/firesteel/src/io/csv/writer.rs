//! Writing one partition as CSV.

use std::any::type_name;
use std::cell::RefCell;
use std::io::{self, Write};

use crate::exec::Stream;
use crate::io::write;
use crate::{Data, Error, ErrorKind, Result};

pub(super) fn write<T: Data>(
    (separator, header): (u8, bool),
    records: Stream<T>,
    file: &mut dyn Write,
) -> Result<()> {
    let written = RefCell::default();
    let mut writer =
        csv::WriterBuilder::new().delimiter(separator).has_headers(header).from_writer(Shared(&written));
    write::each_record(records, file, |record, bytes| {
        writer.serialize(record).map_err(|error| {
            let message = format!(
                "cannot write `{}` as CSV: {error}. Map it to a flat struct or tuple, or save it as JSON Lines",
                type_name::<T>()
            );
            Error::new(ErrorKind::Serialization, message)
        })?;
        writer.flush()?;
        let mut written = written.borrow_mut();
        append_row(&written, separator, bytes);
        written.clear();
        Ok(())
    })
}

/// `written` is a row with its line end, perhaps after the header. A row of only separators and spaces gets
/// quotes, since readers pass over it as blank.
fn append_row(written: &[u8], separator: u8, bytes: &mut Vec<u8>) {
    let written = written.strip_suffix(b"\n").unwrap_or(written);
    let is_blank = |byte: u8| byte == separator || (byte.is_ascii_whitespace() && byte != b'\n');
    let (before, tail) =
        written.split_at(written.iter().rposition(|&byte| !is_blank(byte)).map_or(0, |at| at + 1));
    bytes.extend_from_slice(before);
    if matches!(before, [] | [.., b'\n']) {
        let quoted: Vec<_> =
            tail.split(|&byte| byte == separator).map(|field| [b"\"", field, b"\""].concat()).collect();
        bytes.extend(quoted.join(&separator));
    } else {
        bytes.extend_from_slice(tail);
    }
    bytes.push(b'\n');
}

struct Shared<'a>(&'a RefCell<Vec<u8>>);

impl Write for Shared<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
