//! Tumbling and sliding windows of time.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StructArray, TimestampMicrosecondArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use datafusion::arrow::datatypes::{DataType, Field, Fields, TimestampMicrosecondType};
use datafusion::logical_expr::ScalarUDF;

use super::expansion::kernel;
use crate::error::{Fallible, excerpt, usage};
use crate::types::{TIMESTAMP, nullable};

/// The most windows that one time can be in.
const MAX_OVERLAP: i64 = 10_000;

fn bounds() -> Fields {
    Fields::from([nullable("start", TIMESTAMP), nullable("end", TIMESTAMP)])
}

pub(super) fn windows_function() -> ScalarUDF {
    let arguments = vec![TIMESTAMP, DataType::Utf8, DataType::Utf8, DataType::Utf8];
    kernel("time_windows", arguments, DataType::new_list(DataType::Struct(bounds()), true), windows)
}

fn microseconds(lengths: &ArrayRef) -> Fallible<i64> {
    let text = lengths.as_string::<i32>().iter().next().flatten().unwrap_or_default();
    let length = parse_interval_month_day_nano(text.trim_start_matches("interval "))
        .ok()
        .filter(|length| length.months == 0);
    let length = length.and_then(|length| {
        i64::from(length.days).checked_mul(86_400_000_000)?.checked_add(length.nanoseconds / 1000)
    });
    length.ok_or_else(|| {
        usage(format!(
            "{} is no length for a window: write one such as '10 minutes', in units up to weeks",
            excerpt(text)
        ))
    })
}

/// For each time, those that hold it. The other columns are their length, their slide and their offset from 1970.
fn windows(columns: &[ArrayRef]) -> Fallible<ArrayRef> {
    let times = columns[0].as_primitive::<TimestampMicrosecondType>();
    let (mut starts, mut ends, mut counts) = (Vec::new(), Vec::new(), vec![0; times.len()]);
    if !times.is_empty() {
        let (length, slide, offset) =
            (microseconds(&columns[1])?, microseconds(&columns[2])?, microseconds(&columns[3])?);
        if slide <= 0 || slide > length || length / slide > MAX_OVERLAP {
            return Err(usage(format!(
                "a window must slide by its length or less, and by at least a {MAX_OVERLAP}th of that"
            )));
        }
        for (time, count) in times.iter().zip(&mut counts).filter_map(|(time, count)| Some((time?, count))) {
            let latest = time.saturating_sub(time.saturating_sub(offset).rem_euclid(slide));
            let earlier = std::iter::successors(Some(latest), |start| start.checked_sub(slide));
            starts.extend(earlier.take_while(|start| start.saturating_add(length) > time));
            *count = starts.len() - ends.len();
            ends.extend(starts[ends.len()..].iter().map(|start| start.saturating_add(length)));
        }
    }
    let members = [starts, ends].map(|times| Arc::new(TimestampMicrosecondArray::from(times)) as ArrayRef);
    let windows = StructArray::try_new(bounds(), members.into(), None)?;
    let item = nullable(Field::LIST_FIELD_DEFAULT_NAME, windows.data_type().clone());
    Ok(Arc::new(ListArray::try_new(item, OffsetBuffer::from_lengths(counts), Arc::new(windows), None)?))
}
