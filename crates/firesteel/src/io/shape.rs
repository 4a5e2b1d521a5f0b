//! What a type looks like to serde, learned without a value of it.
//!
//! A probe follows a path into the type's `Deserialize`, and stops with an error that tells what was asked for
//! there. Whatever lies before that in a tuple or a map gets a made-up value.

use std::any::type_name;
use std::fmt::{self, Display};

use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

/// A made-up value of a recursive type might never end.
const MAX_DEPTH: usize = 64;

type Names = &'static [&'static str];

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Leaf(&'static str),
    Newtype,
    Option,
    List,
    Map,
    Tuple(usize),
    Struct(Names),
    Enum(Names),
}

/// What is reached by taking the child with each number in turn, and something that tells its type from others in
/// this binary. `None` if the type refuses a made-up value on the way.
pub(super) fn at<T: DeserializeOwned>(path: &[usize]) -> Option<(Shape, &'static str)> {
    T::deserialize(Probe { path: Some(path), depth: 0 }).err()?.0
}

#[derive(Debug)]
struct Stop(Option<(Shape, &'static str)>);

impl Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the probe has stopped")
    }
}

impl std::error::Error for Stop {}

impl de::Error for Stop {
    fn custom<T: Display>(_: T) -> Self {
        Self(None)
    }
}

#[derive(Clone, Copy)]
struct Probe<'a> {
    /// `None` off the path.
    path: Option<&'a [usize]>,
    depth: usize,
}

impl<'a> Probe<'a> {
    /// The child that the path goes on to.
    fn enter<V>(self, shape: Shape) -> Result<Option<usize>, Stop> {
        match self.path {
            Some([]) => Err(Stop(Some((shape, type_name::<V>())))),
            _ if self.depth > MAX_DEPTH => Err(Stop(None)),
            path => Ok(path.map(|path| path[0])),
        }
    }

    fn child(self, n: usize) -> Self {
        Self { path: self.path.and_then(|path| path.strip_prefix(&[n])), depth: self.depth + 1 }
    }

    fn children(self, count: usize) -> Children<'a> {
        Children { parent: self, left: 0..count }
    }
}

macro_rules! leaves {
    ($($method:ident: $name:literal, $visit:ident($($value:expr)?);)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
            self.enter::<V>(Shape::Leaf($name))?;
            visitor.$visit($($value)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Stop;

    leaves! {
        deserialize_bool: "bool", visit_bool(false);
        deserialize_i8: "i8", visit_i8(1);
        deserialize_i16: "i16", visit_i16(1);
        deserialize_i32: "i32", visit_i32(1);
        deserialize_i64: "i64", visit_i64(1);
        deserialize_i128: "i128", visit_i128(1);
        deserialize_u8: "u8", visit_u8(1);
        deserialize_u16: "u16", visit_u16(1);
        deserialize_u32: "u32", visit_u32(1);
        deserialize_u64: "u64", visit_u64(1);
        deserialize_u128: "u128", visit_u128(1);
        deserialize_f32: "f32", visit_f32(1.0);
        deserialize_f64: "f64", visit_f64(1.0);
        deserialize_char: "char", visit_char('1');
        deserialize_str: "str", visit_str("1");
        deserialize_string: "str", visit_str("1");
        deserialize_bytes: "[u8]", visit_bytes(&[0; 16]);
        deserialize_byte_buf: "[u8]", visit_bytes(&[0; 16]);
        deserialize_unit: "()", visit_unit();
        deserialize_any: "any", visit_unit();
        deserialize_identifier: "any", visit_unit();
        deserialize_ignored_any: "any", visit_unit();
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Stop> {
        self.enter::<V>(Shape::Newtype)?;
        visitor.visit_newtype_struct(self.child(0))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        match self.enter::<V>(Shape::Option)? {
            Some(_) => visitor.visit_some(self.child(0)),
            None => visitor.visit_none(),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.children(self.enter::<V>(Shape::List)?.map_or(0, |_| 1)))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_map(self.children(self.enter::<V>(Shape::Map)?.map_or(0, |_| 2)))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.enter::<V>(Shape::Tuple(len))?;
        visitor.visit_seq(self.children(len))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        match self.enter::<V>(Shape::Struct(fields))? {
            // By name, so that the fields before it need no values.
            Some(n) => {
                visitor.visit_map(de::value::MapDeserializer::new([(fields[n], self.child(n))].into_iter()))
            }
            None => visitor.visit_seq(self.children(fields.len())),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: Names,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        let n = self.enter::<V>(Shape::Enum(variants))?.unwrap_or(0);
        visitor.visit_enum(Variant(variants.get(n).ok_or(Stop(None))?, self.child(n)))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

impl IntoDeserializer<'_, Stop> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Children<'a> {
    parent: Probe<'a>,
    left: std::ops::Range<usize>,
}

impl<'de> de::SeqAccess<'de> for Children<'_> {
    type Error = Stop;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Stop> {
        self.left.next().map(|n| seed.deserialize(self.parent.child(n))).transpose()
    }
}

impl<'de> de::MapAccess<'de> for Children<'_> {
    type Error = Stop;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Stop> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        de::SeqAccess::next_element_seed(self, seed)?.ok_or(Stop(None))
    }
}

struct Variant<'a>(&'static str, Probe<'a>);

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = Stop;
    type Variant = Probe<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Probe<'a>), Stop> {
        Ok((seed.deserialize(de::value::StrDeserializer::<Stop>::new(self.0))?, self.1))
    }
}

impl<'de> de::VariantAccess<'de> for Probe<'_> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        self.enter::<()>(Shape::Leaf("()")).map(drop)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_struct("", fields, visitor)
    }
}
