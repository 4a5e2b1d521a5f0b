//! The settings that a session can change as it goes.

use std::collections::BTreeMap;

use firesteel::Context;

use crate::error::{Fallible, usage};

const SHUFFLE_PARTITIONS: &str = "spark.sql.shuffle.partitions";
const PARTITION_BYTES: &str = "spark.sql.adaptive.advisoryPartitionSizeInBytes";
const BROADCAST_BYTES: &str = "spark.sql.autoBroadcastJoinThreshold";
const SCAN_BYTES: &str = "spark.sql.files.maxPartitionBytes";
const KEYS: [&str; 4] = [SHUFFLE_PARTITIONS, PARTITION_BYTES, BROADCAST_BYTES, SCAN_BYTES];

pub(crate) const MAX_PARTITIONS: usize = 100_000;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) shuffle_partitions: Option<usize>,
    pub(crate) partition_bytes: usize,
    pub(crate) broadcast_bytes: usize,
    pub(crate) scan_bytes: usize,
}

/// As they were written.
#[derive(Clone)]
pub(crate) struct Values(pub(crate) BTreeMap<&'static str, String>);

impl Values {
    pub(crate) fn of(sc: &Context) -> Self {
        Self(KEYS.into_iter().filter_map(|key| Some((key, sc.setting_or_default(key)?))).collect())
    }

    pub(crate) fn set(&mut self, key: &str, value: &str) -> Fallible<()> {
        let key = KEYS.into_iter().find(|known| *known == key).ok_or_else(|| {
            usage(format!("{key} cannot be set in a session. These can: {}", KEYS.join(", ")))
        })?;
        let mut changed = self.clone();
        changed.0.insert(key, value.trim().to_owned());
        changed.settings()?;
        *self = changed;
        Ok(())
    }

    pub(crate) fn settings(&self) -> Fallible<Settings> {
        let size = |key: &str, none: Option<&str>| {
            let text = self.0.get(key).map_or("", String::as_str);
            let size = if none == Some(text) {
                Some(0)
            } else {
                bytes(text).filter(|&size| size > 0 || none.is_some())
            };
            size.ok_or_else(|| usage(format!("{key} cannot be `{text}`: write a size such as 64m")))
        };
        let count = |text: &String| {
            text.parse().ok().filter(|count| (1..=MAX_PARTITIONS).contains(count)).ok_or_else(|| {
                usage(format!(
                    "{SHUFFLE_PARTITIONS} cannot be `{text}`: write a number from 1 to {MAX_PARTITIONS}"
                ))
            })
        };
        Ok(Settings {
            shuffle_partitions: self.0.get(SHUFFLE_PARTITIONS).map(count).transpose()?,
            partition_bytes: size(PARTITION_BYTES, None)?,
            broadcast_bytes: size(BROADCAST_BYTES, Some("-1"))?,
            scan_bytes: size(SCAN_BYTES, None)?,
        })
    }
}

fn bytes(text: &str) -> Option<usize> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_lowercase();
    let power =
        ["", "k", "m", "g", "t", "p"].iter().position(|known| *known == unit.trim_end_matches(['i', 'b']))?;
    number.parse::<usize>().ok()?.checked_mul(1 << (10 * power))
}
