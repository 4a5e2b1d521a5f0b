//! Finding every place of one byte, where those are too close together for `memchr` to pay.

use wide::u8x16;

/// A bit for each of `bytes`, from the lowest, set where it is `wanted`.
#[inline(always)]
pub(super) fn matches(bytes: &[u8; 16], wanted: u8) -> u64 {
    u8x16::from_array(*bytes).simd_eq(u8x16::splat(wanted)).to_bitmask().into()
}

/// The same for 16 to 64 bytes.
#[inline(always)]
pub(super) fn matches_in_block(bytes: &[u8], wanted: u8) -> u64 {
    let Some(last) = bytes.len().checked_sub(16) else { return 0 };
    // Pieces overlap at the end, so that no branch depends on the length.
    let piece = |at: usize| bytes[at..].first_chunk().map_or(0, |piece| matches(piece, wanted) << at);
    piece(0) | piece(last.min(16)) | piece(last.min(32)) | piece(last.min(48))
}

#[inline(always)]
pub(super) fn for_each_position(bytes: &[u8], wanted: u8, mut visit: impl FnMut(usize)) {
    for (n, block) in bytes.chunks(64).enumerate() {
        let mut found = match block.len() {
            16.. => matches_in_block(block, wanted),
            _ => block.iter().rev().fold(0, |found, &byte| found << 1 | u64::from(byte == wanted)),
        };
        while found != 0 {
            visit(64 * n + found.trailing_zeros() as usize);
            found &= found - 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_position_is_found_at_every_length() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..300 {
            let (bytes, mut found): (Vec<u8>, _) = ((0..len).map(|_| random.u8(..3)).collect(), Vec::new());
            for_each_position(&bytes, 0, |at| found.push(at));
            assert!(found.into_iter().eq((0..len).filter(|&at| bytes[at] == 0)), "{len}");
        }
    }
}
