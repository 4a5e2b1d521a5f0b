//! The record of every dataset here: a batch of rows, in Arrow's columns.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, GenericByteViewArray, RecordBatch, RecordBatchOptions, make_array,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{ByteViewType, DataType, SchemaRef};
use datafusion::arrow::ipc::MetadataVersion;
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::error::{Fallible, bug};

/// The rows of a full block.
pub(crate) const BLOCK_ROWS: usize = 8192;
/// Closes a block of long rows early.
pub(crate) const BLOCK_BYTES: usize = 8 << 20;

/// It is serialized only where it leaves its executor's memory. An empty one carries a schema.
#[derive(Clone, Debug)]
pub(crate) struct Block(pub(crate) RecordBatch);

/// A block in Arrow's stream format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Packed(pub(crate) Bytes);

impl Block {
    pub(crate) fn empty(schema: SchemaRef) -> Self {
        Self(RecordBatch::new_empty(schema))
    }
}

impl Packed {
    pub(crate) fn of(batch: &RecordBatch) -> Fallible<Self> {
        let columns: Vec<_> = batch.columns().iter().map(without_unused_text).collect::<Fallible<_>>()?;
        let size: usize =
            columns.iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum();
        let batch = batch_of(batch.schema(), columns, batch.num_rows())?;
        let (bytes, options) = (
            Vec::with_capacity(size + size / 16 + 2048),
            IpcWriteOptions::try_new(16, false, MetadataVersion::V5)?,
        );
        let mut writer = StreamWriter::try_new_with_options(bytes, batch.schema_ref(), options)?;
        writer.write(&batch)?;
        let mut bytes = writer.into_inner()?;
        bytes.shrink_to_fit();
        Ok(Self(bytes.into()))
    }

    pub(crate) fn unpack(self) -> Fallible<Block> {
        // SAFETY: the type is private, so these bytes were made of a valid batch by `of`, in this binary. Wherever they
        // have been since, they had a checksum.
        #[allow(unsafe_code)]
        let mut decoder = unsafe { StreamDecoder::new().with_skip_validation(true) };
        decoder.decode(&mut Buffer::from(self.0))?.map(Block).ok_or_else(|| bug("a block holds no batch"))
    }
}

/// Views of strings keep whole buffers alive, and Arrow would write all of those.
fn without_unused_text(array: &ArrayRef) -> Fallible<ArrayRef> {
    fn collected<T: ByteViewType>(views: &GenericByteViewArray<T>) -> ArrayRef {
        let held: usize = views.data_buffers().iter().map(Buffer::len).sum();
        Arc::new(if held - held / 8 > views.total_buffer_bytes_used() { views.gc() } else { views.clone() })
    }
    Ok(match array.data_type() {
        DataType::Utf8View => collected(array.as_string_view()),
        DataType::BinaryView => collected(array.as_binary_view()),
        nested if nested.is_nested() => {
            let data = array.to_data();
            let children = data
                .child_data()
                .iter()
                .map(|child| Ok(without_unused_text(&make_array(child.clone()))?.to_data()));
            let children = children.collect::<Fallible<_>>()?;
            make_array(data.into_builder().child_data(children).build()?)
        }
        _ => array.clone(),
    })
}

/// It may have no columns.
pub(crate) fn batch_of(schema: SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Fallible<RecordBatch> {
    Ok(RecordBatch::try_new_with_options(
        schema,
        columns,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )?)
}

/// Fails on a value that the type cannot hold.
pub(crate) fn cast(array: &dyn Array, to: &DataType) -> Fallible<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// The same columns, with the names and types of `schema`.
pub(crate) fn relabel(batch: RecordBatch, schema: &SchemaRef) -> Fallible<RecordBatch> {
    if batch.schema_ref() == schema {
        return Ok(batch);
    }
    let columns =
        batch.columns().iter().zip(schema.fields()).map(|(column, field)| match field.data_type() {
            same if same == column.data_type() => Ok(column.clone()),
            other => cast(column, other),
        });
    batch_of(schema.clone(), columns.collect::<Fallible<_>>()?, batch.num_rows())
}

impl Serialize for Block {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Packed::of(&self.0).map_err(|failure| ser::Error::custom(failure.0))?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Block {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Packed::deserialize(deserializer)?.unpack().map_err(|failure| de::Error::custom(failure.0))
    }
}
