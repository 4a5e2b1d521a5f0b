//! How a [`Text`](super::Text) is laid out.
#![allow(unsafe_code)]

use std::cmp::Ordering;
use std::num::NonZeroU64;

const INLINE_BYTES: usize = 23;
/// Short texts are cut out of longer ones with one load of this size and a mask, which needs no branch on
/// their length.
const WINDOW: usize = 16;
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
    #[inline]
    pub(super) fn new(text: &str) -> Self {
        let (bytes, len) = (text.as_bytes(), text.len());
        let load = |at: usize, count: usize| {
            let mut word = [0; 8];
            word[..count].copy_from_slice(&bytes[at..at + count]);
            u128::from(u64::from_le_bytes(word))
        };
        // The loads overlap, and the bytes that they share are equal.
        let (head, tail) = match len {
            0 => (0, 0),
            1..4 => (load(0, 1) | load(len / 2, 1) << (len / 2 * 8) | load(len - 1, 1) << ((len - 1) * 8), 0),
            4..8 => (load(0, 4) | load(len - 4, 4) << ((len - 4) * 8), 0),
            8..=16 => (load(0, 8) | load(len - 8, 8) << ((len - 8) * 8), 0),
            17..=INLINE_BYTES => (load(0, 8) | load(8, 8) << 64, load(len - 8, 8) as u64 >> ((24 - len) * 8)),
            _ => return Self::Heap(text.into()),
        };
        Self::Inline(Inline::new(head, tail, len))
    }

    #[inline]
    pub(super) fn from_string(text: String) -> Self {
        if text.len() <= INLINE_BYTES { Self::new(&text) } else { Self::Heap(text.into_boxed_str()) }
    }

    #[inline]
    pub(super) fn slice_of(whole: &str, start: usize, end: usize) -> Self {
        let text = &whole[start..end];
        match whole.as_bytes()[start..].first_chunk::<WINDOW>() {
            Some(window) if text.len() < WINDOW => Self::masked(u128::from_le_bytes(*window), text.len()),
            _ => Self::new(text),
        }
    }

    /// The first `len < WINDOW` bytes of `window` must be UTF-8.
    #[inline]
    fn masked(window: u128, len: usize) -> Self {
        Self::Inline(Inline::new(window & ((1 << (len * 8)) - 1), 0, len))
    }

    /// The text from `start` up to the next `separator` or the end, if that is short. `start` must be on a
    /// character boundary, and `separator` ASCII.
    #[inline]
    pub(super) fn short_piece(&self, start: usize, separator: u8) -> Option<(Self, usize)> {
        const ONES: u128 = u128::from_le_bytes([1; WINDOW]);
        let (storage, len) = match self {
            Self::Inline(inline) => (&inline.storage()[..], inline.len()),
            Self::Heap(text) => (text.as_bytes(), text.len()),
        };
        // Near the end, the window starts earlier and is shifted.
        let from = start.min(storage.len() - WINDOW);
        let window =
            u128::from_le_bytes(*storage[from..].first_chunk()?).checked_shr((start - from) as u32 * 8)?;
        let differences = window ^ (ONES * u128::from(separator));
        let first_zero =
            (differences.wrapping_sub(ONES) & !differences & (ONES << 7)).trailing_zeros() as usize / 8;
        let piece = first_zero.min(len - start);
        (piece < WINDOW).then(|| (Self::masked(window, piece), piece))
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
