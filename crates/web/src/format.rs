//! Numbers, times and text as people read them.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

pub(crate) fn count(number: impl Into<u64>) -> String {
    let digits = number.into().to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 task`, `2 tasks`.
pub(crate) fn counted(number: impl Into<u64>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{} {noun}s", count(number)),
    }
}

pub(crate) fn bytes(bytes: u64) -> String {
    let power = bytes.max(1).ilog(1024);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    let number = bytes as f64 / 1024f64.powi(power.cast_signed());
    let text = if number < 100.0 { format!("{number:.1}") } else { format!("{number:.0}") };
    format!("{} {unit}", text.trim_end_matches(".0"))
}

pub(crate) fn mebibytes(mb: u64) -> String {
    bytes(mb.saturating_mul(1 << 20))
}

pub(crate) fn duration(micros: u64) -> String {
    let seconds = micros / 1_000_000;
    match micros {
        0 => "0 ms".to_owned(),
        1..1_000 => format!("{micros} µs"),
        1_000..10_000 => format!("{:.1} ms", micros as f64 / 1e3),
        10_000..1_000_000 => format!("{} ms", micros / 1000),
        _ if seconds < 60 => format!("{:.1} s", micros as f64 / 1e6),
        _ if seconds < 3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        _ if seconds < 86_400 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        _ => format!("{} d {} h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// In this host's time zone.
pub(crate) fn date(time: Timestamp) -> String {
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// For a segment of a path, or a value in a query.
pub(crate) fn in_url(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

pub(crate) fn first_line(text: &str) -> &str {
    text.lines().next().unwrap_or_default()
}

/// The master words its reasons to follow a colon.
pub(crate) fn sentence(clause: &str) -> String {
    let mut letters = clause.trim_end_matches('.').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_take_the_nearest_unit() {
        assert_eq!([0u64, 999, 1000, 1_234_567].map(count), ["0", "999", "1,000", "1,234,567"]);
        assert_eq!(
            [0, 1023, 1536, 100 << 20, u64::MAX].map(bytes),
            ["0 B", "1023 B", "1.5 KiB", "100 MiB", "16 EiB"]
        );
        assert_eq!(
            [0, 40, 1500, 20_000, 2_500_000, 61_000_000, 3_660_000_000, 90_000_000_000].map(duration),
            ["0 ms", "40 µs", "1.5 ms", "20 ms", "2.5 s", "1 min 1 s", "1 h 1 min", "1 d 1 h"]
        );
        assert_eq!(in_url("a-1/../?x=\"é"), "a-1%2F..%2F%3Fx%3D%22%C3%A9");
    }
}
