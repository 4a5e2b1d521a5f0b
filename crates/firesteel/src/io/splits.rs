//! Dividing files among tasks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::listing::InputFile;
use super::store::Location;
use crate::context::slices;

/// Opening a file is taken to cost as much as reading this many bytes.
const OPEN_COST: u64 = 32 << 10;
/// A glimpse of a file reads one part in so many.
pub(crate) const GLIMPSE_SHARE: u64 = 16;
const MIN_STRETCH: u64 = 4 << 10;

/// Part of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Split {
    pub(super) location: Location,
    pub(super) range: Range<u64>,
    pub(super) file_len: u64,
    /// Those that are known to have the block in its middle.
    hosts: Vec<String>,
}

impl Split {
    /// Ranges that hold one part in [`GLIMPSE_SHARE`] of it: one at some place in each `stretch`.
    pub(super) fn windows(self, stretch: u64) -> impl Iterator<Item = Self> {
        let Range { start, end } = self.range;
        let mut random = fastrand::Rng::with_seed(start ^ self.file_len);
        slices(end - start, (end - start).div_ceil(stretch.max(MIN_STRETCH)) as usize).map(move |stretch| {
            let len = (stretch.end - stretch.start).div_ceil(GLIMPSE_SHARE);
            let from = start + random.u64(stretch.start..=stretch.end - len);
            Self { range: from..from + len, ..self.clone() }
        })
    }
}

/// The place among the file's blocks of the one that holds `offset`.
fn block_at(file: &InputFile, offset: u64) -> usize {
    file.blocks.partition_point(|(block, _)| block.end <= offset)
}

/// Moves a cut to the nearer edge of its block, if that is less than `reach` away.
fn snap(file: &InputFile, cut: u64, reach: u64) -> u64 {
    let edges =
        file.blocks.get(block_at(file, cut)).into_iter().flat_map(|(block, _)| [block.start, block.end]);
    edges.min_by_key(|edge| edge.abs_diff(cut)).filter(|edge| edge.abs_diff(cut) < reach).unwrap_or(cut)
}

/// Where most of a partition's bytes are.
pub(super) fn preferred_hosts(splits: &[Split]) -> Vec<String> {
    let longest = splits.iter().max_by_key(|split| split.range.end - split.range.start);
    longest.map(|split| split.hosts.clone()).unwrap_or_default()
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
/// A cut moves by up to half a share to fall between blocks.
pub(super) fn divide(files: &[InputFile], count: usize, whole: fn(&InputFile) -> bool) -> Vec<Vec<Split>> {
    let mut files_left = files.iter().filter(|file| file.len > 0 || whole(file)).peekable();
    let mut file_start = 0;
    let total: u64 = files_left.clone().map(|file| file.len + OPEN_COST).sum();
    let reach = total / count.max(1) as u64 / 2;
    let share = |share: Range<u64>| {
        let mut splits = Vec::new();
        while let Some(file) = files_left.peek() {
            let weight = file.len + OPEN_COST;
            // The cost of opening is spread over the file, so that a small one can be split too.
            let offset = |at: u64| {
                let within = u128::from(at.saturating_sub(file_start).min(weight));
                snap(file, (within * u128::from(file.len) / u128::from(weight)) as u64, reach)
            };
            let range = if whole(file) {
                share.contains(&(file_start + weight / 2)).then_some(0..file.len)
            } else {
                Some(offset(share.start)..offset(share.end)).filter(|range| !range.is_empty())
            };
            if let Some(range) = range {
                let middle = file.blocks.get(block_at(file, range.start.midpoint(range.end)));
                let hosts = middle.map(|(_, hosts)| hosts.clone()).unwrap_or_default();
                splits.push(Split { location: file.location.clone(), range, file_len: file.len, hosts });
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

    /// Block `n` is on the host `n`.
    fn in_blocks(name: u32, len: u64, block_size: u64) -> InputFile {
        let block = |n: u64| (n * block_size..len.min((n + 1) * block_size), vec![n.to_string()]);
        let blocks = (0..len.div_ceil(block_size)).map(block).collect();
        InputFile { location: Location::parse(name.to_string().as_ref()).unwrap(), len, blocks }
    }

    #[test]
    fn splits_follow_blocks_and_prefer_their_hosts() {
        let files = [in_blocks(0, 350 << 20, 128 << 20)];
        let partitions = divide(&files, 3, |_| false);
        let found = partitions.iter().map(|splits| (splits[0].range.clone(), preferred_hosts(splits)));
        assert_eq!(found.collect::<Vec<_>>(), files[0].blocks);
        assert!(divide(&files, 40, |_| false).iter().all(|splits| splits.len() == 1));
    }

    #[test]
    fn every_byte_is_in_exactly_one_split_in_order() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let file = |n: u32| {
                let mut file =
                    in_blocks(n, random.u64(..1 << 30) >> random.u32(..31), 1 << random.u32(22..29));
                if random.bool() {
                    file.blocks.clear();
                }
                file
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
