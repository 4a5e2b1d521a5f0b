//! From bytes to characters, with no guessing.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Compression, records};
use crate::{Error, Result};

pub(super) const HOW_TO_NAME: &str =
    "with `Input::with_encoding` or `firesteel-submit --conf firesteel.input.encoding=NAME`";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Charset {
    Utf8,
    /// In all of these, the bytes of CR and LF are never part of another character.
    Legacy(&'static Encoding),
    Utf16 {
        big_endian: bool,
    },
    Utf32 {
        big_endian: bool,
    },
}

impl Charset {
    pub(super) fn named(name: &str) -> Result<Self> {
        let bare = name.trim().to_ascii_lowercase().replace(['-', '_'], "");
        // Spellings from Python, Java and iconv that the Encoding Standard lacks.
        let label = match bare.as_str() {
            "utf16" | "utf32" => {
                let name = name.trim();
                return Err(Error::usage(format!(
                    "the encoding `{name}` has two byte orders: name `{name}le` or `{name}be`. A file with a \
                     byte-order mark needs neither"
                )));
            }
            "utf16le" | "utf16be" => return Ok(Self::Utf16 { big_endian: bare.ends_with("be") }),
            "utf32le" | "utf32be" => return Ok(Self::Utf32 { big_endian: bare.ends_with("be") }),
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "macroman" => "macintosh",
            _ => name,
        };
        let known =
            [label, &label.replace('_', "-"), &bare].map(|label| Encoding::for_label(label.as_bytes()));
        match known.into_iter().flatten().next() {
            Some(encoding) if encoding == UTF_8 => Ok(Self::Utf8),
            Some(encoding) if encoding.is_ascii_compatible() => Ok(Self::Legacy(encoding)),
            _ => Err(Error::usage(format!(
                "`{name}` is not an encoding that can be read: name one such as utf-8, utf-16le, latin1, \
                 windows-1251, gbk or shift_jis, or convert the files with iconv"
            ))),
        }
    }

    /// `head` is the start of a file, whose mark wins over the encoding that was named.
    pub(super) fn of_content(head: &[u8], named: Option<&str>) -> Result<Self> {
        let named = match head {
            [0xef, 0xbb, 0xbf, ..] => return Ok(Self::Utf8),
            [0xff, 0xfe, 0, 0, ..] => return Ok(Self::Utf32 { big_endian: false }),
            [0, 0, 0xfe, 0xff, ..] => return Ok(Self::Utf32 { big_endian: true }),
            [0xff, 0xfe, ..] => return Ok(Self::Utf16 { big_endian: false }),
            [0xfe, 0xff, ..] => return Ok(Self::Utf16 { big_endian: true }),
            _ => named.map(Self::named).transpose()?,
        };
        if let Some(what) = other_format(head) {
            return Err(Error::usage(format!("it is not text but {what}")));
        }
        let charset = named.unwrap_or(Self::Utf8);
        if charset.unit() > 1 {
            // Nearly any bytes are valid UTF-16, so only the line ends can show a mistake.
            if charset.find_line_end(head).is_none() && has_line_ends_of_another(head) {
                return Err(Error::usage(format!(
                    "its line ends are not those of {}: name the right encoding {HOW_TO_NAME}",
                    charset.name()
                )));
            }
        } else if named != Some(Self::Utf8)
            && let Some(at) = telling_nul(head)
        {
            return Err(Error::usage(format!(
                "byte {at} is NUL, as in UTF-16 or UTF-32 without a byte-order mark. Name the encoding (utf-16le, \
                 say, or utf-8 if the NULs are meant) {HOW_TO_NAME}"
            )));
        }
        Ok(charset)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Legacy(encoding) => encoding.name(),
            Self::Utf16 { big_endian: false } => "UTF-16LE",
            Self::Utf16 { big_endian: true } => "UTF-16BE",
            Self::Utf32 { big_endian: false } => "UTF-32LE",
            Self::Utf32 { big_endian: true } => "UTF-32BE",
        }
    }

    /// The bytes in a code unit. Every slice that is passed below starts at one.
    pub(super) fn unit(self) -> usize {
        match self {
            Self::Utf8 | Self::Legacy(_) => 1,
            Self::Utf16 { .. } => 2,
            Self::Utf32 { .. } => 4,
        }
    }

    fn value(self, unit: &[u8]) -> u32 {
        let append = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        match self {
            Self::Utf16 { big_endian: true } | Self::Utf32 { big_endian: true } => {
                unit.iter().fold(0, append)
            }
            _ => unit.iter().rfold(0, append),
        }
    }

    pub(super) fn is_at(self, bytes: &[u8], at: usize, ascii: u8) -> bool {
        bytes.get(at..at + self.unit()).is_some_and(|unit| self.value(unit) == u32::from(ascii))
    }

    /// Every CR and LF.
    fn line_ends(self, bytes: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
        memchr::memchr2_iter(b'\n', b'\r', bytes)
            .map(move |at| at - at % self.unit())
            .filter(move |&at| self.is_at(bytes, at, b'\n') || self.is_at(bytes, at, b'\r'))
    }

    pub(super) fn find_line_end(self, bytes: &[u8]) -> Option<usize> {
        self.line_ends(bytes).next()
    }

    pub(super) fn rfind_line_end(self, bytes: &[u8]) -> Option<usize> {
        self.line_ends(bytes).next_back()
    }

    /// The error is the offset of the first byte that is not valid.
    pub(super) fn decode(self, bytes: &[u8], lossy: bool) -> Result<Cow<'_, str>, usize> {
        let encoding = match self {
            Self::Utf8 => {
                return match simdutf8::compat::from_utf8(bytes) {
                    Ok(text) => Ok(text.into()),
                    Err(_) if lossy => Ok(String::from_utf8_lossy(bytes)),
                    Err(error) => Err(error.valid_up_to()),
                };
            }
            Self::Utf32 { .. } => {
                let character = |(n, unit): (usize, &[u8])| {
                    let valid = char::from_u32(self.value(unit)).filter(|_| unit.len() == 4);
                    valid.or(lossy.then_some(char::REPLACEMENT_CHARACTER)).ok_or(4 * n)
                };
                return bytes.chunks(4).enumerate().map(character).collect();
            }
            Self::Legacy(encoding) => encoding,
            Self::Utf16 { big_endian: false } => UTF_16LE,
            Self::Utf16 { big_endian: true } => UTF_16BE,
        };
        match encoding.decode_without_bom_handling(bytes) {
            (_, true) if !lossy => Err(first_invalid(encoding, bytes)),
            (text, _) => Ok(text),
        }
    }
}

#[cold]
fn first_invalid(encoding: &'static Encoding, bytes: &[u8]) -> usize {
    let (mut decoder, mut at) = (encoding.new_decoder_without_bom_handling(), 0);
    loop {
        let (result, read, _) =
            decoder.decode_to_utf8_without_replacement(&bytes[at..], &mut [0; 1024], true);
        at += read;
        match result {
            DecoderResult::Malformed(len, after) => return at - usize::from(len) - usize::from(after),
            DecoderResult::InputEmpty => return at,
            DecoderResult::OutputFull => {}
        }
    }
}

/// Where a NUL suggests UTF-16 or UTF-32: it makes a line end of theirs, or NULs are common, or there is no line
/// end to tell by.
fn telling_nul(head: &[u8]) -> Option<usize> {
    let first = memchr::memchr(0, head)?;
    // A long run is what a crash leaves in a log.
    let scattered: usize = head.split(|&byte| byte != 0).map(<[u8]>::len).filter(|&run| run < 8).sum();
    let is_wide = has_utf16_line_end(head) || scattered >= head.len() / 8 || !head.contains(&b'\n');
    (scattered > 0 && is_wide).then_some(first)
}

fn has_utf16_line_end(head: &[u8]) -> bool {
    [false, true].into_iter().any(|big_endian| Charset::Utf16 { big_endian }.find_line_end(head).is_some())
}

/// The byte of LF alone proves nothing: it is also half of characters such as 上.
fn has_line_ends_of_another(head: &[u8]) -> bool {
    let is_utf8 = std::str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    (is_utf8 && head.contains(&b'\n') && !head.contains(&0)) || has_utf16_line_end(head)
}

/// What people pass for text by mistake, and what to do about it.
fn other_format(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        [b'P', b'K', 3, 4, ..] => "a zip archive or a workbook: unpack it, or save it as CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Office document: save it as text or CSV",
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            "xz data: unpack it, or compress it with gzip, zstd or bzip2"
        }
        [0x04, 0x22, 0x4d, 0x18, ..] => "LZ4 data: unpack it, or compress it with gzip, zstd or bzip2",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "a Parquet file: convert it",
        _ if head.starts_with(records::MAGIC) => "a record file: read it with `record_file`",
        _ if head.get(257..262) == Some(b"ustar") && head.contains(&0) => "a tar archive: unpack it",
        _ if Compression::of_content(head, "".as_ref()).is_some() => "compressed twice: unpack it once",
        _ => return None,
    })
}
