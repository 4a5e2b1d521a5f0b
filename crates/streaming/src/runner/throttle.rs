//! How many records a source may give each batch.

use std::time::Duration;

use firesteel::Result;

use super::setting;
use crate::graph::Run;

/// The share of the interval that back-pressure aims to fill, and the same while there is delay to make up.
const TARGET_LOAD: f64 = 0.9;
const CATCHING_UP_LOAD: f64 = 0.7;

pub(super) struct Throttle {
    interval: Duration,
    /// In records a second, like the two of back-pressure.
    max_rate: f64,
    back_pressure: Option<BackPressure>,
    /// Records. Below 0 after a source has had to take more than its limit, as with a large file.
    credit: f64,
}

struct BackPressure {
    rate: f64,
    min_rate: f64,
}

impl Throttle {
    pub(super) fn new(run: &Run, max_rate: Option<u64>) -> Result<Self> {
        let sc = &run.sc;
        let max_rate = max_rate.map_or_else(|| setting(sc, "spark.streaming.receiver.maxRate"), Ok)?;
        let back_pressure = BackPressure {
            rate: setting(sc, "spark.streaming.backpressure.initialRate")?,
            min_rate: setting(sc, "spark.streaming.backpressure.pid.minRate")?,
        };
        Ok(Self {
            interval: run.interval,
            max_rate: if max_rate == 0 { f64::INFINITY } else { max_rate as f64 },
            back_pressure: bool::then_some(
                setting(sc, "spark.streaming.backpressure.enabled")?,
                back_pressure,
            ),
            credit: 0.0,
        })
    }

    /// For the next batch. What earlier ones left unused is not saved up, but for a fraction of a record.
    pub(super) fn limit(&mut self) -> u64 {
        let rate = self.back_pressure.as_ref().map_or(self.max_rate, |it| it.rate.min(self.max_rate));
        let left = if self.credit < 1.0 { self.credit } else { 0.0 };
        self.credit = left + rate * self.interval.as_secs_f64();
        (self.credit + 1e-6) as u64
    }

    pub(super) fn observe(&mut self, records: u64, took: Duration, delay: Duration) {
        self.credit -= records as f64;
        if let Some(BackPressure { rate, min_rate }) = self.back_pressure.as_mut().filter(|_| records > 0) {
            let load = if delay > self.interval { CATCHING_UP_LOAD } else { TARGET_LOAD };
            let sustainable = load * records as f64 / took.as_secs_f64().max(1e-6);
            // A small batch is mostly overhead, and says little of what a large one could do.
            let had_room = took < self.interval.mul_f64(load);
            *rate = sustainable.max(if had_room { *rate } else { *min_rate });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_millis(100);

    fn throttle(max_rate: f64, back_pressure: Option<BackPressure>) -> Throttle {
        Throttle { interval: INTERVAL, max_rate, back_pressure, credit: 0.0 }
    }

    fn take(throttle: &mut Throttle, wanted: impl Fn(u64) -> u64) -> u64 {
        let records = wanted(throttle.limit());
        throttle.observe(records, Duration::ZERO, Duration::ZERO);
        records
    }

    #[test]
    fn any_rate_is_met_on_average_and_an_idle_time_saves_nothing_up() {
        for rate in [1, 3, 10, 25, 1_000_003] {
            let mut throttle = throttle(rate as f64, None);
            assert_eq!((0..100).map(|_| take(&mut throttle, |limit| limit)).sum::<u64>(), rate * 10);
            (0..100).for_each(|_| _ = take(&mut throttle, |_| 0));
            assert!(throttle.limit() <= rate / 10 + 1);
        }
        assert_eq!(throttle(f64::INFINITY, None).limit(), u64::MAX);
    }

    #[test]
    fn what_is_taken_beyond_the_limit_is_paid_for() {
        let mut throttle = throttle(100.0, None);
        let files = (0..100).map(|_| take(&mut throttle, |limit| if limit > 0 { 250 } else { 0 }));
        assert_eq!(files.sum::<u64>(), 1000);
    }

    #[test]
    fn back_pressure_finds_the_rate_that_batches_keep_up_with_and_follows_it() {
        for initial in [100.0, 1e4, 1e7] {
            let mut throttle = throttle(f64::INFINITY, Some(BackPressure { rate: initial, min_rate: 100.0 }));
            let mut delay = Duration::ZERO;
            for micros_each in [10, 40, 2] {
                let mut took = Duration::ZERO;
                for _ in 0..400 {
                    let records = throttle.limit();
                    took = Duration::from_micros(20_000 + records * micros_each);
                    throttle.observe(records, took, delay);
                    delay = (delay + took).saturating_sub(INTERVAL);
                }
                assert!(
                    delay.is_zero() && (85..=91).contains(&took.as_millis()),
                    "{initial}: {took:?}, {delay:?}"
                );
            }
        }
    }
}
