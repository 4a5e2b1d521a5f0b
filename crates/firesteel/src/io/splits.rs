//! Dividing files among tasks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::listing::InputFile;
use super::store::Location;
use crate::context::slices;

/// Opening a file is taken to cost as much as reading this many bytes.
const OPEN_COST: u64 = 32 << 10;

/// Part of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Split {
    pub(super) location: Location,
    pub(super) range: Range<u64>,
    pub(super) file_len: u64,
}

fn cost(files: &[InputFile]) -> u64 {
    files.iter().map(|file| file.len + OPEN_COST).sum()
}

/// Enough partitions that none passes `max_bytes`, in whole rounds of the cores.
pub(super) fn default_count(files: &[InputFile], max_bytes: u64, parallelism: usize) -> usize {
    (cost(files).div_ceil(max_bytes.max(1)) as usize).next_multiple_of(parallelism)
}

/// Lays the files end to end and cuts them into `count` equal shares: many small files make one partition, and
/// one large file many. A file that must stay `whole` goes to the share that has its middle, even if it is empty.
pub(super) fn divide(files: &[InputFile], count: usize, whole: fn(&InputFile) -> bool) -> Vec<Vec<Split>> {
    let mut files_left = files.iter().filter(|file| file.len > 0 || whole(file)).peekable();
    let mut file_start = 0;
    let total = files_left.clone().map(|file| file.len + OPEN_COST).sum();
    let share = |share: Range<u64>| {
        let mut splits = Vec::new();
        while let Some(file) = files_left.peek() {
            let weight = file.len + OPEN_COST;
            // The cost of opening is spread over the file, so that a small one can be split too.
            let offset = |at: u64| {
                (u128::from(at.saturating_sub(file_start).min(weight)) * u128::from(file.len)
                    / u128::from(weight)) as u64
            };
            let range = if whole(file) {
                share.contains(&(file_start + weight / 2)).then_some(0..file.len)
            } else {
                Some(offset(share.start)..offset(share.end)).filter(|range| !range.is_empty())
            };
            if let Some(range) = range {
                splits.push(Split { location: file.location.clone(), range, file_len: file.len });
            }
            if file_start + weight > share.end {
                break;
            }
            file_start += weight;
            files_left.next();
        }
        splits
    };
    slices(total, count).map(share).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_in_exactly_one_split_in_order() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let file = |n: u32| InputFile {
                location: Location::parse(n.to_string().as_ref()).unwrap(),
                blocks: Vec::new(),
                len: random.u64(..1 << 30) >> random.u32(..31),
            };
            let files: Vec<_> = (0..7).map(file).collect();
            let count = random.usize(1..40);
            let partitions = divide(&files, count, |file| file.len % 2 == 1);
            assert_eq!(partitions.len(), count);
            let mut splits = partitions.into_iter().flatten().peekable();
            for file in &files {
                let mut covered = 0;
                while let Some(split) = splits.next_if(|split| split.location == file.location) {
                    assert_eq!(split.range.start, covered);
                    assert!(file.len % 2 == 0 || split.range.end == file.len, "a whole file is cut");
                    covered = split.range.end;
                }
                assert_eq!(covered, file.len);
            }
            assert_eq!(splits.next(), None);
        }
    }
}
