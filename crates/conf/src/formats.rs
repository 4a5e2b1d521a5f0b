//! The forms that values take. Units, and the meaning of a bare number, are Spark's.

use std::path::PathBuf;
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use crate::{ConfError, DeployMode, RecoveryMode};

pub(crate) struct Format<T> {
    /// For the reference page.
    #[cfg_attr(not(test), expect(dead_code))]
    pub(crate) name: &'static str,
    /// Completes the sentence "write ...".
    pub(crate) accepted: &'static str,
    pub(crate) parse: fn(&str) -> Option<T>,
}

const MEBIBYTE: u64 = 1 << 20;

/// No process runs in less, so a smaller figure is a forgotten unit.
const LEAST_MEMORY_MB: u64 = 32;

/// Reads a time such as `30d`. A bare number is seconds.
pub fn parse_time(text: &str) -> Result<Duration, String> {
    (TIME_SECONDS.parse)(text.trim()).ok_or_else(|| format!("write {}", TIME_SECONDS.accepted))
}

/// Longer times are cut to a century, which can be added to any instant without overflow.
const LONGEST_TIME: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub(crate) const TEXT: Format<String> = Format {
    name: "text",
    accepted: "a value that is not empty",
    parse: |text| (!text.is_empty()).then(|| text.to_owned()),
};

pub(crate) const PATH: Format<PathBuf> =
    Format { name: "path", accepted: "a path", parse: |text| (!text.is_empty()).then(|| text.into()) };

pub(crate) const DEPLOY_MODE: Format<DeployMode> = Format {
    name: "`client`, `cluster`",
    accepted: "client or cluster",
    parse: |text| match text.to_ascii_lowercase().as_str() {
        "client" => Some(DeployMode::Client),
        "cluster" => Some(DeployMode::Cluster),
        _ => None,
    },
};

pub(crate) const RECOVERY_MODE: Format<RecoveryMode> = Format {
    name: "`NONE`, `FILESYSTEM`, `ZOOKEEPER`",
    accepted: "NONE, FILESYSTEM or ZOOKEEPER",
    parse: |text| match text.to_ascii_uppercase().as_str() {
        "NONE" => Some(RecoveryMode::None),
        "FILESYSTEM" => Some(RecoveryMode::Filesystem),
        "ZOOKEEPER" => Some(RecoveryMode::ZooKeeper),
        _ => None,
    },
};

pub(crate) const FLAG: Format<bool> =
    Format { name: "flag", accepted: "true or false", parse: |text| text.to_ascii_lowercase().parse().ok() };

pub(crate) const COUNT: Format<u32> = Format {
    name: "count",
    accepted: "a whole number of at least 1",
    parse: |text| text.parse().ok().filter(|&count| count > 0),
};

pub(crate) const COUNT_FROM_ZERO: Format<u32> =
    Format { name: "count or 0", accepted: "a whole number of at least 0", parse: |text| text.parse().ok() };

pub(crate) const FACTOR: Format<f64> = Format {
    name: "factor",
    accepted: "a number from 1 to 1000, such as 1.5",
    parse: |text| text.parse().ok().filter(|factor| (1.0..=1000.0).contains(factor)),
};

pub(crate) const INTEGER: Format<i32> =
    Format { name: "integer", accepted: "a whole number", parse: |text| text.parse().ok() };

pub(crate) const PORT: Format<u16> = Format {
    name: "port",
    accepted: "a port number up to 65535, or 0 for any free port",
    parse: |text| text.parse().ok(),
};

pub(crate) const FRACTION: Format<f64> = Format {
    name: "fraction",
    accepted: "a number from 0 to 1, such as 0.6",
    parse: |text| text.parse().ok().filter(|share| (0.0..=1.0).contains(share)),
};

pub(crate) const MEMORY: Format<u64> = Format {
    name: "size (MiB)",
    accepted: "a whole number with a unit k, m, g or t, such as 512m or 4g, and at least 32m \
               (a bare number is MiB)",
    parse: |text| Some(bytes(text, MEBIBYTE)? / MEBIBYTE).filter(|&mb| mb >= LEAST_MEMORY_MB),
};

pub(crate) const SIZE: Format<u64> = Format {
    name: "size (bytes)",
    accepted: "a whole number above 0 with a unit b, k, m, g or t, such as 128m (a bare number is bytes)",
    parse: |text| bytes(text, 1).filter(|&size| size > 0),
};

pub(crate) const SIZE_MEBIBYTES: Format<u64> = Format {
    name: "size (MiB)",
    accepted: "a whole number above 0 with a unit b, k, m, g or t, such as 48m (a bare number is MiB)",
    parse: |text| bytes(text, MEBIBYTE).filter(|&size| size > 0),
};

pub(crate) const SIZE_LIMIT: Format<u64> = Format {
    name: "size (bytes)",
    accepted: "a whole number with a unit b, k, m, g or t, such as 2g, or 0 for no limit \
               (a bare number is bytes)",
    parse: |text| bytes(text, 1),
};

pub(crate) const SIZE_OR_NONE: Format<u64> = Format {
    name: "size (bytes)",
    accepted: "a whole number with a unit b, k, m, g or t, such as 32m, or -1 for none (a bare number is bytes)",
    parse: |text| if text == "-1" { Some(0) } else { bytes(text, 1) },
};

pub(crate) const TIME_SECONDS: Format<Duration> = Format {
    name: "time (s)",
    accepted: "a whole number above 0 with a unit us, ms, s, min, h or d, such as 30s \
               (a bare number is seconds)",
    parse: |text| time(text, "s").filter(|time| !time.is_zero()),
};

pub(crate) const TIME_MILLIS: Format<Duration> = Format {
    name: "time (ms)",
    accepted: "a whole number above 0 with a unit us, ms, s, min, h or d, such as 10s \
               (a bare number is milliseconds)",
    parse: |text| time(text, "ms").filter(|time| !time.is_zero()),
};

pub(crate) const WAIT_MILLIS: Format<Duration> = Format {
    name: "time (ms)",
    accepted: "a whole number with a unit us, ms, s, min, h or d, such as 3s (a bare number is milliseconds)",
    parse: |text| time(text, "ms"),
};

pub(crate) const DIRECTORIES: Format<Vec<PathBuf>> = Format {
    name: "directories",
    accepted: "directories separated by commas",
    parse: |text| {
        let named: Vec<_> =
            text.split(',').map(str::trim).filter(|dir| !dir.is_empty()).map(PathBuf::from).collect();
        Some(if named.is_empty() { vec![std::env::temp_dir()] } else { named })
    },
};

pub(crate) const LEVEL: Format<LevelFilter> = Format {
    name: "level",
    accepted: "one of OFF, FATAL, ERROR, WARN, INFO, DEBUG, TRACE and ALL",
    parse: |text| match text.to_ascii_uppercase().as_str() {
        "OFF" => Some(LevelFilter::OFF),
        "FATAL" | "ERROR" => Some(LevelFilter::ERROR),
        "WARN" => Some(LevelFilter::WARN),
        "INFO" => Some(LevelFilter::INFO),
        "DEBUG" => Some(LevelFilter::DEBUG),
        "TRACE" | "ALL" => Some(LevelFilter::TRACE),
        _ => None,
    },
};

/// Parses an amount of memory such as `512m` or `4g` into MiB, by the rules of `spark.executor.memory`.
pub fn parse_memory_mb(text: &str) -> Result<u64, ConfError> {
    (MEMORY.parse)(text.trim()).ok_or_else(|| ConfError::Value {
        key: "amount of memory".to_owned(),
        value: text.to_owned(),
        accepted: MEMORY.accepted,
    })
}

fn number_and_unit(text: &str) -> Option<(u64, String)> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    Some((number.parse().ok()?, unit.trim_start().to_ascii_lowercase()))
}

fn bytes(text: &str, bare_unit: u64) -> Option<u64> {
    let (number, unit) = number_and_unit(text)?;
    number.checked_mul(match unit.as_str() {
        "" => bare_unit,
        "b" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => 1 << 20,
        "g" | "gb" | "gib" => 1 << 30,
        "t" | "tb" | "tib" => 1 << 40,
        "p" | "pb" | "pib" => 1 << 50,
        _ => return None,
    })
}

fn time(text: &str, bare_unit: &str) -> Option<Duration> {
    let (number, unit) = number_and_unit(text)?;
    let micros: u64 = match if unit.is_empty() { bare_unit } else { &unit } {
        "us" => 1,
        "ms" => 1_000,
        "s" => 1_000_000,
        "m" | "min" => 60 * 1_000_000,
        "h" => 3_600 * 1_000_000,
        "d" => 86_400 * 1_000_000,
        _ => return None,
    };
    Some(Duration::from_micros(number.saturating_mul(micros)).min(LONGEST_TIME))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_takes_spark_units() {
        for (text, mb) in [("4g", 4096), ("4G", 4096), ("2gb", 2048), ("512", 512), ("65536k", 64)] {
            assert_eq!(parse_memory_mb(text).unwrap(), mb, "{text}");
        }
    }

    #[test]
    fn mistyped_memory_says_what_is_accepted() {
        for text in ["4", "1.5g", "-1g", "g", "", "4gigs", "4é", "99999999999p"] {
            let error = parse_memory_mb(text).unwrap_err().to_string();
            assert!(error.contains(&format!("`{text}`")) && error.contains("512m or 4g"), "{error}");
        }
    }

    #[test]
    fn times_take_spark_units() {
        for (text, millis) in [("2000us", 2), ("5ms", 5), ("7", 7_000), ("2m", 120_000), ("1MIN", 60_000)] {
            assert_eq!((TIME_SECONDS.parse)(text), Some(Duration::from_millis(millis)), "{text}");
        }
        assert_eq!((TIME_SECONDS.parse)("99999999999999d"), Some(LONGEST_TIME));
        assert_eq!((TIME_SECONDS.parse)("0s"), None);
        assert_eq!((WAIT_MILLIS.parse)("0"), Some(Duration::ZERO));
    }

    #[test]
    fn fractions_stay_between_zero_and_one() {
        assert_eq!((FRACTION.parse)("1"), Some(1.0));
        for text in ["60", "-0.1", "NaN", "0,6"] {
            assert_eq!((FRACTION.parse)(text), None, "{text}");
        }
    }
}
