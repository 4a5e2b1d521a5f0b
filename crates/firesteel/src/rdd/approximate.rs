//! Counting distinct records in fixed memory, by HyperLogLog.

use super::run::Summarise;
use crate::hash::partition_hash;
use crate::plan::Site;
use crate::{Error, Key, Rdd, Records, Result};

/// The standard error of the estimate is this, over the square root of the number of registers.
const ERROR_FACTOR: f64 = 1.04;
const SMALLEST_ERROR: f64 = 0.001;

impl<T: Key> Rdd<T> {
    /// Estimates the number of distinct records in one pass, with no shuffle. `relative_error`, from 0.001 to 1, is the
    /// standard deviation of the estimate; Spark's default is 0.05.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let estimate = sc.range(0..100_000).map(|n| n % 10_000).count_approx_distinct(0.01)?;
    /// assert!(estimate.abs_diff(10_000) < 300);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn count_approx_distinct(&self, relative_error: f64) -> Result<u64> {
        let site = Site::here("count_approx_distinct");
        if !(SMALLEST_ERROR..=1.0).contains(&relative_error) {
            return Err(Error::usage(format!(
                "{site}: the relative error must be from {SMALLEST_ERROR} to 1, not {relative_error}"
            )));
        }
        let bits = ((2.0 * (ERROR_FACTOR / relative_error).log2()).ceil() as u32).max(4);
        let of_partition: Summarise<u32, T, Vec<u8>> = |bits, records, at| {
            let mut registers = vec![0; 1 << bits];
            Records::new(records, at).for_each_ref(|record| {
                // Hashed twice, so that records which were placed by their hash still fill every register.
                let hash = partition_hash(&partition_hash(record));
                let register = &mut registers[(hash >> (64 - bits)) as usize];
                *register = (*register).max((hash << bits).leading_zeros().min(64 - bits) as u8 + 1);
            });
            Ok(registers)
        };
        let mut registers = vec![0; 1 << bits];
        self.run(site, &bits, of_partition, |more| {
            registers.iter_mut().zip(more).for_each(|(a, b)| *a = b.max(*a))
        })?;
        Ok(estimate(&registers).round() as u64)
    }
}

/// Ertl's estimator, which is unbiased for small counts with no table of corrections. Its term for saturated registers
/// is left out: with 64 bits of hash there are none.
fn estimate(registers: &[u8]) -> f64 {
    let count = registers.len() as f64;
    let empty = registers.iter().filter(|&&rank| rank == 0).count() as f64 / count;
    if empty == 1.0 {
        return 0.0;
    }
    let powers = std::iter::successors(Some((empty * empty, 1.0)), |(power, weight)| {
        Some((power * power, weight * 2.0))
    });
    let sigma = empty + powers.take(64).map(|(power, weight)| power * weight).sum::<f64>();
    let filled: f64 = registers.iter().filter(|&&rank| rank > 0).map(|&rank| 0.5f64.powi(rank.into())).sum();
    count * count / (2.0 * std::f64::consts::LN_2) / (count * sigma + filled)
}
