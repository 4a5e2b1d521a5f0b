//! The version of the way in which a store is laid out.

use crate::RecoveryError;

pub(crate) const VERSION: u64 = 1;

/// Accepts a stored version that this release can read. `key` is the setting that chose `place`.
pub(crate) fn check(stored: &[u8], place: String, key: &'static str) -> Result<(), RecoveryError> {
    match parse_number(stored) {
        Some(VERSION) => Ok(()),
        Some(found) if found > VERSION => Err(RecoveryError::NewerLayout { place, found, key }),
        _ => Err(RecoveryError::Damaged { place, key }),
    }
}

pub(crate) fn parse_number(stored: &[u8]) -> Option<u64> {
    str::from_utf8(stored).ok()?.trim().parse().ok()
}
