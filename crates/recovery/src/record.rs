//! Records, and their limits.

use std::collections::HashSet;
use std::fmt;

use crate::RecoveryError;

/// Half of what ZooKeeper takes in one request.
pub const MAX_RECORD_BYTES: usize = 512 << 10;
pub(crate) const MAX_NAME_BYTES: usize = 100;

#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    /// 1 to 100 ASCII letters, digits, `_` and `-`.
    pub name: String,
    /// At most [`MAX_RECORD_BYTES`].
    pub data: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Save(Record),
    /// Removing what is absent is no error.
    Remove(String),
}

impl Change {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Save(Record { name, .. }) | Self::Remove(name) => name,
        }
    }
}

/// The data can hold a driver's secrets.
impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Record({:?}, {} bytes)", self.name, self.data.len())
    }
}

pub(crate) fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b))
}

/// The last change of each name, in order, provided that all are within the limits.
pub(crate) fn net_changes(mut changes: Vec<Change>) -> Result<Vec<Change>, RecoveryError> {
    for change in &changes {
        if !is_name(change.name()) {
            return Err(RecoveryError::RecordName(change.name().to_owned()));
        }
        if let Change::Save(Record { name, data }) = change
            && data.len() > MAX_RECORD_BYTES
        {
            return Err(RecoveryError::RecordSize { name: name.clone(), bytes: data.len() });
        }
    }
    let mut seen = HashSet::new();
    changes.reverse();
    changes.retain(|change| seen.insert(change.name().to_owned()));
    changes.reverse();
    Ok(changes)
}
