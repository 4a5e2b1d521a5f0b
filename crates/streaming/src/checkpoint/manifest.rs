//! One entry of the log: a line with the version and a checksum, and then JSON.
//!
//! Every later release must read what this one writes: see `tests/tests/streaming/checkpoint-1`.

use std::collections::BTreeMap;

use firesteel::{Error, ErrorKind, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::usage;

const MAGIC: &str = "firesteel stream checkpoint ";
const VERSION: u32 = 1;

/// All that is needed to go on.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) batch: u64,
    pub(crate) time_ms: i64,
    /// If not, sources have the batch's input, and state is as it was before it.
    pub(crate) is_done: bool,
    /// By name.
    pub(crate) operations: BTreeMap<String, Saved>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(crate) kind: String,
    pub(crate) schema: String,
    pub(crate) data: Value,
}

impl Saved {
    /// Fails unless its files hold the type that `schema` describes. `advice` is a further way out, or empty.
    pub(crate) fn check_schema(&self, schema: &str, advice: &str) -> Result<()> {
        if self.schema == schema {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Serialization,
            format!(
                "its type has changed: the checkpoint has `{}`, and this job has `{schema}`. Change it back{advice}, or \
                 start it afresh: give it a new name with `with_name`, and pass the old one to `discard_state`",
                self.schema
            ),
        ))
    }

    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(&self.data).map_err(damaged)
    }
}

pub(crate) fn to_value(data: impl Serialize) -> Result<Value> {
    serde_json::to_value(data).map_err(Error::other)
}

fn damaged(how: impl std::fmt::Display) -> Error {
    usage(format!("the checkpoint is damaged ({how}): restore it from a copy, or remove it to start afresh"))
}

impl Manifest {
    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        let json = serde_json::to_string(self).map_err(Error::other)? + "\n";
        Ok(format!("{MAGIC}{VERSION} {:08x}\n{json}", crc32fast::hash(json.as_bytes())).into_bytes())
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        let parts = || {
            let (header, json) = str::from_utf8(bytes).ok()?.strip_prefix(MAGIC)?.split_once('\n')?;
            let (version, checksum) = header.split_once(' ').unwrap_or((header, ""));
            Some((version.parse::<u32>().ok()?, checksum, json))
        };
        match parts() {
            None => Err(damaged("it does not start as one does")),
            Some((version, ..)) if version != VERSION => Err(usage(format!(
                "the checkpoint is of format {version}, and this job reads format {VERSION}: build it with the newer \
                 Firesteel that wrote it"
            ))),
            Some((_, checksum, json)) if checksum != format!("{:08x}", crc32fast::hash(json.as_bytes())) => {
                Err(damaged("its checksum is wrong"))
            }
            Some((.., json)) => serde_json::from_str(json).map_err(damaged),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cut_and_every_flipped_bit_is_refused() {
        let saved = Saved { kind: "rate".into(), schema: String::new(), data: serde_json::json!([3, 9]) };
        let manifest =
            Manifest { batch: 7, time_ms: 1, is_done: true, operations: [("é".into(), saved)].into() };
        let bytes = manifest.encode().unwrap();
        assert_eq!(Manifest::decode(&bytes).unwrap(), manifest);
        for at in 0..bytes.len() {
            assert!(Manifest::decode(&bytes[..at]).is_err(), "cut at {at}");
            for bit in 0..8 {
                let mut flipped = bytes.clone();
                flipped[at] ^= 1 << bit;
                assert!(Manifest::decode(&flipped).is_err(), "bit {bit} of byte {at}");
            }
        }
        let newer = Manifest::decode(b"firesteel stream checkpoint 2 x\n").unwrap_err();
        assert!(newer.to_string().contains("newer"));
    }
}
