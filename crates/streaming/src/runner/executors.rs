//! Noticing new executors. State stays where it is, so they would otherwise never get any.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use firesteel::{Context, Result, TaskContext};

/// The wait doubles from the one to the other, since most executors come right after the start.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Executors {
    seen: BTreeSet<u32>,
    looked: Instant,
    wait: Duration,
}

impl Executors {
    pub(super) fn count(sc: &Context) -> Result<Self> {
        Ok(Self { seen: present(sc)?, looked: Instant::now(), wait: FIRST_WAIT })
    }

    pub(super) fn have_grown(&mut self, sc: &Context) -> Result<bool> {
        if self.looked.elapsed() < self.wait {
            return Ok(false);
        }
        let before = self.seen.len();
        self.seen.extend(present(sc)?);
        (self.looked, self.wait) = (Instant::now(), LONGEST_WAIT.min(self.wait * 2));
        Ok(self.seen.len() > before)
    }
}

/// Between batches every core is free, so each gets one of these tasks.
fn present(sc: &Context) -> Result<BTreeSet<u32>> {
    if sc.is_local() {
        return Ok(BTreeSet::new());
    }
    let ids =
        sc.range(0..sc.default_parallelism()).filter_map(|_| Some(TaskContext::current()?.executor_id()));
    let ids =
        sc.job_group("executors").with_description("Looking for new executors").run(|| ids.collect())?;
    Ok(ids.into_iter().collect())
}
