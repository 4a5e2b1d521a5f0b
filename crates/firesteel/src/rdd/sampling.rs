//! Random samples. Each partition draws from its own seed, so a sample is the same whenever it is computed.

use std::collections::HashMap;
use std::ops::Range;

use fastrand::Rng;

use super::elementwise::Keys;
use crate::exec::{At, Cursor, Stream};
use crate::hash::partition_hash;
use crate::plan::{Op, Site};
use crate::ship::Code;
use crate::{Data, Error, Key, Rdd, Result};

/// The most copies of a record that a sample with replacement can be expected to hold.
const MAX_EXPECTED_COPIES: f64 = 1e6;

/// How often a record is in the sample.
type Draw<S, T> = fn(&S, &mut Rng, &T) -> Result<u64>;

impl<T: Data> Rdd<T> {
    /// Keeps each record with probability `fraction`. The same seed gives the same sample.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let count = sc.range(0..10_000).sample(0.1, 42).count()?;
    /// assert!((850..1150).contains(&count));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sample(&self, fraction: f64, seed: u64) -> Self {
        self.share(Site::here("sample"), check_fraction(fraction, 1.0), 0.0..fraction, seed)
    }

    /// Repeats each record a random number of times, `fraction` on average.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let count = sc.range(0..1000).sample_with_replacement(3.0, 42).count()?;
    /// assert!((2700..3300).contains(&count));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sample_with_replacement(&self, fraction: f64, seed: u64) -> Self {
        let valid = check_fraction(fraction, MAX_EXPECTED_COPIES);
        self.draw(Site::here("sample_with_replacement"), valid, fraction, seed, |mean, random, _| {
            Ok(poisson(*mean, random))
        })
    }

    /// Puts each record into exactly one of the datasets, with chances in proportion to `weights`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let [training, test] = sc.range(0..1000).random_split([0.8, 0.2], 42);
    /// assert_eq!(training.count()? + test.count()?, 1000);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn random_split<const N: usize>(&self, weights: [f64; N], seed: u64) -> [Self; N] {
        let (site, total) = (Site::here("random_split"), weights.iter().sum::<f64>());
        let valid = match weights.iter().all(|&weight| weight >= 0.0) && total > 0.0 && total.is_finite() {
            true => Ok(()),
            false => {
                Err(Error::usage(format!("weights must not be negative or all zero, as {weights:?} are")))
            }
        };
        // Summed in the same order as the total, so the last share ends at exactly 1.
        let mut sum = 0.0;
        weights.map(|weight| {
            let start = sum / total;
            sum += weight;
            self.share(site, valid.clone(), start..sum / total, seed)
        })
    }

    /// `count` different records, or all if there are fewer, in random order.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..1000).take_sample(5, 42)?.len(), 5);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take_sample(&self, count: usize, seed: u64) -> Result<Vec<T>> {
        let site = Site::here("take_sample");
        let ranked = self.pipeline(site, Keys::Changed, seed, |seed, records, at| {
            let mut random = generator(seed, at);
            Ok(records.map(move |record| (random.u64(..), record)))
        });
        Ok(ranked
            .least(site, count, (), |(), a, b| a.0.cmp(&b.0))?
            .into_iter()
            .map(|(_, record)| record)
            .collect())
    }

    /// `count` records, each drawn from all of them; none if the dataset is empty.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([7]).take_sample_with_replacement(3, 42)?, [7, 7, 7]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take_sample_with_replacement(&self, count: usize, seed: u64) -> Result<Vec<T>> {
        // The draws can hit no more different records than this, and they are in random order already.
        let total = self.probed(Site::here("take_sample")).count()?;
        let pool = self.take_sample(count, seed)?;
        let (mut random, mut seen) = (Rng::with_seed(seed), 0);
        let draws = (0..count).take_while(|_| total > 0).filter_map(|_| {
            let hit = random.u64(..total).min(seen);
            seen = seen.max(hit + 1);
            pool.get(hit as usize).cloned()
        });
        Ok(draws.collect())
    }

    /// The records whose one draw from 0 to 1 falls in `range`.
    fn share(&self, site: Site, valid: Result<()>, range: Range<f64>, seed: u64) -> Self {
        self.draw(site, valid, range, seed, |range, random, _| Ok(range.contains(&random.f64()).into()))
    }

    fn draw<S: Data>(&self, site: Site, valid: Result<()>, value: S, seed: u64, draw: Draw<S, T>) -> Self {
        let state = (Code(draw), value, seed);
        self.derive(site, move |planning| {
            valid.clone()?;
            let open = Op::new(&state, |(Code(draw), value, seed), at| {
                let (mut records, mut random) = (at.parent::<T>()?, generator(seed, at));
                let (mut unread, mut copies) = (Cursor::default(), None);
                Ok(Stream::filled(move |out| {
                    while out.has_room()
                        && unread.refill(&mut records)?
                        && let Some(record) = unread.peek()
                    {
                        match copies.take().map_or_else(|| draw(&value, &mut random, record), Ok)? {
                            0 => unread.skip(),
                            1 => unread.next().into_iter().for_each(|record| out.push(record)),
                            more => {
                                out.push(record.clone());
                                copies = Some(more - 1);
                            }
                        }
                    }
                    Ok(())
                }))
            })?;
            Ok(planning.one_to_one(open).partitioned(Keys::Kept.of(planning)))
        })
    }
}

impl<K: Key, V: Data> Rdd<(K, V)> {
    /// [`sample`](Self::sample), with a fraction for each key. A key that has none is an error.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let pairs = sc.parallelize([('a', 1), ('b', 2)]);
    /// assert_eq!(pairs.sample_by_key([('a', 1.0), ('b', 0.0)], 42).collect()?, [('a', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sample_by_key(&self, fractions: impl IntoIterator<Item = (K, f64)>, seed: u64) -> Self {
        let fractions: HashMap<K, f64> = fractions.into_iter().collect();
        let valid = fractions.values().try_for_each(|&fraction| check_fraction(fraction, 1.0));
        self.draw(Site::here("sample_by_key"), valid, fractions, seed, |fractions, random, (key, _)| {
            Ok((random.f64() < fraction_of(fractions, key)?).into())
        })
    }

    /// [`sample_with_replacement`](Self::sample_with_replacement), with a fraction for each key.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let copies = sc.parallelize([('a', 1)]).sample_by_key_with_replacement([('a', 100.0)], 42).count()?;
    /// assert!((60..140).contains(&copies));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sample_by_key_with_replacement(
        &self,
        fractions: impl IntoIterator<Item = (K, f64)>,
        seed: u64,
    ) -> Self {
        let fractions: HashMap<K, f64> = fractions.into_iter().collect();
        let valid =
            fractions.values().try_for_each(|&fraction| check_fraction(fraction, MAX_EXPECTED_COPIES));
        self.draw(
            Site::here("sample_by_key_with_replacement"),
            valid,
            fractions,
            seed,
            |fractions, random, (key, _)| Ok(poisson(fraction_of(fractions, key)?, random)),
        )
    }
}

fn generator(seed: u64, at: &At) -> Rng {
    Rng::with_seed(partition_hash(&(seed, at.partition)))
}

fn check_fraction(fraction: f64, most: f64) -> Result<()> {
    match (0.0..=most).contains(&fraction) {
        true => Ok(()),
        false => Err(Error::usage(format!("a fraction must be from 0 to {most}, not {fraction}"))),
    }
}

fn fraction_of<K: Key>(fractions: &HashMap<K, f64>, key: &K) -> Result<f64> {
    fractions
        .get(key)
        .copied()
        .ok_or_else(|| Error::usage("`sample_by_key` met a key that has no fraction: give one for every key"))
}

/// The number of arrivals, at exponential intervals, within `mean`.
fn poisson(mean: f64, random: &mut Rng) -> u64 {
    let arrivals = std::iter::repeat_with(|| -(1.0 - random.f64()).ln()).scan(0.0, |time, interval| {
        *time += interval;
        Some(*time)
    });
    arrivals.take_while(|&time| time < mean).count() as u64
}
