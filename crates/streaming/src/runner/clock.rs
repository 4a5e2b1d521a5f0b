//! When each batch is due, and what time it carries.

use std::time::{Duration, Instant};

use crate::batch::{millis, now_ms};

/// A stream that is further behind than both of these gives up the batches that it has missed.
const MAX_DELAY: Duration = Duration::from_secs(60);
const MAX_DELAY_IN_BATCHES: u32 = 10;

pub(super) struct Clock {
    interval: Duration,
    next_ms: i64,
    /// `None` while batches are run by hand. Waiting goes by this, so that setting the system's clock cannot upset it.
    due: Option<Instant>,
}

impl Clock {
    pub(super) fn new(interval: Duration, last_ms: Option<i64>) -> Self {
        let mut clock =
            Self { interval, next_ms: last_ms.map_or(0, |last| last + millis(interval)), due: None };
        clock.catch_up();
        clock
    }

    /// Moves on to the next multiple of the interval, and gives the time until then.
    fn catch_up(&mut self) -> Duration {
        let (now, step) = (now_ms(), millis(self.interval));
        let wait = step - now % step;
        self.next_ms = self.next_ms.max(now + wait);
        Duration::from_millis(wait.unsigned_abs())
    }

    pub(super) fn start(&mut self) {
        self.due = Some(Instant::now() + self.catch_up());
    }

    pub(super) fn halt(&mut self) {
        self.due = None;
    }

    pub(super) fn next_due(&self) -> Instant {
        self.due.unwrap_or_else(Instant::now)
    }

    /// The time of the batch that begins now, and how late it is.
    pub(super) fn tick(&mut self) -> (i64, Duration) {
        let (time_ms, delay) = (self.next_ms, self.due.map_or(Duration::ZERO, |due| due.elapsed()));
        self.next_ms += millis(self.interval);
        self.due = self.due.map(|due| due + self.interval);
        if delay > MAX_DELAY.max(self.interval * MAX_DELAY_IN_BATCHES) {
            tracing::warn!(
                "the stream is {delay:.0?} behind its clock, and goes on from the present. No record is skipped. Give it \
                 more cores or a longer interval, or set spark.streaming.backpressure.enabled"
            );
            self.start();
        }
        (time_ms, delay)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn times_grow_whatever_the_systems_clock_says() {
        let ahead = now_ms() + 3_600_000;
        let mut clock = Clock::new(SECOND, Some(ahead));
        clock.start();
        assert_eq!([clock.tick().0, clock.tick().0], [ahead + 1000, ahead + 2000]);
        let before = now_ms();
        let (time_ms, _) = Clock::new(SECOND, Some(5)).tick();
        assert!(time_ms > before && time_ms % 1000 == 0);
    }

    #[test]
    fn a_late_stream_keeps_its_batches_up_to_a_limit() {
        for (behind, is_skipped) in [(30, false), (61, true)] {
            let mut clock = Clock::new(SECOND, None);
            clock.next_ms -= behind * 1000;
            clock.due = Some(Instant::now() - SECOND * behind as u32);
            let (first, delay) = clock.tick();
            assert!(delay >= SECOND * behind as u32);
            assert_eq!(clock.tick().0 > first + 1000, is_skipped);
        }
    }
}
