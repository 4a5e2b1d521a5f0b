//! gzip, zstd and bzip2.

use std::ffi::OsStr;
use std::io::{self, BufWriter, Read, Write};

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// How saved files are compressed. One task reads the whole of such a file; reading needs no option.
///
/// ```
/// use firesteel::{Compression, Output};
/// # let sc = firesteel::Context::builder().build()?;
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// sc.range(0..3).save_as_text_file(Output::new("numbers").with_compression(Compression::Gzip))?;
/// assert_eq!(sc.text_file("numbers/part-*.gz").collect()?, ["0", "1", "2"]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Compression {
    /// `.gz`, which everything reads.
    Gzip,
    /// `.zst`, the fastest.
    Zstd,
    /// `.bz2`, the slowest.
    Bzip2,
}

impl Compression {
    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Gzip => ".gz",
            Self::Zstd => ".zst",
            Self::Bzip2 => ".bz2",
        }
    }

    /// Only a hint: the content decides.
    pub(super) fn of_name(name: &OsStr) -> Option<Self> {
        let name = name.as_encoded_bytes().to_ascii_lowercase();
        [Self::Gzip, Self::Zstd, Self::Bzip2]
            .into_iter()
            .find(|kind| name.ends_with(kind.extension().as_bytes()))
    }

    /// `head` is the start of a file. Its name counts only if it ends before its signature does.
    pub(super) fn of_content(head: &[u8], name: &OsStr) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a frame that is to be skipped, which pzstd starts with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
                if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17\x72\x45\x38\x50\x90") =>
            {
                Some(Self::Bzip2)
            }
            [0x1f | 0x28 | b'B', ..] if head.len() < 10 => Self::of_name(name),
            _ => None,
        }
    }

    /// Reads every member, as of files that were concatenated.
    pub(super) fn decompress(self, input: impl Read + 'static) -> Result<Box<dyn Read>> {
        // The store's errors are worth another attempt, so they are marked to pass through as they are.
        let input = MapErrors(input, |error| io::Error::other(Error::from(error)));
        let decoder: Box<dyn Read> = match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(input)),
            Self::Zstd => Box::new(zstd::Decoder::new(input)?),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(input)),
        };
        Ok(Box::new(MapErrors(decoder, move |error: io::Error| {
            io::Error::other(error.downcast::<Error>().unwrap_or_else(|error| {
                let name = format!("{self:?}").to_lowercase();
                Error::usage(format!(
                    "its {name} data is cut short or damaged ({error}): copy the file again"
                ))
            }))
        })))
    }

    pub(super) fn compress(
        self,
        file: &mut dyn Write,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Gzip => {
                buffered(flate2::write::GzEncoder::new(file, Default::default()), write)?.finish()?
            }
            Self::Bzip2 => {
                buffered(bzip2::write::BzEncoder::new(file, Default::default()), write)?.finish()?
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                buffered(encoder, write)?.finish()?
            }
        };
        Ok(())
    }
}

/// Each write to an encoder has a high fixed cost.
fn buffered<W: Write>(encoder: W, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<W> {
    let mut buffered = BufWriter::with_capacity(64 << 10, encoder);
    write(&mut buffered)?;
    buffered.into_inner().map_err(|error| error.into_error().into())
}

struct MapErrors<R, F>(R, F);

impl<R: Read, F: Fn(io::Error) -> io::Error> Read for MapErrors<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.map_err(&self.1),
            }
        }
    }
}
