//! Spark's patterns for writing and reading times.

use std::sync::Arc;

use chrono::format::{Parsed, StrftimeItems, parse};
use datafusion::arrow::array::{StringArray, TimestampMicrosecondArray};
use datafusion::arrow::datatypes::DataType::Utf8;
use datafusion::logical_expr::ScalarUDF;

use super::expansion::kernel;
use super::text::texts;
use crate::error::{Fallible, excerpt, usage};
use crate::types::TIMESTAMP;

pub(super) fn functions() -> [ScalarUDF; 2] {
    [
        kernel("time_pattern", vec![Utf8], Utf8, |columns| {
            let patterns = texts(&columns[0]).map(|pattern| pattern.map(time_pattern).transpose());
            Ok(Arc::new(patterns.collect::<Fallible<StringArray>>()?))
        }),
        kernel("time_from_text", vec![Utf8, Utf8], TIMESTAMP, |columns| {
            let read = |(text, pattern)| {
                time_in(text, pattern).ok_or_else(|| {
                    usage(format!("{} is no time of the form {}", excerpt(text), excerpt(pattern)))
                })
            };
            let times = texts(&columns[0])
                .zip(texts(&columns[1]))
                .map(|(text, pattern)| text.zip(pattern).map(read).transpose());
            Ok(Arc::new(times.collect::<Fallible<TimestampMicrosecondArray>>()?))
        }),
    ]
}

/// What the pattern leaves out is as at the start of 1970.
fn time_in(text: &str, pattern: &str) -> Option<i64> {
    let mut parts = Parsed::new();
    parse(&mut parts, text, StrftimeItems::new(pattern)).ok()?;
    if parts.year().is_none() {
        parts.set_year(parts.year_mod_100().map_or(1970, |year| 2000 + i64::from(year))).ok()?;
    }
    // Each of these is refused, and changes nothing, if the text has given another value.
    if parts.ordinal().is_none() {
        let _ = (parts.set_month(1), parts.set_day(1));
    }
    let _ = (
        parts.set_ampm(false),
        parts.set_hour12(12),
        parts.set_minute(0),
        parts.set_second(0),
        parts.set_offset(0),
    );
    Some(parts.to_datetime().ok()?.timestamp_micros())
}

/// From Java's `yyyy-MM-dd` to strftime's `%Y-%m-%d`.
fn time_pattern(java: &str) -> Fallible<String> {
    let mut pattern = String::new();
    for (n, stretch) in java.split('\'').enumerate() {
        if n % 2 == 1 {
            pattern += &if stretch.is_empty() { "'".to_owned() } else { stretch.replace('%', "%%") };
            continue;
        }
        for run in stretch.chars().collect::<Vec<_>>().chunk_by(char::eq) {
            let text = String::from_iter(run);
            pattern += match (run[0], run.len()) {
                ('y', 2) => "%y",
                ('y', _) => "%Y",
                ('M' | 'L', count) => ["%-m", "%m", "%b", "%B"][count.min(4) - 1],
                ('E', count) => {
                    if count < 4 {
                        "%a"
                    } else {
                        "%A"
                    }
                }
                ('d', count @ ..=2) => ["%-d", "%d"][count - 1],
                ('H', count @ ..=2) => ["%-H", "%H"][count - 1],
                ('h', count @ ..=2) => ["%-I", "%I"][count - 1],
                ('m', count @ ..=2) => ["%-M", "%M"][count - 1],
                ('s', count @ ..=2) => ["%-S", "%S"][count - 1],
                ('S', count @ (3 | 6 | 9)) => ["%3f", "%6f", "%9f"][count / 3 - 1],
                ('D', count) => {
                    if count < 3 {
                        "%-j"
                    } else {
                        "%j"
                    }
                }
                ('a', _) => "%p",
                ('Z', ..=3) => "%z",
                ('X' | 'x', 3) => "%:z",
                (letter, _) if letter.is_ascii_alphabetic() || letter == '%' => {
                    return Err(usage(format!(
                        "`{text}` in {} is not supported: write a pattern such as yyyy-MM-dd HH:mm:ss.SSS",
                        excerpt(java)
                    )));
                }
                _ => &text,
            };
        }
    }
    Ok(pattern)
}
