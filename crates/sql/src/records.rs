//! Between Rust values and columns, through serde.

use std::any::type_name;
use std::marker::PhantomData;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, RecordBatch, StructArray, UInt8Array, new_empty_array,
    new_null_array,
};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use firesteel::{Data, Rdd, or_fail};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_arrow::schema::{SchemaLike, TracingOptions};
use serde_arrow::utils::{Item, Items};

use crate::block::{BLOCK_BYTES, BLOCK_ROWS, Block, batch_of, cast, relabel};
use crate::error::{Failure, Fallible, bug, usage};
use crate::query::fold;
use crate::types::{nullable, plain, sql_name};

/// The type `T`, as one column.
pub(crate) struct Mapping<T> {
    /// As serde sees it.
    traced: FieldRef,
    values: PhantomData<fn(T) -> T>,
}

impl<T: DeserializeOwned> Mapping<T> {
    pub(crate) fn new() -> Fallible<Self> {
        let options = TracingOptions::new()
            .allow_null_fields(true)
            .map_as_struct(false)
            .sequence_as_large_list(false)
            .strings_as_large_utf8(false)
            .bytes_as_large_binary(false)
            .enums_without_data_as_strings(true)
            .from_type_budget(10_000);
        let advice =
            "Use numbers, booleans, strings, options, vectors, maps, structs, tuples and enums without data";
        let refuse =
            |why: &str| usage(format!("`{}` has no columns to match it: {why}. {advice}", type_name::<T>()));
        let traced =
            Vec::<FieldRef>::from_type::<Item<T>>(options).map_err(|error| refuse(error.message()))?;
        let traced = traced.into_iter().next().ok_or_else(|| bug("a type was traced to nothing"))?;
        if has_union(traced.data_type()) {
            return Err(refuse("it has an enum with data"));
        }
        Ok(Self { traced, values: PhantomData })
    }
}

fn has_union(data_type: &DataType) -> bool {
    match data_type {
        DataType::Union(..) => true,
        DataType::List(inner) | DataType::Map(inner, _) => has_union(inner.data_type()),
        DataType::Struct(fields) => fields.iter().any(|field| has_union(field.data_type())),
        _ => false,
    }
}

/// serde numbers the members of a tuple from 0.
fn is_tuple(fields: &Fields) -> bool {
    fields.iter().enumerate().all(|(n, field)| *field.name() == n.to_string())
}

impl<T> Mapping<T> {
    pub(crate) fn data_type(&self) -> DataType {
        plain(self.traced.data_type())
    }

    pub(crate) fn is_optional(&self) -> bool {
        self.traced.is_nullable()
    }

    /// The members that are a row's columns. Any other type is a row of one column.
    fn members(&self) -> Option<&Fields> {
        match self.traced.data_type() {
            DataType::Struct(fields) if !self.is_optional() => Some(fields),
            _ => None,
        }
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        let Some(members) = self.members() else {
            return Arc::new(Schema::new([nullable("value", self.data_type())]));
        };
        let column = |(n, field): (usize, &FieldRef)| {
            let name = if is_tuple(members) { format!("_{}", n + 1) } else { field.name().clone() };
            nullable(&name, plain(field.data_type()))
        };
        Arc::new(Schema::new(members.iter().enumerate().map(column).collect::<Fields>()))
    }

    fn traced_array(&self, values: &[T]) -> Fallible<ArrayRef>
    where
        T: Serialize,
    {
        let arrays = serde_arrow::to_arrow(std::slice::from_ref(&self.traced), Items(values));
        let arrays =
            arrays.map_err(|error| usage(format!("cannot make a row of `{}`: {error}", type_name::<T>())))?;
        arrays.into_iter().next().ok_or_else(|| bug("values became no column"))
    }

    pub(crate) fn to_array(&self, values: &[T]) -> Fallible<ArrayRef>
    where
        T: Serialize,
    {
        cast(&self.traced_array(values)?, &self.data_type())
    }

    fn to_batch(&self, rows: &[T]) -> Fallible<RecordBatch>
    where
        T: Serialize,
    {
        let (array, schema) = (self.traced_array(rows)?, self.schema());
        let columns =
            if self.members().is_some() { array.as_struct().columns() } else { std::slice::from_ref(&array) };
        let columns =
            columns.iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
        batch_of(schema.clone(), columns.collect::<Fallible<_>>()?, rows.len())
    }
}

impl<T: DeserializeOwned> Mapping<T> {
    /// `name` is the column's, for errors.
    pub(crate) fn values_of(&self, array: &ArrayRef, name: &str) -> Fallible<Vec<T>> {
        let read = || {
            let array = [conform(array, &self.traced, name)?];
            let values = serde_arrow::from_arrow(std::slice::from_ref(&self.traced), &array);
            values.map(|Items(values)| values).map_err(|error| usage(error.message()))
        };
        read().map_err(|failure: Failure| {
            failure.context(format_args!("cannot make `{}` of a row", type_name::<T>()))
        })
    }

    pub(crate) fn rows_of(&self, batch: RecordBatch) -> Fallible<Vec<T>> {
        match (self.members(), batch.columns()) {
            (Some(_), _) => self.values_of(&(Arc::new(StructArray::from(batch)) as ArrayRef), ""),
            (None, [only]) => self.values_of(only, batch.schema_ref().field(0).name()),
            (None, columns) => Err(usage(format!(
                "`{}` is one value, but a row has {} columns: select one, or use a struct or a tuple",
                type_name::<T>(),
                columns.len()
            ))),
        }
    }

    /// Refuses now what no row of `schema` could pass.
    pub(crate) fn check(&self, schema: &SchemaRef) -> Fallible<()> {
        self.rows_of(RecordBatch::new_empty(schema.clone())).map(drop)
    }
}

/// `array` with exactly the type of `wanted`. Nothing may be lost on the way.
fn conform(array: &ArrayRef, wanted: &Field, path: &str) -> Fallible<ArrayRef> {
    if !wanted.is_nullable() && array.logical_null_count() > 0 {
        return Err(has_null(path));
    }
    conform_values(array, wanted, path)
}

fn has_null(path: &str) -> Failure {
    usage(format!("`{path}` is NULL: make it an `Option`, or filter such rows out"))
}

fn conform_values(array: &ArrayRef, wanted: &Field, path: &str) -> Fallible<ArrayRef> {
    let (from, to) = (array.data_type(), wanted.data_type());
    let misfit = || {
        let advice = "`cast` it, or choose another type";
        usage(format!("`{path}` is {}, which is no {}: {advice}", sql_name(from), sql_name(to)))
    };
    match (from, to) {
        (DataType::Null, _) => Ok(new_null_array(to, array.len())),
        (DataType::Struct(_), DataType::Struct(members)) => conform_struct(array.as_struct(), members, path),
        (DataType::List(_), DataType::List(item)) => {
            let list = array.as_list::<i32>();
            let items = if list.is_empty() {
                new_empty_array(list.values().data_type())
            } else {
                list.values().clone()
            };
            let (items, offsets) = (conform(&items, item, &format!("{path}[]"))?, list.offsets().clone());
            let offsets = if list.is_empty() { Default::default() } else { offsets };
            Ok(Arc::new(ListArray::try_new(item.clone(), offsets, items, list.nulls().cloned())?))
        }
        (DataType::LargeList(item) | DataType::FixedSizeList(item, _), DataType::List(_)) => {
            conform_values(&cast(array, &DataType::List(item.clone()))?, wanted, path)
        }
        (DataType::Binary | DataType::BinaryView, DataType::List(item))
            if *item.data_type() == DataType::UInt8 =>
        {
            let bytes = cast(array, &DataType::Binary)?;
            let (offsets, values, nulls) = bytes.as_binary::<i32>().clone().into_parts();
            let values = Arc::new(UInt8Array::new(values.into(), None));
            Ok(Arc::new(ListArray::try_new(item.clone(), offsets, values, nulls)?))
        }
        (DataType::Map(..), DataType::Map(..)) => cast(array, to),
        _ if from.is_nested() || to.is_nested() => Err(misfit()),
        (DataType::Decimal128(_, 0), _) if to.is_integer() => cast(array, to),
        _ if to.is_integer() && !from.is_integer() => Err(misfit()),
        _ if (to.is_floating() && !from.is_numeric()) || (*to == DataType::Boolean && from != to) => {
            Err(misfit())
        }
        _ => cast(array, to).map_err(|failure| failure.context(format_args!("`{path}`"))),
    }
}

fn conform_struct(array: &StructArray, members: &Fields, path: &str) -> Fallible<ArrayRef> {
    let names = array.column_names();
    if is_tuple(members) && members.len() != names.len() {
        return Err(usage(format!(
            "the tuple has {} members, for the columns {}",
            members.len(),
            names.join(", ")
        )));
    }
    let bare = |name: &str| fold(name).replace([' ', '_', '-'], "");
    let member = |(n, member): (usize, &FieldRef)| {
        let named = |form: &dyn Fn(&str) -> String| -> Vec<usize> {
            (0..names.len()).filter(|&column| form(names[column]) == form(member.name())).collect()
        };
        let found = if is_tuple(members) {
            vec![n]
        } else {
            Some(named(&fold)).filter(|found| !found.is_empty()).unwrap_or_else(|| named(&bare))
        };
        let column = match found[..] {
            [column] => column,
            [] if member.is_nullable() => return Ok(new_null_array(member.data_type(), array.len())),
            [] => {
                return Err(usage(format!(
                    "there is no column for `{}`. The columns are {}",
                    member.name(),
                    names.join(", ")
                )));
            }
            _ => {
                return Err(usage(format!(
                    "there are several columns for `{}`: rename or drop one",
                    member.name()
                )));
            }
        };
        let path =
            if path.is_empty() { names[column].to_owned() } else { format!("{path}.{}", names[column]) };
        let (values, outer) = (array.column(column), array.nulls());
        // Inside a struct that is NULL, a member may be anything.
        let is_masked = |nulls| outer.is_some_and(|outer| outer.contains(&nulls));
        if !member.is_nullable()
            && values.logical_nulls().is_some_and(|nulls| nulls.null_count() > 0 && !is_masked(nulls))
        {
            return Err(has_null(&path));
        }
        conform_values(values, member, &path)
    };
    let columns = members.iter().enumerate().map(member).collect::<Fallible<_>>()?;
    Ok(Arc::new(StructArray::try_new_with_length(
        members.clone(),
        columns,
        array.nulls().cloned(),
        array.len(),
    )?))
}

pub(crate) fn blocks_of<T: Data>(records: &Rdd<T>) -> Rdd<Block> {
    records.try_map_partitions(|mut records| {
        let (mapping, mut count) = (Mapping::<T>::new()?, 16);
        Fallible::Ok(std::iter::from_fn(move || {
            let rows: Vec<T> = records.by_ref().take(count).collect();
            let batch = (!rows.is_empty()).then(|| or_fail(mapping.to_batch(&rows)))?;
            // Records may be of any size, so each block learns from the last how many it can take.
            count = (BLOCK_BYTES * rows.len() / batch.get_array_memory_size().max(1)).clamp(1, BLOCK_ROWS);
            Some(Block(batch))
        }))
    })
}

/// `schema` has the columns' names as they are spelled.
pub(crate) fn records_of<T: Data>(blocks: &Rdd<Block>, schema: SchemaRef) -> Rdd<T> {
    blocks.try_map_partitions_with(Block::empty(schema), |empty, blocks| {
        let (mapping, schema) = (Mapping::<T>::new()?, empty.0.schema());
        Fallible::Ok(blocks.flat_map(move |block| {
            or_fail(relabel(block.0, &schema).and_then(|batch| mapping.rows_of(batch)))
        }))
    })
}
