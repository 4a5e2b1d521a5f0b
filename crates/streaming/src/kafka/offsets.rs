//! Deciding which offsets a batch reads.

use firesteel::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::usage;

/// What a batch reads of one partition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OffsetRange {
    /// The topic's name.
    pub topic: String,
    /// The topic's partition.
    pub partition: i32,
    /// The first offset.
    pub from: i64,
    /// The one after the last.
    pub until: i64,
}

impl OffsetRange {
    pub(super) fn len(&self) -> u64 {
        (self.until - self.from).unsigned_abs()
    }

    pub(super) fn is_of(&self, other: &Self) -> bool {
        (self.partition, &self.topic) == (other.partition, &other.topic)
    }

    pub(super) fn lost(&self, next: i64, how: &str) -> Error {
        usage(format!(
            "records are lost: the stream is at offset {next} of partition {} of `{}`, {how}. To go on from the oldest \
             record there is, add `with_data_loss_allowed`; to prevent it, keep records for longer (retention.ms)",
            self.partition, self.topic
        ))
    }
}

/// All that there is to read. `last` is the previous batch and `held` what the brokers have, both in order of topic and
/// partition.
pub(super) fn available(
    last: &[OffsetRange],
    held: Vec<OffsetRange>,
    allows_loss: bool,
) -> Result<Vec<OffsetRange>> {
    let mut ranges: Vec<_> =
        last.iter().map(|range| OffsetRange { from: range.until, ..range.clone() }).collect();
    for held in held {
        match ranges
            .binary_search_by_key(&(&held.topic, held.partition), |range| (&range.topic, range.partition))
        {
            Err(place) => ranges.insert(place, held),
            Ok(place) if (held.from..=held.until).contains(&ranges[place].from) => {
                ranges[place].until = held.until
            }
            Ok(place) => {
                let next = ranges[place].from;
                let how = match next < held.from {
                    true => format!("but all before offset {} have been deleted", held.from),
                    false => {
                        format!("but it ends at offset {}, so it was cut short or made anew", held.until)
                    }
                };
                if !allows_loss {
                    return Err(held.lost(next, &how));
                }
                tracing::warn!(
                    "records are lost: the stream was at offset {next} of partition {} of `{}`, {how}",
                    held.partition,
                    held.topic
                );
                ranges[place] = held;
            }
        }
    }
    Ok(ranges)
}

/// Shortens the ranges to `each`, and then in proportion to `total` in all.
pub(super) fn limit(ranges: &mut [OffsetRange], each: u64, total: u64) {
    let mut wanted: u128 = ranges.iter().map(|range| u128::from(range.len().min(each))).sum();
    let mut left = wanted.min(total.into());
    for range in ranges {
        let own = u128::from(range.len().min(each));
        let share = (left * own).div_ceil(wanted.max(1));
        (wanted, left) = (wanted - own, left - share);
        range.until = range.from + share as i64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranges(offsets: &[(i32, i64, i64)]) -> Vec<OffsetRange> {
        offsets
            .iter()
            .map(|&(partition, from, until)| OffsetRange { topic: "t".into(), partition, from, until })
            .collect()
    }

    #[test]
    fn a_batch_goes_on_from_the_last_and_takes_new_partitions_whole() {
        let last = ranges(&[(0, 0, 5), (2, 1, 4), (3, 0, 9)]);
        let held = ranges(&[(0, 5, 8), (1, 2, 3), (2, 0, 4)]);
        assert_eq!(
            available(&last, held, false).unwrap(),
            ranges(&[(0, 5, 8), (1, 2, 3), (2, 4, 4), (3, 9, 9)])
        );
    }

    #[test]
    fn an_offset_that_is_gone_is_an_error_unless_that_is_allowed() {
        for (held, phrase) in [((0, 6, 9), "before offset 6"), ((0, 0, 4), "ends at offset 4")] {
            let error = available(&ranges(&[(0, 0, 5)]), ranges(&[held]), false).unwrap_err().to_string();
            assert!(error.contains(phrase) && error.contains("at offset 5 of partition 0"), "{error}");
            assert_eq!(available(&ranges(&[(0, 0, 5)]), ranges(&[held]), true).unwrap(), ranges(&[held]));
        }
    }

    #[test]
    fn a_limit_is_used_up_and_shared_by_backlog() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let before = ranges(&Vec::from_iter((0..random.i32(0..6)).map(|n| (n, 7, random.i64(7..60)))));
            let (mut after, each, total) = (before.clone(), random.u64(1..70), random.u64(0..200));
            limit(&mut after, each, total);
            let wanted: u64 = before.iter().map(|range| range.len().min(each)).sum();
            assert_eq!(after.iter().map(OffsetRange::len).sum::<u64>(), wanted.min(total));
            for (before, after) in before.iter().zip(&after) {
                let fair = before.len().min(each) as f64 * wanted.min(total) as f64 / wanted.max(1) as f64;
                assert!(after.len() <= before.len().min(each) && (after.len() as f64 - fair).abs() < 3.0);
            }
        }
    }
}
