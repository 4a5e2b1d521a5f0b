//! Turning values into bytes and back. The only module that knows bincode.
//!
//! The format names no fields, so it cannot read back a type whose layout varies from value to value. Such a
//! type must give an error and never a wrong value: a skipped field is caught while writing, and everything
//! else while reading, since a run of records must use up exactly its bytes.

mod descend;
pub(crate) mod inspect;
mod prefix;

use std::any::type_name;

use bincode::Options;
use firesteel_storage::{FRAME_BYTES, Frame, FrameEncoder};
pub(crate) use prefix::prefix;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, ErrorKind, Result};

fn options() -> impl Options {
    bincode::DefaultOptions::new().allow_trailing_bytes()
}

/// Appends `value` to `out`.
#[inline]
pub(crate) fn write<T: Serialize + ?Sized>(out: &mut Vec<u8>, value: &T) -> Result<()> {
    match inspect::for_bincode(value).and_then(|()| options().serialize_into(out, value)) {
        Ok(()) => Ok(()),
        Err(error) => Err(explain("serialize", type_name::<T>(), &error)),
    }
}

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write(&mut bytes, value)?;
    Ok(bytes)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let decoded = options().reject_trailing_bytes().deserialize(bytes);
    decoded.map_err(|error| explain("deserialize", type_name::<T>(), &error))
}

pub(crate) fn decode_frame<T: DeserializeOwned>(frame: &Frame<'_>) -> Result<Vec<T>> {
    let mut deserializer = bincode::Deserializer::from_slice(frame.data, options());
    let mut records = Vec::with_capacity(frame.records as usize);
    for _ in 0..frame.records {
        match T::deserialize(&mut deserializer) {
            Ok(record) => records.push(record),
            Err(error) => return Err(explain("deserialize", type_name::<T>(), &error)),
        }
    }
    if <u8 as serde::Deserialize>::deserialize(&mut deserializer).is_ok() {
        let error = bincode::ErrorKind::Custom("it reads fewer bytes than it wrote".to_owned());
        return Err(explain("deserialize", type_name::<T>(), &error));
    }
    Ok(records)
}

#[cold]
fn explain(verb: &str, type_name: &str, error: &bincode::ErrorKind) -> Error {
    let cause = match error {
        bincode::ErrorKind::DeserializeAnyNotSupported => {
            "it needs a self-describing format, as `#[serde(untagged)]`, `#[serde(tag = ..)]` and \
             `serde_json::Value` do"
                .to_owned()
        }
        bincode::ErrorKind::SequenceMustHaveLength => {
            "it writes a map or sequence of unknown length, as `#[serde(flatten)]` does".to_owned()
        }
        bincode::ErrorKind::Io(_) => "it reads more bytes than it wrote".to_owned(),
        other => other.to_string(),
    };
    let message = format!(
        "cannot {verb} `{type_name}`: {cause}. Values travel in a compact format with no field names, so a type \
         must write and read the same fields every time: map to a plain struct or enum, or keep JSON as a string"
    );
    Error::new(ErrorKind::Serialization, message)
}

/// Packs records into frames.
pub(crate) struct Framer {
    encoder: FrameEncoder,
    open: Vec<u8>,
    records: u32,
}

impl Framer {
    pub(crate) fn new(compress: bool) -> Self {
        Self { encoder: FrameEncoder::new(compress), open: Vec::new(), records: 0 }
    }

    /// Returns a frame whenever one is full.
    #[inline]
    pub(crate) fn push<T: Serialize + ?Sized>(&mut self, record: &T) -> Result<Option<Vec<u8>>> {
        write(&mut self.open, record)?;
        self.records += 1;
        if self.open.len().max(self.records as usize) >= FRAME_BYTES { self.flush() } else { Ok(None) }
    }

    /// The last, partly filled frame.
    pub(crate) fn flush(&mut self) -> Result<Option<Vec<u8>>> {
        if self.records == 0 {
            return Ok(None);
        }
        let frame = self.encoder.encode(&self.open, std::mem::take(&mut self.records))?;
        self.open.clear();
        Ok(Some(frame))
    }
}

/// All of `records`, as one frame after another.
pub(crate) fn encode_frames<T: Serialize>(records: &[T]) -> Result<Vec<u8>> {
    let (mut framer, mut bytes) = (Framer::new(false), Vec::new());
    for record in records {
        bytes.extend(framer.push(record)?.unwrap_or_default());
    }
    bytes.extend(framer.flush()?.unwrap_or_default());
    Ok(bytes)
}

/// Each value in frames of its own: what a source prepares for its partitions.
pub(crate) fn encode_each<T: Serialize>(values: impl IntoIterator<Item = T>) -> Result<Vec<bytes::Bytes>> {
    values.into_iter().map(|value| Ok(encode_frames(&[value])?.into())).collect()
}
