//! The identity of a job's binary.

use std::fs::File;
use std::io::{self, Read};

/// Every binary that can build a `Context` holds these bytes, last byte first. Keeping them reversed here
/// keeps them out of the programs that only look for them.
pub const REVERSED_MARK: [u8; 32] = *b"\x01 :yranib boj leetseriF a si tI\x7f";

/// The bytes that mark a Firesteel job.
pub const fn mark() -> [u8; 32] {
    let mut mark = REVERSED_MARK;
    mark.reverse();
    mark
}

/// Opens the binary that this process runs, even if its path has since been replaced or removed.
pub fn open_running() -> io::Result<File> {
    File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?))
}

/// The content hash, as 64 lower-case hex digits.
pub fn hash(content: impl Read) -> io::Result<String> {
    Ok(blake3::Hasher::new().update_reader(content)?.finalize().to_hex().to_string())
}

/// Whether `text` has the form of a hash, and so is safe as a file name.
pub fn is_hash(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
}
