//! Numbers at a steady rate.

use std::ops::Range;

use firesteel::{Rdd, Result};
use serde_json::Value;

use crate::checkpoint::{Saved, to_value};
use crate::graph::{Operator, Options, Run, Site, Turn};
use crate::{DStream, StreamingContext};

struct Rate {
    per_second: u64,
    batch: Range<u64>,
    /// Records that are due, times a thousand.
    owed: u128,
    taken: u64,
}

impl StreamingContext {
    /// The numbers from 0, so many for each second of the batches' time: a load for trying a job out.
    #[track_caller]
    pub fn rate_stream(&self, per_second: u64) -> DStream<u64> {
        self.source(Site::here("rate_stream"), "rate", Rate { per_second, batch: 0..0, owed: 0, taken: 0 })
    }
}

impl Operator<u64> for Rate {
    fn open(&mut self, _: &Run, _: &Options, saved: Option<&Saved>) -> Result<()> {
        self.batch = saved.map_or(Ok(0..0), Saved::parse)?;
        Ok(())
    }

    fn plan(&mut self, turn: &Turn<'_>, limit: u64) -> Result<()> {
        self.owed += u128::from(self.per_second) * turn.run.interval.as_millis();
        let count = (self.owed / 1000).min(limit.into());
        self.owed -= count * 1000;
        self.batch.end = self.batch.start.saturating_add(count as u64);
        Ok(())
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<u64>>> {
        let numbers = self.batch.clone();
        (self.taken, self.batch.start) = (numbers.end - numbers.start, numbers.end);
        turn.report.backlog += (self.owed / 1000) as u64;
        Ok(Some(turn.run.sc.range(numbers)))
    }

    fn save(&self) -> Result<Value> {
        to_value(&self.batch)
    }

    fn committed(&mut self) -> u64 {
        self.taken
    }
}
