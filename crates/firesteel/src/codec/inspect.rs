//! Finds what a format would lose without a word. Where a type has nothing of the kind, this whole pass compiles to
//! nothing.

use std::fmt::Display;

use serde::ser::{self, Serialize, Serializer};

use super::descend::descend;

type Outcome<T = ()> = Result<T, bincode::Error>;

/// bincode ignores a field that `skip_serializing_if` leaves out, and would read the next in its place.
#[inline]
pub(super) fn for_bincode<T: Serialize + ?Sized>(value: &T) -> Outcome {
    value.serialize(Checker::<false>)
}

/// serde_json writes NaN and the infinities as `null`.
#[inline]
pub(crate) fn for_json<T: Serialize + ?Sized>(value: &T) -> Result<(), String> {
    value.serialize(Checker::<true>).map_err(|error| error.to_string())
}

#[derive(Clone, Copy)]
struct Checker<const JSON: bool>;

macro_rules! accept {
    ($returned:ty, $value:expr; $($method:ident($($argument:ty),*);)*) => {$(
        #[inline]
        fn $method(self, $(_: $argument),*) -> Outcome<$returned> {
            Ok($value)
        }
    )*};
}

type Name = &'static str;

impl<const JSON: bool> Serializer for Checker<JSON> {
    type Ok = ();
    type Error = bincode::Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    accept! { (), ();
        serialize_bool(bool); serialize_char(char);
        serialize_i8(i8); serialize_i16(i16); serialize_i32(i32); serialize_i64(i64); serialize_i128(i128);
        serialize_u8(u8); serialize_u16(u16); serialize_u32(u32); serialize_u64(u64); serialize_u128(u128);
        serialize_str(&str); serialize_bytes(&[u8]); serialize_none(); serialize_unit();
        serialize_unit_struct(Name); serialize_unit_variant(Name, u32, Name);
    }

    accept! { Self, Self;
        serialize_seq(Option<usize>); serialize_map(Option<usize>); serialize_tuple(usize);
        serialize_tuple_struct(Name, usize); serialize_tuple_variant(Name, u32, Name, usize);
        serialize_struct(Name, usize); serialize_struct_variant(Name, u32, Name, usize);
    }

    #[inline]
    fn serialize_f32(self, number: f32) -> Outcome {
        self.serialize_f64(number.into())
    }

    #[inline]
    fn serialize_f64(self, number: f64) -> Outcome {
        if JSON && !number.is_finite() {
            return Err(ser::Error::custom(format_args!(
                "JSON has no {number}. Filter such records out, or map it to `None`"
            )));
        }
        Ok(())
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Outcome {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        _: Name,
        value: &T,
    ) -> Outcome {
        value.serialize(self)
    }

    fn collect_str<T: Display + ?Sized>(self, _: &T) -> Outcome {
        Ok(())
    }

    fn is_human_readable(&self) -> bool {
        JSON
    }
}

descend! {
    [const JSON: bool] Checker<JSON>,
    Ok(()),
    fn skip_field(&mut self, field: Name) -> Outcome {
        if JSON {
            return Ok(());
        }
        Err(ser::Error::custom(format_args!("`#[serde(skip_serializing_if)]` leaves out its field `{field}`")))
    }
}
