//! How a [`Text`](super::Text) is laid out.
#![allow(unsafe_code)]

use std::cmp::Ordering;
use std::num::NonZeroU64;

use super::scan::{for_each_position, matches, matches_in_block};

const INLINE_BYTES: usize = 23;
/// Short texts are cut out of longer ones with a load of fixed size and a mask, which needs no branch on their
/// length. The mask for `len` bytes starts at `24 - len`.
const MASKS: [u8; 48] = {
    let mut masks = [0; 48];
    masks.split_at_mut(24).0.copy_from_slice(&[0xff; 24]);
    masks
};
const INLINE_MARK: NonZeroU64 = NonZeroU64::new((0x80u64 << 56).to_le()).unwrap();

/// Text that fits is always inline, so equal texts have equal representations.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Repr {
    Inline(Inline),
    Heap(Box<str>),
}

/// In memory: UTF-8, zeros up to byte 23, and last the length with its top bit set.
#[derive(Clone, Copy, Eq)]
#[repr(C)]
pub(super) struct Inline(u64, u64, NonZeroU64);

impl PartialEq for Inline {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (self.0 ^ other.0) | (self.1 ^ other.1) | (self.2.get() ^ other.2.get()) == 0
    }
}

impl Inline {
    /// `head` and `tail` are the little-endian values of the zero-padded text.
    #[inline]
    fn new(head: u128, tail: u64, len: usize) -> Self {
        Self(
            (head as u64).to_le(),
            ((head >> 64) as u64).to_le(),
            INLINE_MARK | (tail | (len as u64) << 56).to_le(),
        )
    }

    #[inline]
    fn len(&self) -> usize {
        (u64::from_le(self.2.get()) >> 56) as usize & 0x1f
    }

    #[inline]
    fn storage(&self) -> &[u8; 24] {
        // SAFETY: three `u64`s in C's layout are 24 initialised bytes.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }

    /// Compares as the text does: padding is zero, and the length breaks ties.
    #[inline]
    fn rank(&self) -> (u128, u64) {
        (
            u128::from(u64::from_be(self.0)) << 64 | u128::from(u64::from_be(self.1)),
            u64::from_be(self.2.get()),
        )
    }
}

impl Repr {
    #[inline(always)]
    pub(super) fn new(text: &str) -> Self {
        let (bytes, len) = (text.as_bytes(), text.len());
        let load = |at: usize, count: usize| {
            let mut word = [0; 8];
            word[..count].copy_from_slice(&bytes[at..at + count]);
            u64::from_le_bytes(word)
        };
        let wide = |at: usize| u128::from(load(at, 8));
        // The loads overlap, and the bytes that they share are equal.
        let (head, tail) = match len {
            0 => (0, 0),
            1..4 => (
                (load(0, 1) | load(len / 2, 1) << (len / 2 * 8) | load(len - 1, 1) << ((len - 1) * 8)).into(),
                0,
            ),
            4..8 => ((load(0, 4) | load(len - 4, 4) << ((len - 4) * 8)).into(), 0),
            8..=16 => (wide(0) | wide(len - 8) << ((len - 8) * 8), 0),
            17..=INLINE_BYTES => (wide(0) | wide(8) << 64, load(len - 8, 8) >> ((24 - len) * 8)),
            _ => return Self::Heap(text.into()),
        };
        Self::Inline(Inline::new(head, tail, len))
    }

    #[inline]
    pub(super) fn from_string(text: String) -> Self {
        if text.len() <= INLINE_BYTES { Self::new(&text) } else { Self::Heap(text.into_boxed_str()) }
    }

    #[inline(always)]
    pub(super) fn slice_of(whole: &str, start: usize, end: usize) -> Self {
        Self::start_of(&whole[start..end], &whole.as_bytes()[start..])
    }

    /// Returns what follows the last LF.
    #[inline(always)]
    pub(super) fn for_each_line(text: &str, mut visit: impl FnMut(Self)) -> &str {
        let mut start = 0;
        for_each_position(
            text.as_bytes(),
            b'\n',
            #[inline(always)]
            |end| {
                // SAFETY: `start` is 0 or just after an LF, and `end` is the next LF.
                let (line, onward) =
                    unsafe { (text.get_unchecked(start..end), text.as_bytes().get_unchecked(start..)) };
                visit(Self::start_of(line, onward));
                start = end + 1;
            },
        );
        &text[start..]
    }

    /// `onward` must start with `text`.
    #[inline(always)]
    fn start_of(text: &str, onward: &[u8]) -> Self {
        match onward.first_chunk() {
            _ if text.len() > INLINE_BYTES => Self::Heap(text.into()),
            Some(window) => Self::masked(window, text.len()),
            None => Self::new(text),
        }
    }

    /// The first `len <= INLINE_BYTES` bytes of `window` must be UTF-8.
    #[inline(always)]
    fn masked(window: &[u8; 24], len: usize) -> Self {
        let (window, mask) = (window.as_chunks().0, MASKS[24 - len..][..24].as_chunks().0);
        let word = |n: usize| u64::from_le_bytes(window[n]) & u64::from_le_bytes(mask[n]);
        Self::Inline(Inline::new(u128::from(word(0)) | u128::from(word(1)) << 64, word(2), len))
    }

    /// A bit for each byte that is `wanted`. `None` if there are more than 63 bytes.
    #[inline(always)]
    pub(super) fn positions(&self, wanted: u8) -> Option<u64> {
        match self {
            Self::Inline(inline) => {
                let (head, tail) = (inline.storage().first_chunk()?, inline.storage().last_chunk()?);
                Some((matches(head, wanted) | matches(tail, wanted) << 8) & ((1 << inline.len()) - 1))
            }
            Self::Heap(text) => (text.len() < 64).then(|| matches_in_block(text.as_bytes(), wanted)),
        }
    }

    /// The pieces between the separators, if there are exactly `N` and [`Self::positions`] finds them.
    #[inline(always)]
    pub(super) fn short_fields<const N: usize>(&self, separator: char) -> Option<[&str; N]> {
        let text = self.as_str();
        let mut ends = self.positions(u8::try_from(separator).ok().filter(u8::is_ascii)?)? | 1 << text.len();
        let (mut fields, mut start) = ([""; N], 0);
        for field in &mut fields {
            let end = NonZeroU64::new(ends)?.trailing_zeros() as usize;
            // SAFETY: `start` is 0 or just after an ASCII byte, and `end` is the next such byte or the text's end.
            *field = unsafe { text.get_unchecked(start..end) };
            (start, ends) = (end + 1, ends & (ends - 1));
        }
        (ends == 0).then_some(fields)
    }

    /// The text from `start` up to the next `separator` or the end, if that is short. `start` must be on a
    /// character boundary, and `separator` ASCII.
    #[inline(always)]
    pub(super) fn short_piece(&self, start: usize, separator: u8) -> Option<(Self, usize)> {
        let (storage, len) = match self {
            Self::Inline(inline) => (&inline.storage()[..], inline.len()),
            Self::Heap(text) => (text.as_bytes(), text.len()),
        };
        // Near the end, the window starts earlier and is shifted.
        let from = start.min(storage.len() - 16);
        let (window, skipped) = (storage[from..].first_chunk()?, start - from);
        let piece =
            ((matches(window, separator) >> skipped | 1 << 16).trailing_zeros() as usize).min(len - start);
        let mask = u128::from_le_bytes(*MASKS[24 - piece..].first_chunk()?);
        let head = u128::from_le_bytes(*window).wrapping_shr(skipped as u32 * 8) & mask;
        (piece < 16).then(|| (Self::Inline(Inline::new(head, 0, piece)), piece))
    }

    #[inline]
    pub(super) fn as_str(&self) -> &str {
        match self {
            // SAFETY: every constructor stores a length of at most 23, and that many bytes of UTF-8.
            Self::Inline(inline) => unsafe {
                str::from_utf8_unchecked(inline.storage().get_unchecked(..inline.len()))
            },
            Self::Heap(text) => text,
        }
    }

    #[inline]
    pub(super) fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Inline(a), Self::Inline(b)) => a.rank().cmp(&b.rank()),
            _ => self.as_str().cmp(other.as_str()),
        }
    }
}
