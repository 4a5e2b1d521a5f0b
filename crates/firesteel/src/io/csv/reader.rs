//! Reading one split of a CSV file.

use super::columns::{Columns, Misfit};
use super::rows::{Row, Rows, Start, Survey};
use crate::exec::Stream;
use crate::io::format::check_separator;
use crate::io::input::Options;
use crate::io::lines::{LineReader, Lines};
use crate::io::part::Part;
use crate::{Data, Result};

/// The file's lines from its top, after any line such as `sep=;`, and the separator if one is stated.
fn top(options: &Options, part: &Part) -> Result<(LineReader, Option<u8>)> {
    let mut lines = LineReader::new(Lines::open(&part.with_range(0..part.file_len), options)?, 0);
    let first = lines.peek()?.split(['\r', '\n']).next().unwrap_or_default();
    let first = first.strip_prefix('"').and_then(|first| first.strip_suffix('"')).unwrap_or(first);
    let declared = match first.as_bytes() {
        [key @ .., b'=', separator] if key.eq_ignore_ascii_case(b"sep") => Some(char::from(*separator)),
        _ => None,
    };
    if declared.is_some() {
        lines.next()?;
    }
    Ok((lines, declared.or(options.separator).map(check_separator).transpose()?))
}

pub(in crate::io) fn survey(options: &Options, part: &Part) -> Result<Survey> {
    let (top, separator) = top(options, part)?;
    if top.lines.is_decompressed() {
        return Ok(Survey::default());
    }
    Survey::of(LineReader::new(Lines::open(part, options)?, 0), separator.unwrap_or(b','))
}

pub(in crate::io) fn open<T: Data>(options: &Options, part: Part, start: Start) -> Result<Stream<T>> {
    let prepare = |first: &Row, separator, is_stated| Columns::new::<T>(first, separator, is_stated, options);
    open_as(options, part, start, prepare, Columns::record)
}

/// `prepare` sees the file's first row, its separator, and whether that is more than a default.
pub(super) fn open_as<C: 'static, T: Data>(
    options: &Options,
    part: Part,
    start: Start,
    prepare: impl FnOnce(&Row, u8, bool) -> Result<C>,
    convert: impl Fn(&C, &Row) -> Result<T, Misfit> + 'static,
) -> Result<Stream<T>> {
    let (top, stated) = top(options, &part)?;
    let (separator, lines_above) = (stated.unwrap_or(b','), top.number);
    let mut rows = Rows::new(top, separator, Start::default())?;
    rows.trim = options.trim;
    if !rows.advance()? {
        return Ok(Stream::new(|| Ok(None)));
    }
    let columns = prepare(&rows.row, separator, stated.is_some())?;
    let has_header = options.header != Some(false);
    let lines_above = if has_header { rows.lines.number } else { lines_above };
    // A header with spaces around its names shows how the whole file is typed.
    let trim = options.trim || (has_header && rows.row.padded);

    // Most files are one split, and are not opened again.
    let mut at_row = part.range == (0..part.file_len);
    if !at_row {
        rows =
            Rows::new(LineReader::new(Lines::open(&part, options)?, start.lines_before), separator, start)?;
    }
    rows.trim = trim;
    let options = options.clone();
    Ok(Stream::filled(move |out| {
        while out.has_room() && (std::mem::take(&mut at_row) || rows.advance()?) {
            if rows.row.line <= lines_above {
                continue;
            }
            match convert(&columns, &rows.row) {
                Ok(record) => out.push(record),
                Err(Misfit::Row(cause)) => {
                    options.malformed(|| Ok(format!("line {}: {cause}", rows.row.line)))?
                }
                Err(Misfit::File(error)) => return Err(error),
            }
        }
        Ok(())
    }))
}
