//! The identity of a job's binary.

use std::fs::File;
use std::hint::black_box;
use std::io::{self, Read};

pub use blake3::Hasher;
use memchr::memmem::Finder;

const BLOCK_BYTES: u64 = 128 << 10;

/// Every binary that can build a `Context` holds these bytes, last byte first. Keeping them reversed here
/// keeps them out of the programs that only look for them.
const REVERSED_MARK: [u8; 32] = *b"\x01 :yranib boj leetseriF a si tI\x7f";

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
    Ok(Hasher::new().update_reader(content)?.finalize().to_hex().to_string())
}

/// Whether `text` has the form of a hash, and so is safe as a file name.
pub fn is_hash(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
}

/// Whether `content` is the binary of a Firesteel job.
pub fn is_job(content: impl Read) -> io::Result<bool> {
    // Reversed at run time: folded into a constant, it would make this program look like a job.
    let mut mark = black_box(REVERSED_MARK);
    mark.reverse();
    contains(content, &mark)
}

/// Stops at the first match, and constants lie early in a binary, so little of a job is read.
fn contains(mut content: impl Read, needle: &[u8]) -> io::Result<bool> {
    let finder = Finder::new(needle);
    let mut window = Vec::with_capacity(needle.len() + BLOCK_BYTES as usize);
    while content.by_ref().take(BLOCK_BYTES).read_to_end(&mut window)? > 0 {
        if finder.find(&window).is_some() {
            return Ok(true);
        }
        window.drain(..window.len().saturating_sub(needle.len()));
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mark_is_found_across_a_block_boundary() {
        let mark = mark();
        for before in 0..=mark.len() as u64 {
            let padding = || io::repeat(0).take(BLOCK_BYTES - before);
            assert!(contains(padding().chain(&mark[..]), &mark).unwrap());
            assert!(!contains(padding().chain(&mark[..mark.len() - 1]), &mark).unwrap());
        }
    }
}
