//! Serde's seven traits for compound values, for a `Copy` serializer that treats every part as it does the whole.

/// `$end` is the outcome after the last part. `$of_structs` are further methods for the two kinds of struct.
macro_rules! descend {
    (@ [$($generics:tt)*] $walker:ty, $end:expr, $compound:ident { $($method:ident($($name:ty)?)),* } $($more:item)*) => {
        impl<$($generics)*> serde::ser::$compound for $walker {
            type Ok = ();
            type Error = <Self as serde::Serializer>::Error;

            $(#[inline]
            fn $method<T: serde::Serialize + ?Sized>(&mut self, $(_: $name,)? value: &T) -> Result<(), Self::Error> {
                value.serialize(*self)
            })*

            $($more)*

            #[inline]
            fn end(self) -> Result<(), Self::Error> {
                $end
            }
        }
    };
    ($generics:tt $walker:ty, $end:expr $(, $of_structs:item)*) => {
        descend!(@ $generics $walker, $end, SerializeSeq { serialize_element() });
        descend!(@ $generics $walker, $end, SerializeTuple { serialize_element() });
        descend!(@ $generics $walker, $end, SerializeTupleStruct { serialize_field() });
        descend!(@ $generics $walker, $end, SerializeTupleVariant { serialize_field() });
        descend!(@ $generics $walker, $end, SerializeMap { serialize_key(), serialize_value() });
        descend!(@ $generics $walker, $end, SerializeStruct { serialize_field(&'static str) } $($of_structs)*);
        descend!(@ $generics $walker, $end, SerializeStructVariant { serialize_field(&'static str) } $($of_structs)*);
    };
}

pub(super) use descend;
