//! Actions on numbers.

use std::iter::Sum;

use serde::{Deserialize, Serialize};

use super::run::Summarise;
use crate::plan::Site;
use crate::{Accumulate, Data, Error, Rdd, Records, Result};

const MAX_BUCKETS: usize = 1 << 20;

/// A record that [`Rdd::stats`] and [`Rdd::histogram`] can measure: any primitive number.
pub trait Number: Data {
    /// The nearest `f64`.
    fn to_f64(&self) -> f64;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Number for $number {
            #[inline]
            fn to_f64(&self) -> f64 {
                *self as f64
            }
        }
    )*};
}
numbers!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize, f32, f64);

/// Count, mean, spread and range of some numbers, found in one pass. A NaN makes all but the count NaN.
///
/// Two can be merged, so they also serve as the result of `aggregate_by_key`, and in an accumulator.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stats {
    count: u64,
    mean: f64,
    /// The sum of squared distances from the mean, which loses less precision than a sum of squares.
    squares: f64,
    min: f64,
    max: f64,
}

impl Default for Stats {
    fn default() -> Self {
        Self { count: 0, mean: 0.0, squares: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY }
    }
}

impl Stats {
    /// With one more number.
    #[must_use]
    #[inline]
    pub fn including(self, number: f64) -> Self {
        self.merged(Self { count: 1, mean: number, squares: 0.0 * number, min: number, max: number })
    }

    /// Of the numbers of both.
    #[must_use]
    #[inline]
    pub fn merged(self, other: Self) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self };
        }
        let count = self.count + other.count;
        let (distance, share) = (other.mean - self.mean, other.count as f64 / count as f64);
        Self {
            count,
            mean: self.mean + distance * share,
            squares: self.squares + other.squares + distance * distance * self.count as f64 * share,
            min: if other.min < self.min || other.min.is_nan() { other.min } else { self.min },
            max: if other.max > self.max || other.max.is_nan() { other.max } else { self.max },
        }
    }

    /// How many numbers there were.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean; 0 if there were none, as in Spark.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// Their sum.
    pub fn sum(&self) -> f64 {
        self.mean * self.count as f64
    }

    /// The smallest; infinity if there were none.
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The largest; minus infinity if there were none.
    pub fn max(&self) -> f64 {
        self.max
    }

    /// The variance of the population; NaN if there were no numbers.
    pub fn variance(&self) -> f64 {
        self.squares / self.count as f64
    }

    /// The variance as estimated from a sample; NaN for fewer than two numbers.
    pub fn sample_variance(&self) -> f64 {
        self.squares / self.count.saturating_sub(1) as f64
    }

    /// The square root of [`variance`](Self::variance).
    pub fn stdev(&self) -> f64 {
        self.variance().sqrt()
    }

    /// The square root of [`sample_variance`](Self::sample_variance).
    pub fn sample_stdev(&self) -> f64 {
        self.sample_variance().sqrt()
    }
}

impl Accumulate for Stats {
    type Input = f64;

    fn zero(&self) -> Self {
        Self::default()
    }

    fn add(&mut self, number: f64) {
        *self = self.including(number);
    }

    fn merge(&mut self, other: Self) {
        *self = self.merged(other);
    }
}

/// How many numbers fall into each of some buckets.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Histogram {
    /// Bucket `n` runs from `edges[n]` up to, but not including, `edges[n + 1]`. The last includes its end.
    pub edges: Vec<f64>,
    /// One for each bucket.
    pub counts: Vec<u64>,
}

impl<T: Data + Sum> Rdd<T> {
    /// The sum of the records, in their own type, which overflows as it does anywhere in Rust.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..5u64).sum()?, 10);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sum(&self) -> Result<T> {
        let mut sums = Vec::new();
        self.run(
            Site::here("sum"),
            &(),
            |(), records, at| Ok(Records::new(records, at).sum::<T>()),
            |sum| sums.push(sum),
        )?;
        Ok(sums.into_iter().sum())
    }
}

impl<T: Number> Rdd<T> {
    /// Count, mean, spread and range, in one pass.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let stats = sc.parallelize([2, 4]).stats()?;
    /// assert_eq!((stats.mean(), stats.stdev(), stats.max()), (3.0, 1.0, 4.0));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn stats(&self) -> Result<Stats> {
        self.aggregate(Stats::default(), |stats, number| stats.including(number.to_f64()), Stats::merged)
    }

    /// Counts the numbers in `buckets` equal steps from the smallest to the largest, or in one if those are equal.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let histogram = sc.parallelize([0, 1, 9, 10]).histogram(2)?;
    /// assert_eq!((histogram.edges, histogram.counts), (vec![0.0, 5.0, 10.0], vec![2, 2]));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn histogram(&self, buckets: usize) -> Result<Histogram> {
        let site = Site::here("histogram");
        if !(1..=MAX_BUCKETS).contains(&buckets) {
            return Err(Error::usage(format!("{site}: there must be 1 to {MAX_BUCKETS} buckets")));
        }
        let Stats { min, max, .. } = self.probed(site).stats()?;
        if !(max - min).is_finite() {
            return Err(Error::usage(format!(
                "{site}: the dataset is empty, or holds NaN or an infinity. Filter those out, or use `histogram_between`"
            )));
        }
        let buckets = if min == max { 1 } else { buckets };
        self.histogram_between(
            (0..buckets).map(|n| (min + n as f64 * (max - min) / buckets as f64).min(max)).chain([max]),
        )
    }

    /// Counts the numbers between ascending `edges`. Those outside them, and NaN, are not counted.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([1, 5, 50, 999]).histogram_between([0.0, 10.0, 100.0])?.counts, [2, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn histogram_between(&self, edges: impl IntoIterator<Item = f64>) -> Result<Histogram> {
        let (site, edges) = (Site::here("histogram"), edges.into_iter().collect::<Vec<f64>>());
        if edges.len() < 2 || !edges.is_sorted() {
            return Err(Error::usage(format!(
                "{site}: there must be at least two edges, in ascending order"
            )));
        }
        let of_partition: Summarise<Vec<f64>, T, Vec<u64>> = |edges, records, at| {
            let (starts, end) = (&edges[..edges.len() - 1], edges[edges.len() - 1]);
            let mut counts = vec![0; starts.len()];
            for number in Records::new(records, at).map(|number| number.to_f64()) {
                if (starts[0]..=end).contains(&number) {
                    counts[starts.partition_point(|&start| start <= number) - 1] += 1;
                }
            }
            Ok(counts)
        };
        let mut counts = vec![0; edges.len() - 1];
        self.run(site, &edges, of_partition, |more| {
            counts.iter_mut().zip(more).for_each(|(count, more)| *count += more)
        })?;
        Ok(Histogram { edges, counts })
    }
}
