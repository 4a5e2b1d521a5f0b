//! The two hashes of a key: one picks its partition, and an independent one its slot in a table.
//!
//! Both are the same in every process and on every run. Were they one hash, all keys of a partition would
//! share bits and crowd a table. Text of 4 to 16 bytes takes a single path, since a branch on the length of
//! a word is mispredicted half of the time.

use std::hash::{Hash, Hasher};

const PARTITION_SEED: u64 = 0x243f_6a88_85a3_08d3;
const TABLE_SEED: u64 = 0xb7e1_5162_8aed_2a6b;
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
const FINISHER: u64 = 0xd1b5_4a32_d192_ed03;

#[inline]
pub(crate) fn partition_hash<K: Hash + ?Sized>(key: &K) -> u64 {
    hash::<false, K>(PARTITION_SEED, key)
}

#[inline(always)]
pub(crate) fn table_hash<K: Hash>(key: &K) -> u32 {
    (hash::<true, K>(TABLE_SEED, key) >> 32) as u32
}

/// Of a serialized record in a partition.
#[inline(always)]
pub(crate) fn record_hash(partition: usize, record: &[u8]) -> u64 {
    let mut hasher = Folding::<false>((partition as u64 ^ PARTITION_SEED).wrapping_mul(MIXER));
    hasher.write(record);
    hasher.finish()
}

/// Maps a hash evenly onto `0..count`.
#[inline]
pub(crate) fn spread(hash: u64, count: usize) -> usize {
    ((u128::from(hash) * count as u128) >> 64) as usize
}

#[inline(always)]
fn hash<const HASTY: bool, K: Hash + ?Sized>(seed: u64, key: &K) -> u64 {
    let mut hasher = Folding::<HASTY>(seed);
    key.hash(&mut hasher);
    hasher.finish()
}

#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// A `HASTY` hash spends fewer multiplications, and is good only in its upper half.
struct Folding<const HASTY: bool>(u64);

impl<const HASTY: bool> Folding<HASTY> {
    #[inline]
    fn write_pair(&mut self, a: u64, b: u64) {
        self.0 = fold(a ^ self.0, b ^ MIXER);
    }
}

#[inline]
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(word)
}

impl<const HASTY: bool> Hasher for Folding<HASTY> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        let len = bytes.len();
        self.0 = self.0.wrapping_add((len as u64).wrapping_mul(FINISHER));
        match len {
            4..=16 => {
                let (last, step) = (len - 4, len / 8 * 4);
                let a = word::<4>(bytes, 0) << 32 | word::<4>(bytes, step);
                self.write_pair(a, word::<4>(bytes, last) << 32 | word::<4>(bytes, last - step));
            }
            0 => {}
            1..4 => self.write_u32(u32::from_le_bytes([bytes[0], bytes[len / 2], bytes[len - 1], 0])),
            _ => {
                for pair in bytes[..len - 1].as_chunks::<16>().0 {
                    self.write_pair(word::<8>(pair, 0), word::<8>(pair, 8));
                }
                self.write_pair(word::<8>(bytes, len - 16), word::<8>(bytes, len - 8));
            }
        }
    }

    #[inline]
    fn write_u8(&mut self, n: u8) {
        // Every string ends with one of these.
        if HASTY && n == 0xff { self.0 = !self.0.rotate_left(1) } else { self.write_u64(n.into()) }
    }

    #[inline]
    fn write_u16(&mut self, n: u16) {
        self.write_u64(n.into());
    }

    #[inline]
    fn write_u32(&mut self, n: u32) {
        self.write_u64(n.into());
    }

    #[inline]
    fn write_u64(&mut self, n: u64) {
        self.write_pair(n, 0);
    }

    #[inline]
    fn write_usize(&mut self, n: usize) {
        self.write_u64(n as u64);
    }

    #[inline]
    fn finish(&self) -> u64 {
        if HASTY { self.0.wrapping_mul(FINISHER) } else { fold(self.0, FINISHER) }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::Text;

    #[test]
    fn the_partition_hash_is_pinned() {
        let found = [
            partition_hash(&0u64),
            partition_hash(&-7i32),
            partition_hash(""),
            partition_hash("ab"),
            partition_hash("firesteel"),
            partition_hash("a key of more than thirty-two bytes"),
            partition_hash(&("page", 3u8)),
        ];
        let pinned = [
            4963994144072773650,
            13231277252276173138,
            5547532117007722787,
            2686579100059046784,
            368172793460510338,
            4462976359489888940,
            13676301651114450807,
        ];
        assert_eq!(found, pinned);
        assert_eq!(partition_hash(&Text::from("firesteel")), partition_hash("firesteel"));
    }

    #[test]
    fn every_byte_of_a_key_counts() {
        let mut seen = HashSet::new();
        for len in 0..70 {
            assert!(seen.insert(partition_hash(&"a".repeat(len))));
            for at in 0..len {
                assert!(seen.insert(partition_hash(&format!(
                    "{}b{}",
                    "a".repeat(at),
                    "a".repeat(len - at - 1)
                ))));
            }
        }
    }

    #[test]
    fn regular_keys_fill_partitions_and_their_tables_evenly() {
        fn check<K: Hash>(key: impl Fn(u64) -> K) {
            let mut counts = [[0; 16]; 16];
            for key in (0..256_000).map(key) {
                counts[spread(partition_hash(&key), 16)][table_hash(&key) as usize % 16] += 1;
            }
            assert!(counts.as_flattened().iter().all(|count| (850..1150).contains(count)), "{counts:?}");
        }
        check(|n| n);
        check(|n| n << 32);
        check(|n| (n % 500, n / 500));
        check(|n| format!("user-{n}"));
    }
}
