//! The batch that is running.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// One batch, as [`for_each_rdd`](crate::DStream::for_each_rdd) and [`transform`](crate::DStream::transform) see it.
#[derive(Clone, Debug)]
pub struct Batch {
    pub(crate) id: u64,
    pub(crate) time_ms: i64,
    pub(crate) is_replay: bool,
    #[cfg(feature = "kafka")]
    pub(crate) offset_ranges: Vec<crate::OffsetRange>,
}

impl Batch {
    pub(crate) fn new(id: u64, time_ms: i64, is_replay: bool) -> Self {
        Self {
            id,
            time_ms,
            is_replay,
            #[cfg(feature = "kafka")]
            offset_ranges: Vec::new(),
        }
    }

    /// Counts from 0, and goes on from a checkpoint. A batch that runs again has the same id and the same input, so
    /// a sink that stores the id with its data can ignore the repeat.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// When it was due, in milliseconds since 1970. It always grows, and stays the same when a batch runs again.
    pub fn time_ms(&self) -> i64 {
        self.time_ms
    }

    /// Whether an earlier run of the job began this batch, and so may have written some or all of its output.
    pub fn is_replay(&self) -> bool {
        self.is_replay
    }

    /// What it reads from Kafka, in the order of the partitions of each Kafka stream.
    #[cfg(feature = "kafka")]
    pub fn offset_ranges(&self) -> &[crate::OffsetRange] {
        &self.offset_ranges
    }

    /// Whether a stream that has data in one batch of every `slide` has any in this.
    pub(crate) fn is_turn_of(&self, slide: u64) -> bool {
        (self.id + 1).is_multiple_of(slide)
    }
}

/// Longer times are cut to this, so that sums of a few cannot overflow.
pub(crate) const MAX_MILLIS: i64 = 1 << 60;

pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_millis().min(MAX_MILLIS as u128) as i64
}

pub(crate) fn now_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis)
}
