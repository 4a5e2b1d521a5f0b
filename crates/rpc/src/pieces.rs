//! Sending a value of any size as messages of bounded size.

use std::collections::HashMap;

use bytes::Bytes;

/// The most data in one message, well under gRPC's limit of 4 MiB.
pub const CHUNK_BYTES: usize = 256 << 10;

/// Cuts `data` into at least one piece, and marks the last.
pub fn pieces(data: Bytes) -> impl Iterator<Item = (Bytes, bool)> {
    let count = data.len().div_ceil(CHUNK_BYTES).max(1);
    (0..count)
        .map(move |n| (data.slice(n * CHUNK_BYTES..data.len().min((n + 1) * CHUNK_BYTES)), n + 1 == count))
}

/// Joins pieces again. Those of several values may be interleaved.
#[derive(Debug, Default)]
pub struct Reassembly {
    partial: HashMap<u64, Vec<u8>>,
}

impl Reassembly {
    /// Returns the whole value with its last piece.
    pub fn push(&mut self, key: u64, piece: Bytes, last: bool) -> Option<Bytes> {
        if last && !self.partial.contains_key(&key) {
            return Some(piece);
        }
        self.partial.entry(key).or_default().extend_from_slice(&piece);
        if last { self.partial.remove(&key).map(Bytes::from) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_of_every_size_come_back_whole() {
        for len in [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 3 * CHUNK_BYTES] {
            let data: Bytes = (0..len).map(|n| (n % 251) as u8).collect();
            let mut parts = Reassembly::default();
            let whole: Vec<_> = pieces(data.clone())
                .inspect(|(piece, _)| assert!(piece.len() <= CHUNK_BYTES))
                .filter_map(|(piece, last)| parts.push(7, piece, last))
                .collect();
            assert_eq!(whole, [data]);
        }
    }
}
