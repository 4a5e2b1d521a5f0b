//! Eight bytes that go up as a key does, read off its serialized form: the first number or text in it.
//!
//! It is only a guess, since a type can order itself as it likes. Whoever sorts by it must check the result.

use std::fmt::{self, Display};

use serde::ser::{self, Serialize, Serializer};

use super::descend::descend;

#[inline]
pub(crate) fn prefix<K: Serialize>(key: &K) -> u64 {
    key.serialize(Reader).err().map_or(0, |Found(prefix)| prefix)
}

/// An error, since that is what stops a serializer.
#[derive(Debug)]
struct Found(u64);

impl Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Found {}

impl ser::Error for Found {
    fn custom<T: Display>(_: T) -> Self {
        Self(0)
    }
}

#[derive(Clone, Copy)]
struct Reader;

type Name = &'static str;

macro_rules! found {
    ($($method:ident($($argument:tt: $type:ty),*) -> $returned:ty = $prefix:expr;)*) => {$(
        #[inline]
        fn $method(self, $($argument: $type),*) -> Result<$returned, Found> {
            Err(Found($prefix))
        }
    )*};
}

macro_rules! enter {
    ($($method:ident($($type:ty),*);)*) => {$(
        #[inline]
        fn $method(self, $(_: $type),*) -> Result<Self, Found> {
            Ok(self)
        }
    )*};
}

#[inline]
fn signed(number: i64) -> u64 {
    number.cast_unsigned() ^ 1 << 63
}

/// NaN comes last, and the two zeros are equal.
#[inline]
fn float(number: f64) -> u64 {
    match (number + 0.0).to_bits() {
        _ if number.is_nan() => u64::MAX,
        bits if number < 0.0 => !bits,
        bits => bits | 1 << 63,
    }
}

#[inline]
fn leading(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => bytes.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
    }
}

impl Serializer for Reader {
    type Ok = ();
    type Error = Found;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    found! {
        serialize_bool(flag: bool) -> () = flag.into();
        serialize_char(letter: char) -> () = letter.into();
        serialize_u8(number: u8) -> () = number.into();
        serialize_u16(number: u16) -> () = number.into();
        serialize_u32(number: u32) -> () = number.into();
        serialize_u64(number: u64) -> () = number;
        serialize_u128(number: u128) -> () = (number >> 64) as u64;
        serialize_i8(number: i8) -> () = signed(number.into());
        serialize_i16(number: i16) -> () = signed(number.into());
        serialize_i32(number: i32) -> () = signed(number.into());
        serialize_i64(number: i64) -> () = signed(number);
        serialize_i128(number: i128) -> () = signed((number >> 64) as i64);
        serialize_f32(number: f32) -> () = float(number.into());
        serialize_f64(number: f64) -> () = float(number);
        serialize_str(text: &str) -> () = leading(text.as_bytes());
        serialize_bytes(bytes: &[u8]) -> () = leading(bytes);
        serialize_none() -> () = 0;
        serialize_unit() -> () = 0;
        serialize_unit_struct(_: Name) -> () = 0;
        serialize_unit_variant(_: Name, variant: u32, _: Name) -> () = variant.into();
        serialize_tuple_variant(_: Name, variant: u32, _: Name, _: usize) -> Self = variant.into();
        serialize_struct_variant(_: Name, variant: u32, _: Name, _: usize) -> Self = variant.into();
    }

    enter! {
        serialize_seq(Option<usize>); serialize_map(Option<usize>); serialize_tuple(usize);
        serialize_tuple_struct(Name, usize); serialize_struct(Name, usize);
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Found> {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Result<(), Found> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: ?Sized>(
        self,
        _: Name,
        variant: u32,
        _: Name,
        _: &T,
    ) -> Result<(), Found> {
        Err(Found(variant.into()))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

descend!([] Reader, Err(Found(0)));

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_goes_up_with_the_usual_keys() {
        fn check<K: Serialize>(ascending: &[K]) {
            assert!(ascending.iter().map(prefix).is_sorted_by(|a, b| a < b));
        }
        check(&[i64::MIN, -1, 0, 1, i64::MAX]);
        check(&[f64::NEG_INFINITY, -2.5, -0.0, 1e-300, f64::INFINITY, -f64::NAN]);
        check(&["", "a", "ab", "abcdefg", "abcdefgh", "b", "é"]);
        check(&[(None, 9), (Some(1u8), 5), (Some(2), 0)]);
        check(&[vec![], vec![1, 9], vec![2u32]]);
        assert_eq!(prefix(&-0.0f32), prefix(&0.0f32));
    }
}
